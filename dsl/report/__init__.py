"""This package presents models and results: as text summaries, plots, typeset equations, diagrams and HTML pages."""
