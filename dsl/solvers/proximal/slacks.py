"""This module finds the slacks of bounds and linear inequalities, and points at which all of them are positive."""

import numpy as np
from scipy import sparse

from dsl.linalg.quadratic_program import QuadraticProgram
from dsl.problems.interface import Mask, Vector
from dsl.solvers.unconstrained.bounded_point import BoundedPoint

_MARGINS = (1e-2, 1e-4, 1e-6, 1e-8)  # shares of the size of an unknown, or of a constraint's terms
_FLOOR = 1e-12


def bound_slacks(here: BoundedPoint) -> tuple[sparse.csr_array, Vector]:
    """Returns the gradient and the value of the slack of each finite bound. A fixed unknown has none."""
    problem = here.problem
    identity = sparse.eye_array(len(here.x), format="csr")
    return _slacks(identity, here.x, problem.lower, problem.upper, problem.lower < problem.upper)


def constraint_slacks(here: BoundedPoint) -> tuple[sparse.csr_array, Vector]:
    """Returns the gradient and the value of the slack of each finite side of a constraint.

    A constraint that no unknown can change has none, unless it is violated.
    """
    problem = here.problem
    counts = (_term_sizes(here) > 0) | (here.excess != 0)
    return _slacks(here.jacobian, here.constraints, problem.constraint_lower, problem.constraint_upper, counts)


def is_interior(here: BoundedPoint) -> bool:
    """Returns whether every slack is positive."""
    return all((slacks > 0).all() for _, slacks in (bound_slacks(here), constraint_slacks(here)))


def inner_bounds(here: BoundedPoint) -> tuple[Vector, Vector]:
    """Returns bounds just inside the problem's, without which a slack that is squared at each step would underflow."""
    lower, upper = _narrowed(here.problem.lower, here.problem.upper, here.sizes, _FLOOR)
    return np.minimum(lower, here.x), np.maximum(upper, here.x)


def move_inside(here: BoundedPoint) -> BoundedPoint:
    """Returns a strictly feasible point nearby; or else the nearest feasible point, or the attempt at it."""
    if is_interior(here) and here.is_usable:
        return here
    for margin in _MARGINS:
        if is_interior(inside := _nearest_with_margin(here, margin)) and inside.is_usable:
            return inside
    return _nearest_with_margin(here, 0)


def _slacks(
    rows: sparse.csr_array, values: Vector, lower: Vector, upper: Vector, counts: Mask
) -> tuple[sparse.csr_array, Vector]:
    above, below = np.flatnonzero(counts & np.isfinite(lower)), np.flatnonzero(counts & np.isfinite(upper))
    slacks = np.r_[(values - lower)[above], (upper - values)[below]]
    return sparse.vstack([rows[above], -rows[below]], format="csr"), slacks


def _term_sizes(here: BoundedPoint) -> Vector:
    return np.asarray(abs(here.jacobian) @ (here.sizes * (here.problem.lower < here.problem.upper)))


def _narrowed(lower: Vector, upper: Vector, sizes: Vector, share: float) -> tuple[Vector, Vector]:
    margins = share * np.minimum(sizes, upper - lower)
    return lower + margins, upper - margins


def _nearest_with_margin(here: BoundedPoint, margin: float) -> BoundedPoint:
    problem = here.problem
    lower, upper = _narrowed(problem.lower, problem.upper, here.sizes, margin)
    there = here.moved_to(np.clip(here.x, lower, upper))
    least, most = _narrowed(problem.constraint_lower, problem.constraint_upper, _term_sizes(here), margin)
    if ((least <= there.constraints) & (there.constraints <= most)).all():
        return there
    return here.moved_to(there.x + _shortest_step(there, lower, upper, least, most))


def _shortest_step(here: BoundedPoint, lower: Vector, upper: Vector, least: Vector, most: Vector) -> Vector:
    """Returns the shortest step into a polyhedron, from a quadratic program in units of the unknowns' sizes."""
    sizes, terms = here.sizes, np.where(_term_sizes(here) > 0, _term_sizes(here), 1)
    program = QuadraticProgram(
        sparse.eye_array(len(sizes)),
        np.zeros(len(sizes)),
        sparse.csr_array(sparse.diags_array(1 / terms) @ here.jacobian @ sparse.diags_array(sizes)),
        ((least - here.constraints) / terms, (most - here.constraints) / terms),
        ((lower - here.x) / sizes, (upper - here.x) / sizes),
    )
    return np.asarray(sizes * np.nan_to_num(program.solve().x))
