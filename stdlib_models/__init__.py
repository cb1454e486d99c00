"""The standard models of dslc, as .mdl files."""
