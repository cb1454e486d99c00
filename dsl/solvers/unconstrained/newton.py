"""This module implements Newton's method with a line search, and shifts the Hessian until its step leads downhill."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.sparse_cholesky import cholesky, shifted_cholesky
from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.descent import DescentMethod, DescentState
from dsl.solvers.unconstrained.line_search import line_search_option

_LEAST_SHIFT = 1e-10


@dataclass(frozen=True, kw_only=True)
class Newton(DescentMethod[None]):
    """The Newton solver solves `H·p = -g` by a sparse factorisation, and converges quadratically near a minimum.

    Units do not matter to it. It is costly if the Hessian is large and dense, and has nothing to go on at a kink.
    """

    name = "newton"
    is_second_order = True
    takes_unit_steps = True

    line_search: str = line_search_option("armijo")

    def direction(self, state: DescentState[None]) -> Vector | None:
        return newton_step(state.here, state.here.problem.hessian(state.x))


def newton_step(here: BoundedPoint, whole_hessian: sparse.csr_array) -> Vector | None:
    """Returns the modified Newton step in the unknowns that are not held, or `None` if there is none."""
    if not (free := ~here.is_held).any():
        return None
    hessian, gradient, step = free_hessian(here, whole_hessian), here.gradient[free], np.zeros(len(free))
    if solve := cholesky(hessian):
        step[free] = -solve(gradient)
        return step
    # Rows are brought to one size first, so that a shift for a stiff unknown does not freeze a soft one.
    sizes = here.sizes[free]
    rows = abs(hessian) @ sizes
    scales = np.sqrt(sizes / np.where(rows > 0, rows, here.gradient_scales[free]))
    scaled = sparse.diags_array(scales) @ hessian @ sparse.diags_array(scales)
    if not np.isfinite(scaled.data).all():
        return None
    step[free] = -scales * shifted_cholesky(scaled, _LEAST_SHIFT)[1](scales * gradient)
    return step


def free_hessian(here: BoundedPoint, hessian: sparse.csr_array) -> sparse.csr_array:
    """Returns the Hessian in the unknowns that are not held, with 0 for entries that are not finite.

    Such entries can occur on a bound, as that of `x^1.5` does at 0.
    """
    if here.is_held.any():
        free = np.flatnonzero(~here.is_held)
        hessian = hessian[free][:, free]
    finite = np.nan_to_num(hessian.data, posinf=0, neginf=0)
    return sparse.csr_array((finite, hessian.indices, hessian.indptr), shape=hessian.shape)
