"""What users hold: a Model, and the results that it returns."""
