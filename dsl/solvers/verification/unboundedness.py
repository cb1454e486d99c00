"""This module detects that a problem is unbounded, and names the unknowns that diverge."""

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import LeastSquares, Problem, Vector
from dsl.solvers.optimality import Point, sizes
from dsl.solvers.solver import Iterate, Status, Stop

_FAR, _VERY_FAR = 1e14, 1e60  # times an unknown's size at the start
_EXTRAPOLATIONS = (1, 1e4, 1e10, 1e20, 1e40)
_TEST_DISTANCES, _STEADY_RATIO = (1e14, 1e34, 1e54), 0.9
_LOWEST_OBJECTIVE = -1e100


def _divergence(problem: Problem, x: Vector, ray: Vector | None = None) -> Vector:
    """Returns how far each unknown has moved relative to its size, with 0 for those far behind the rest."""
    distances = abs(x - problem.x0 if ray is None else ray) / sizes(problem, problem.x0)
    least = min(0.1 * distances.max(), 1e6) if ray is None else 1e-6 * distances.max()
    return np.where(distances >= least, distances, 0)


def describe_unboundedness(problem: Problem, x: Vector, ray: Vector | None) -> str:
    """Returns a message that names the unknowns that diverge, along the ray if one is known."""
    distances = _divergence(problem, x, ray)
    # Beside so large an objective, a solver may let others drift that gain nothing by it.
    if ray is None and (descending := distances * (problem.value_and_gradient(x)[1] * (x - problem.x0) < 0)).any():
        distances = descending
    names = [problem.names[i] for i in np.argsort(-distances, kind="stable") if distances[i]]
    verb = "run" if len(names) > 1 else "runs"
    return f"the objective improves without end as {listing(names)} {verb} away; add a bound or a constraint"


def detect_unboundedness(problem: Problem, state: Iterate) -> Stop | None:
    """Returns an `UNBOUNDED` stop if the iterates diverge and the objective keeps falling beyond; or else `None`."""
    if isinstance(problem, LeastSquares) and not problem.is_likelihood:  # a sum of squares ends at 0
        return None
    distances = abs(state.x) / problem.start_sizes
    distance = distances[distances.argmax()]  # at every step of every solver, and quicker than `max`
    if not (state.objective < _LOWEST_OBJECTIVE or distance > _FAR) or not Point(problem, state.x).is_feasible:
        return None
    # An objective that levels off, as exp(-x) does, has no minimum but is not unbounded.
    if not problem.objective((problem.x0 + state.x) / 2) - state.objective > 1e-3 * max(abs(state.objective), 1):
        return None
    # The optimum may only be far away, as Avogadro's number is. A valley that curves cannot be followed like this.
    direction, level = np.where(_divergence(problem, state.x), state.x - problem.x0, 0), state.objective
    for factor in _EXTRAPOLATIONS if distance < _VERY_FAR else ():
        ahead = Point(problem, problem.clipped(state.x + factor * direction))
        if ahead.objective == -np.inf:
            break
        if not (ahead.objective < level and ahead.is_feasible):
            return None
        level = ahead.objective
    return None if _levels_off(problem, state.x, np.nan_to_num(direction)) else Stop(Status.UNBOUNDED)


def _levels_off(problem: Problem, x: Vector, direction: Vector) -> bool:
    """Returns whether the objective tends to a limit along a ray, as `x^-0.1` does and `-log(x)` does not."""
    unit = direction / np.nan_to_num(abs(direction) / problem.start_sizes).max()
    near, middle, far = (
        problem.objective(problem.clipped(np.where(direction, problem.x0 + distance * unit, x)))
        for distance in _TEST_DISTANCES
    )
    return 0 <= middle - far < _STEADY_RATIO * (near - middle)
