"""A first basis that saves the pivots which would drive the equations' logical variables out."""

import numpy as np

from dsl.problems.interface import Indices
from dsl.solvers.linear.standard_form import StandardForm

_LEAST_PIVOT = 0.99  # as a share of its column's largest entry; smaller ones compound along the triangle


def logical_basis(form: StandardForm) -> Indices:
    return np.arange(form.unknowns, form.unknowns + form.rows)


def triangular_basis(form: StandardForm) -> Indices:
    """After Bixby (1992): free unknowns come first, and then sparse ones. Being triangular, it is never singular."""
    basis, matrix, n = logical_basis(form), form.matrix, form.unknowns
    is_fixed = form.lower == form.upper
    is_open = is_fixed[n:].copy()
    bound_counts = np.isfinite([form.lower, form.upper]).sum(axis=0)
    order = np.lexsort((form.cost[:n], np.diff(matrix.indptr)[:n], bound_counts[:n]))
    for j in order[~is_fixed[order]]:
        entries = slice(*matrix.indptr[j : j + 2])
        rows, sizes = matrix.indices[entries], abs(matrix.data[entries])
        usable = sizes * is_open[rows]
        if usable.any() and usable.max() >= _LEAST_PIVOT * sizes.max():
            basis[rows[usable.argmax()]] = j
            is_open[rows] = False
    return basis
