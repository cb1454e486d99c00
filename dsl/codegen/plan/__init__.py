"""This package applies the program transforms that a kernel spec asks for, and emits no code."""
