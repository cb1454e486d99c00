"""Other libraries' optimisers behind the same interface."""
