"""This module handles the constraints of an evolutionary method, by ε-comparison and by projection.

Members whose violation is within ε compete on their objective alone, and ε shrinks as they keep up with it. Without
that, the first member to come near an equality would take over, wherever it was. No random point meets an equality to
six digits, so the answer is a member that was projected onto the constraints.
"""

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import TOLERANCE, Point, excess

_SHARE_WITHIN_EPSILON = 0.2
_SHRINKING = 0.93
_ROUNDING = 1e-14  # of a constraint's value, so that 0.1 + 0.2 is at most 0.3
_MOST_PROJECTIONS = 20


def violation_units(problem: Problem, constraints: Vector) -> Vector:
    """Returns for each constraint the median amount by which it is violated at these points, or 1 if it never is."""
    amounts = (column[np.isfinite(column) & (column > 0)] for column in abs(excess(problem, constraints)).T)
    return np.array([np.median(violated) if len(violated) else 1.0 for violated in amounts])


def violations(problem: Problem, constraints: Vector, units: Vector) -> Vector:
    """Returns for each point the sum of its constraints' violations, each in its own unit."""
    return np.asarray((_amounts(problem, constraints) / units).sum(axis=1))


def largest_violation(problem: Problem, x: Vector) -> float:
    """Returns the largest violation at a point beyond rounding, in the model's own units."""
    return float(_amounts(problem, problem.constraints(x)).max()) if problem.constraint_names else 0.0


def _amounts(problem: Problem, constraints: Vector) -> Vector:
    return np.maximum(abs(excess(problem, constraints)) - _ROUNDING * abs(constraints), 0)


def first_epsilon(violations: Vector) -> float:
    """Returns the ε within which a fifth of the first members with a value lie."""
    return float(np.quantile(violations[np.isfinite(violations)], _SHARE_WITHIN_EPSILON, method="lower"))


def next_epsilon(epsilon: float, violations: Vector) -> float:
    """Returns ε for the next generation: smaller if enough members are within it, and 0 once it is negligible."""
    if epsilon < TOLERANCE:
        return 0.0
    return epsilon * _SHRINKING if (violations <= epsilon).mean() >= _SHARE_WITHIN_EPSILON else epsilon


def projected(problem: Problem, x: Vector) -> Vector | None:
    """Returns a feasible point near `x` with the same integers, by least-norm Newton steps; or else `None`."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import lsmr

    is_free = ~problem.integer & (problem.lower < problem.upper)
    point, is_held = Point(problem, x), np.zeros(len(problem.constraint_names), bool)
    for _ in range(_MOST_PROJECTIONS):
        # Far inside the final check, or the search would gain by its tolerance.
        if not (is_free.any() and 1e-4 * TOLERANCE < point.scaled_violations.max() < np.inf):
            break
        is_held |= point.excess != 0  # or two constraints could push the point to and fro
        scales, weights = point.sizes * is_free, is_held / point.constraint_sizes
        matrix = diags_array(weights) @ point.jacobian @ diags_array(scales)
        if not np.isfinite(matrix.data).all():
            break
        unclipped = point.x - scales * lsmr(matrix, weights * point.excess, atol=1e-12, btol=1e-12)[0]
        point = Point(problem, problem.clipped(unclipped))
        is_free &= point.x == unclipped
    return point.x if point.is_feasible else None
