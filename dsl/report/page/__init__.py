"""This package builds HTML: the page that `--report` writes, and what a notebook shows."""
