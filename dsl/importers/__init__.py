"""This package translates SBML, PEtab and MPS files into model files."""
