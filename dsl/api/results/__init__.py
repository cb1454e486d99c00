"""This package holds the results that users get, with their text, JSON, tables and plots. None of it runs a model."""
