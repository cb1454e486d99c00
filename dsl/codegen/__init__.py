"""This package turns a model's program and an integration method into a kernel. Start at `kernel.py`."""
