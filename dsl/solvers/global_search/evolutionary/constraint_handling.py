"""How a population comes to meet the constraints.

Members within a *slack* of feasibility compete on their objective alone, and the slack shrinks as they keep up with
it. Without that, the first member to come near an equality would take over, wherever it was. No random point meets an
equality to six digits, so the answer is a member that was projected onto the constraints.
"""

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import TOLERANCE, Point, excess

_SHARE_WITHIN_SLACK = 0.2
_SHRINKING = 0.93
_ROUNDING = 1e-14  # of a constraint's value, so that 0.1 + 0.2 is at most 0.3
_MOST_PROJECTIONS = 20


def violation_units(problem: Problem, constraints: Vector) -> Vector:
    """For each constraint, the median amount by which it is broken at these points; or 1."""
    amounts = (column[np.isfinite(column) & (column > 0)] for column in abs(excess(problem, constraints)).T)
    return np.array([np.median(broken) if len(broken) else 1.0 for broken in amounts])


def violations(problem: Problem, constraints: Vector, units: Vector) -> Vector:
    return np.asarray((_amounts(problem, constraints) / units).sum(axis=1))


def largest_violation(problem: Problem, x: Vector) -> float:
    return float(_amounts(problem, problem.constraints(x)).max()) if problem.constraint_names else 0.0


def _amounts(problem: Problem, constraints: Vector) -> Vector:
    return np.maximum(abs(excess(problem, constraints)) - _ROUNDING * abs(constraints), 0)


def first_slack(violations: Vector) -> float:
    return float(np.quantile(violations[np.isfinite(violations)], _SHARE_WITHIN_SLACK, method="lower"))


def next_slack(slack: float, violations: Vector) -> float:
    if slack < TOLERANCE:
        return 0.0
    return slack * _SHRINKING if (violations <= slack).mean() >= _SHARE_WITHIN_SLACK else slack


def projected(problem: Problem, x: Vector) -> Vector | None:
    """A feasible point near `x` with the same integers, by Newton's steps of least length; if they find one."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import lsmr

    is_free = ~problem.integer & (problem.lower < problem.upper)
    point, is_held = Point(problem, x), np.zeros(len(problem.constraint_names), bool)
    for _ in range(_MOST_PROJECTIONS):
        # Far inside the final check, or the search would gain by its tolerance.
        if not (is_free.any() and 1e-4 * TOLERANCE < point.scaled_violations.max() < np.inf):
            break
        is_held |= point.excess != 0  # or two constraints could push the point to and fro
        moves, weights = point.sizes * is_free, is_held / point.constraint_sizes
        matrix = diags_array(weights) @ point.jacobian @ diags_array(moves)
        if not np.isfinite(matrix.data).all():
            break
        aim = point.x - moves * lsmr(matrix, weights * point.excess, atol=1e-12, btol=1e-12)[0]
        point = Point(problem, problem.clipped(aim))
        is_free &= point.x == aim
    return point.x if point.is_feasible else None
