"""Reading and writing files: text, tables, archives and the cache."""
