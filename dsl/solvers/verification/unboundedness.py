"""Tells when a descent has no end, and which unknowns run away."""

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import LeastSquares, Problem, Vector
from dsl.solvers.optimality import Point, sizes
from dsl.solvers.solver import Iterate, Status, Stop

_FAR, _OUT_OF_SIGHT = 1e14, 1e60  # times an unknown's size at the start
_BEYOND = (1, 1e4, 1e10, 1e20, 1e40)
_EVER_FURTHER, _STEADY = (1e14, 1e34, 1e54), 0.9
_BOTTOMLESS = -1e100


def _moving(problem: Problem, x: Vector, ray: Vector | None = None) -> Vector:
    """How far each unknown has run, in its own size; 0 for those that have merely settled."""
    moves = abs(x - problem.x0 if ray is None else ray) / sizes(problem, problem.x0)
    least = min(0.1 * moves.max(), 1e6) if ray is None else 1e-6 * moves.max()
    return np.where(moves >= least, moves, 0)


def what_runs_away(problem: Problem, x: Vector, ray: Vector | None) -> str:
    moves = _moving(problem, x, ray)
    # Beside so large an objective, a solver may let others drift that gain nothing by it.
    if ray is None and (gaining := moves * (problem.value_and_gradient(x)[1] * (x - problem.x0) < 0)).any():
        moves = gaining
    names = [problem.names[i] for i in np.argsort(-moves, kind="stable") if moves[i]]
    verb = "run" if len(names) > 1 else "runs"
    return f"the objective improves without end as {listing(names)} {verb} away; add a bound or a constraint"


def runs_away(problem: Problem, state: Iterate) -> Stop | None:
    """Whether a descent has gone so far, and could go so much further, that the problem must be unbounded."""
    if isinstance(problem, LeastSquares) and not problem.is_likelihood:  # a sum of squares ends at 0
        return None
    distances = abs(state.x) / problem.start_sizes
    distance = distances[distances.argmax()]  # at every step of every solver, and quicker than `max`
    if not (state.objective < _BOTTOMLESS or distance > _FAR) or not Point(problem, state.x).is_feasible:
        return None
    # An objective that levels off, as exp(-x) does, has no minimum but is not unbounded.
    if not problem.objective((problem.x0 + state.x) / 2) - state.objective > 1e-3 * max(abs(state.objective), 1):
        return None
    # The optimum may only be far away, as Avogadro's number is. A valley that curves cannot be followed like this.
    direction, level = np.where(_moving(problem, state.x), state.x - problem.x0, 0), state.objective
    for factor in _BEYOND if distance < _OUT_OF_SIGHT else ():
        ahead = Point(problem, problem.clipped(state.x + factor * direction))
        if ahead.objective == -np.inf:
            break
        if not (ahead.objective < level and ahead.is_feasible):
            return None
        level = ahead.objective
    return None if _gains_dwindle(problem, state.x, np.nan_to_num(direction)) else Stop(Status.UNBOUNDED)


def _gains_dwindle(problem: Problem, x: Vector, direction: Vector) -> bool:
    """As those of `x^-0.1` do, which falls for ever but not below 0. Those of `-log(x)` stay the same."""
    unit = direction / np.nan_to_num(abs(direction) / problem.start_sizes).max()
    near, middle, far = (
        problem.objective(problem.clipped(np.where(direction, problem.x0 + distance * unit, x)))
        for distance in _EVER_FURTHER
    )
    return 0 <= middle - far < _STEADY * (near - middle)
