"""This package highlights the syntax of models for Pygments and for TextMate, from one table of rules."""
