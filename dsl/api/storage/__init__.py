"""This package reads and writes models: their source files, the cached analysis, `.mdlc` files and pickles."""
