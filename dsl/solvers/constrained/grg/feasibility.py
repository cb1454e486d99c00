"""This module brings the reduced gradient method onto its constraints, from just beside them or from anywhere."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import lsq_linear

from dsl.problems.interface import Vector
from dsl.solvers.constrained.grg.tableau import Tableau
from dsl.solvers.optimality import Point

_PRECISION = 1e-12  # to which constraints are solved, as a share of their terms
_MOST_NEWTON_STEPS = 12
_DAMPINGS = 10.0 ** np.arange(-6, 6)
_PROBES = np.repeat([1e-3, 0.1, 1.0], 8)


def restore_constraints(tableau: Tableau, values: Vector) -> Tableau | None:
    """Returns the tableau at a feasible point, by Newton's method in the basic variables; or `None` if that fails.

    It starts from these values of all the variables, and pivots out any basic variable that passes a bound.
    """
    problem, basic, lower, upper = tableau.point.problem, tableau.basic, tableau.lower, tableau.upper
    count, last_error = len(problem.names), np.inf
    for _ in range(_MOST_NEWTON_STEPS + len(basic)):
        values = np.clip(values, lower, upper)
        point = Point(problem, values[:count].copy())
        if not point.is_finite or (current := Tableau.at(point, basic)) is None:
            return None
        slacks = basic[basic >= count]
        values[slacks] = current.values[slacks]
        residuals = point.constraints - values[count:]
        error = abs(residuals / current.units[count:]).max(initial=0)
        if error > _PRECISION:
            if error >= last_error:
                return None
            values[basic] += current.correction(residuals)
            last_error = error
        beyond = (abs(values - np.clip(values, lower, upper)) / current.units)[basic]
        if error > _PRECISION:
            beyond[basic >= count] = 0  # a slack is judged only once the others have converged
        if beyond.max(initial=0) > 10 * _PRECISION:
            candidates = current.is_superbasic & (lower < values) & (values < upper)
            if (pivoted := current.pivoted_out(int(beyond.argmax()), candidates)) is None:
                return None
            basic, last_error = pivoted.basic, np.inf
        elif error <= _PRECISION:
            return current
    return None


def is_on_constraints(tableau: Tableau) -> bool:
    """Returns whether a tableau's point meets the constraints to the precision of `restore_constraints`."""
    point = tableau.point
    return bool((abs(point.excess) <= 10 * _PRECISION * tableau.units[len(point.x) :]).all())


def reduce_violation(point: Point, weights: Vector) -> Point | None:
    """Returns a point with a smaller norm of the weighted violations, or `None` at a local minimum of that norm."""
    threshold = (1 - 1e-6) * np.linalg.norm(weights * point.excess)
    for x in _trials(point, weights):
        trial = Point(point.problem, point.problem.clipped(x))
        if np.linalg.norm(weights * trial.excess) < threshold and trial.is_finite:
            return trial
    return None


def _trials(point: Point, weights: Vector) -> Iterator[Vector]:
    """Yields ever shorter Levenberg-Marquardt steps, and then random ones in case of a saddle point."""
    problem, tableau = point.problem, Tableau.of_slacks(point)
    count, is_free = len(point.x), tableau.lower < tableau.upper
    if not is_free[:count].any():
        return
    # In units of the violation, so that the tolerances of the bounded least squares keep pace with it.
    size = float(np.linalg.norm(weights * point.excess))
    units, values = size * tableau.units, np.clip(tableau.values, tableau.lower, tableau.upper)
    rows = -(weights * tableau.units[count:])[:, np.newaxis] * tableau.entries
    target = np.r_[-weights * point.excess / size, np.zeros(count)]
    step_bounds = tuple(((bound - values) / units)[is_free] for bound in (tableau.lower, tableau.upper))
    for damping in _DAMPINGS * min(1.0, 1e3 * size):
        matrix, step = np.vstack([rows, damping * np.eye(count, len(units))]), np.zeros(len(units))
        step[is_free] = lsq_linear(matrix[:, is_free], target, step_bounds, "bvls", tol=1e-14).x
        yield point.x + (units * step)[:count]
    if problem.structure.constraint_degree > 1:
        random = np.random.default_rng(0)
        for distance in _PROBES:
            yield point.x + distance * point.sizes * random.normal(size=count)
