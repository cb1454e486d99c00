"""Calling machine code: buffers, threads, ensembles, and the Problem that solvers see."""
