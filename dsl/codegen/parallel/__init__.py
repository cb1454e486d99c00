"""This package holds the machine code that orders the members of an ensemble, and deals them out to threads."""
