"""Two ways onto the constraints: from just beside them, and from anywhere."""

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


def restored(tableau: Tableau, values: Vector) -> Tableau | None:
    """Solve the constraints for the basic variables by Newton's method, and swap out any that passes a bound.

    It starts from these values of all the variables. `None` if it does not converge.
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
            beyond[basic >= count] = 0  # a slack is judged only once the others have settled
        if beyond.max(initial=0) > 10 * _PRECISION:
            candidates = current.is_superbasic & (lower < values) & (values < upper)
            if (swapped := current.swapped_out(int(beyond.argmax()), candidates)) is None:
                return None
            basic, last_error = swapped.basic, np.inf
        elif error <= _PRECISION:
            return current
    return None


def is_on_constraints(tableau: Tableau) -> bool:
    point = tableau.point
    return bool((abs(point.excess) <= 10 * _PRECISION * tableau.units[len(point.x) :]).all())


def less_violated(point: Point, weights: Vector) -> Point | None:
    """A point with a smaller sum of squares of the weighted violations; `None` at a local minimum of that."""
    level = (1 - 1e-6) * np.linalg.norm(weights * point.excess)
    for x in _trials(point, weights):
        trial = Point(point.problem, point.problem.clipped(x))
        if np.linalg.norm(weights * trial.excess) < level and trial.is_finite:
            return trial
    return None


def _trials(point: Point, weights: Vector) -> Iterator[Vector]:
    """Levenberg-Marquardt steps, ever shorter. Then random ones, in case the violation is at a saddle or a maximum."""
    problem, tableau = point.problem, Tableau.of_slacks(point)
    count, is_free = len(point.x), tableau.lower < tableau.upper
    if not is_free[:count].any():
        return
    # In units of the violation, so that the tolerances of the bounded least squares keep pace with it.
    size = float(np.linalg.norm(weights * point.excess))
    units, values = size * tableau.units, np.clip(tableau.values, tableau.lower, tableau.upper)
    rows = -(weights * tableau.units[count:])[:, np.newaxis] * tableau.entries
    target = np.r_[-weights * point.excess / size, np.zeros(count)]
    room = tuple(((bound - values) / units)[is_free] for bound in (tableau.lower, tableau.upper))
    for damping in _DAMPINGS * min(1.0, 1e3 * size):
        matrix, step = np.vstack([rows, damping * np.eye(count, len(units))]), np.zeros(len(units))
        step[is_free] = lsq_linear(matrix[:, is_free], target, room, "bvls", tol=1e-14).x
        yield point.x + (units * step)[:count]
    if problem.structure.constraint_degree > 1:
        random = np.random.default_rng(0)
        for distance in _PROBES:
            yield point.x + distance * point.sizes * random.normal(size=count)
