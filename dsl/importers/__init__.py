"""This package translates SBML, PEtab and MPS files into model files.

An importer builds the grammar's syntax tree with `formulas` and `statements`, under the ids of its source. Then
`legal_forms` respells the ids that the language reserves, and `document` prints the tree.
"""
