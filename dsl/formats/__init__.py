"""This package reads and writes files: text, tables, rasters, MPS, archives and the cache."""
