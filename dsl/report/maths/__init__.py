"""This package typesets formulas: it turns syntax trees into one notation, and writes that as LaTeX or as MathML."""
