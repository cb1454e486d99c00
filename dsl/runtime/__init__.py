"""This package runs a model's machine code: it loads and calls kernels, on threads and in other processes."""
