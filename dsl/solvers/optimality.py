"""The check of a solver's last point against the problem itself, before anything is called optimal."""

import numpy as np

from dsl.runtime.problem import LeastSquares, Problem, Vector
from dsl.solvers.linear_model import LinearModel, column_norms

_STATIONARITY = 1e-6
_FLAT = 1e-6  # a singular value this far below the largest leaves the linear model nearly blind
_PROBES = (1e-3, 1e-1, 1.0)
_DIRECTIONS = 4


def doubt(problem: Problem, x: Vector) -> str:
    """Why a feasible point is not shown to be optimal, or nothing.

    The measure is the cosine between the residuals and the Jacobian's column of each unknown that is free to
    move. It does not depend on any unit.
    """
    if not isinstance(problem, LeastSquares):
        return "this kind of problem has no test of optimality"
    model = LinearModel(problem, problem.residuals(x))
    residuals = model.at.values
    slopes = np.where(model.free, abs(residuals @ (model.jacobian / column_norms(model.jacobian))), 0)
    if slopes.max() <= _STATIONARITY * np.linalg.norm(residuals) + model.at.noise:
        return ""
    return (
        f"no better point was found, but the objective still has a slope in `{problem.names[slopes.argmax()]}`: "
        "this may be a kink or a plateau, not a minimum; try another start"
    )


def better_neighbour(problem: Problem, x: Vector, has_moved: bool) -> Vector | None:
    """A lower point near one where the gradient vanishes, if that is a saddle or a maximum.

    Descent ends on one only by symmetry: where the Jacobian is blind to a direction, as `a * b` is at 0, or
    at a start that it never left. Those directions are probed.
    """
    if not isinstance(problem, LeastSquares):
        return None
    at = problem.residuals(x)
    norms = column_norms(at.jacobian)
    _, singular, directions = np.linalg.svd(at.jacobian / norms, full_matrices=len(at.values) < len(x))
    blind = directions[np.count_nonzero(singular > _FLAT * singular[0]) if has_moved else 0 :] / norms
    if not len(blind):
        return None
    sizes = np.maximum(abs(x), np.where(problem.x0 != 0, abs(problem.x0), 1))
    blind /= abs(blind / sizes).max(axis=1, keepdims=True)
    mixed = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(blind))) @ blind if len(blind) > 1 else blind
    for distance in _PROBES:
        trials = np.clip(x + distance * np.concatenate([mixed, -mixed, abs(mixed[:1])]), problem.lower, problem.upper)
        objectives = np.nan_to_num([problem.residuals(trial).objective for trial in trials], nan=np.inf)
        if objectives.min() < at.objective - 10 * at.objective_noise:
            return np.asarray(trials[objectives.argmin()])
    return None
