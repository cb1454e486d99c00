"""Newton's method, with the Hessian shifted until its step leads downhill."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.sparse_cholesky import cholesky, least_shift
from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.bounded_point import Position
from dsl.solvers.unconstrained.descent import Descent, DescentState
from dsl.solvers.unconstrained.line_search import line_search_option

_LEAST_SHIFT = 1e-10


@dataclass(frozen=True, kw_only=True)
class Newton(Descent[None]):
    """Solves `H·p = -g` by a sparse factorisation, and doubles the correct digits at each step near a minimum.

    Units do not matter to it. It is costly if the Hessian is large and dense, and has nothing to go on at a kink.
    """

    name = "newton"
    is_second_order = True
    takes_whole_steps = True

    line_search: str = line_search_option("armijo")

    def direction(self, state: DescentState[None]) -> Vector | None:
        return newton_step(state.here, state.here.problem.hessian(state.x))


def newton_step(here: Position, whole_hessian: sparse.csr_array) -> Vector | None:
    """For the unknowns that are not held."""
    if not (free := ~here.held).any():
        return None
    hessian, gradient, step = free_block(here, whole_hessian), here.gradient[free], np.zeros(len(free))
    if solve := cholesky(hessian):
        step[free] = -solve(gradient)
        return step
    # Rows are brought to one size first, so that a shift for a stiff unknown does not freeze a soft one.
    sizes = here.sizes[free]
    rows = abs(hessian) @ sizes
    scales = np.sqrt(sizes / np.where(rows > 0, rows, here.slope_scales[free]))
    scaled = sparse.diags_array(scales) @ hessian @ sparse.diags_array(scales)
    if not np.isfinite(scaled.data).all():
        return None
    step[free] = -scales * least_shift(scaled, _LEAST_SHIFT)[1](scales * gradient)
    return step


def free_block(here: Position, hessian: sparse.csr_array) -> sparse.csr_array:
    """Without the held unknowns, and without entries that are not finite, as that of `x^1.5` is at 0."""
    if here.held.any():
        free = np.flatnonzero(~here.held)
        hessian = hessian[free][:, free]
    finite = np.nan_to_num(hessian.data, posinf=0, neginf=0)
    return sparse.csr_array((finite, hessian.indices, hessian.indptr), shape=hessian.shape)
