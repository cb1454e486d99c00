"""This package reads a model's files, builds its symbol table, and resolves its names."""
