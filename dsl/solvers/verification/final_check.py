"""This module verifies a solver's claim, and so decides the status that a user sees."""

import math
from dataclasses import replace

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import LeastSquares, Problem, Vector, is_small_fit
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Iterate, Status, Stop
from dsl.solvers.verification.least_squares import nonstationary_unknown
from dsl.solvers.verification.long_step_probe import probe_long_step
from dsl.solvers.verification.multipliers import estimate_multipliers
from dsl.solvers.verification.unboundedness import describe_unboundedness

_NEARBY = (1e-6, 1e-4, 1e-2)  # times an unknown's size


def inconsistent_bounds(problem: Problem) -> str:
    """Returns a message that names an unknown or a constraint whose bounds leave it no value, or `""`."""
    if (j := _first_empty(*problem.attainable_bounds)) is not None:
        return f"no {'whole number' if problem.integer[j] else 'value'} lies between the bounds of `{problem.names[j]}`"
    lower, upper = problem.constraint_lower, problem.constraint_upper
    if (i := _first_empty(lower, upper)) is not None:
        return f"`{problem.written_name(i)}` cannot hold: no number lies between {lower[i]:g} and {upper[i]:g}"
    return ""


def _first_empty(lower: Vector, upper: Vector) -> int | None:
    if np.count_nonzero(lower < upper) == len(lower):
        return None
    is_empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    return int(is_empty.argmax()) if is_empty.any() else None


def verify(problem: Problem, solver: str, state: Iterate, stop: Stop) -> SolverResult:
    """Returns the result for a solver's last state, with its claim lowered to what the KKT conditions confirm.

    A claim of success becomes `failed` at an infeasible point, and `feasible` at one that is not stationary. Any other
    claim is kept, and gets a message.
    """
    is_rounded = problem.has_integers and stop.claim.is_success
    x = problem.clipped(np.where(problem.integer, np.rint(state.x), state.x) if is_rounded else state.x) + 0.0
    point = Point(problem, x)
    objective = problem.residuals(x).objective if is_small_fit(problem) else point.objective
    result = SolverResult(stop.claim, solver, x, objective, stop.message, stop.notes, optima=state.optima)
    if stop.claim is Status.INFEASIBLE:
        return replace(result, message=stop.message or _describe_conflict(point, stop))
    if stop.claim is Status.UNBOUNDED:
        return replace(result, message=stop.message or describe_unboundedness(problem, x, stop.ray))
    if not stop.claim.is_success:
        return result
    if reason := _why_not_a_solution(point, objective, state):
        return replace(result, status=Status.FAILED, message=f"`{solver}` stopped at a point {reason}")
    if stop.claim is Status.FEASIBLE or problem.integer.all():
        return result
    if not problem.has_integers:
        return _verify_stationarity(point, result, state, stop)
    # Slopes can show only that the rest is optimal for these integers. Their own choice rests on the solver's bound.
    checked = _verify_stationarity(Point(problem.with_integers_at(x), x), result, state, stop)
    return replace(checked, multipliers=None)


def _verify_stationarity(point: Point, result: SolverResult, state: Iterate, stop: Stop) -> SolverResult:
    """Returns the result with its multipliers if the point is stationary, and else with the status `feasible`."""
    problem, x, solver = point.problem, point.x, result.solver
    if is_small_fit(problem) and not problem.constraint_names:
        multipliers, nonstationary = np.empty(0), nonstationary_unknown(problem, x)
    else:
        multipliers, residuals = estimate_multipliers(point, state.multipliers)
        nonstationary = int(residuals.argmax()) if residuals.max() > TOLERANCE else None
        if nonstationary is None and not point.has_small_gap(multipliers):
            message = "this point is not shown to be optimal: the objective hangs on the last digits of a bound"
            return replace(result, status=Status.FEASIBLE, message=message)
        if nonstationary is None and (lower := probe_long_step(point, multipliers)) is not None:
            nonstationary = int(abs(point.lagrangian_gradient(multipliers) * (lower - x)).argmax())
    if nonstationary is None and _is_worse_than_start(point):
        return replace(result, status=Status.FEASIBLE, message=f"`{solver}` ended at a worse point than its start")
    if nonstationary is None:
        return replace(result, multipliers=multipliers, ranging=stop.ranging)
    return replace(result, status=Status.FEASIBLE, message=_why_stalled(problem, x, nonstationary))


def _why_stalled(problem: Problem, x: Vector, nonstationary: int) -> str:
    unproven = "this point is not shown to be optimal"
    if (gradient := _finite_gradient(problem, x)) is None:
        return f"{unproven}, as its slopes cannot be computed: {problem.explain(x)}"
    name = problem.names[nonstationary]
    stalled = f"no better point was found, but the objective still has a slope in `{name}`: {unproven}"
    if (beyond := _failure_downhill(Point(problem, x), gradient)) is not None:
        failing = "the model's derivatives fail" if np.isfinite(problem.objective(beyond)) else "the model fails"
        return f"{stalled}; just downhill {failing}: {problem.explain(beyond)}"
    if problem.structure.has_kinks:
        return f"{stalled}; write `abs`, `min` and `max` as constraints"
    return f"{stalled}; try another start or solver"


def _finite_gradient(problem: Problem, x: Vector) -> Vector | None:
    """Returns the gradient if it is finite, by the solvers' own derivatives, which may fail where others do not."""
    if is_small_fit(problem):
        at = problem.residuals(x)
        return 2 * at.values @ at.jacobian if at.is_finite else None
    point = Point(problem, x)
    return point.gradient if point.is_finite else None


def _failure_downhill(point: Point, gradient: Vector) -> Vector | None:
    problem, downhill = point.problem, -point.projected(gradient) * point.sizes
    for distance in _NEARBY if downhill.any() else ():
        x = problem.clipped(point.x + distance * point.sizes * downhill / abs(downhill).max())
        if _finite_gradient(problem, x) is None:
            return np.asarray(x)
    return None


def _is_worse_than_start(point: Point) -> bool:
    """Returns whether a feasible start was clearly lower, as it can be after a long step onto a plateau."""
    problem = point.problem
    if isinstance(problem, LeastSquares) or problem.structure.is_linear:
        return False
    start = Point(problem, problem.x0)
    return (
        point.objective - start.objective > 1e-3 * max(abs(point.objective), abs(start.objective), 1)
        and not start.violation
    )


def _why_not_a_solution(point: Point, objective: float, state: Iterate) -> str:
    problem = point.problem
    if not math.isfinite(objective) or not np.isfinite(point.x).all():
        return "where the objective is not a finite number"
    if problem.has_integers:
        for i in np.flatnonzero(problem.integer & ((abs(point.x - state.x) > 10 * TOLERANCE) | (point.x % 1 != 0))):
            return f"where `{problem.names[int(i)]}` is not a whole number"
    if not point.is_feasible:
        worst = point.scaled_violations.argmax()
        return f"that breaks `{problem.written_name(int(worst))}` by {abs(point.excess[worst]):.3g}"
    return ""


def _describe_conflict(point: Point, stop: Stop) -> str:
    problem, violations = point.problem, point.scaled_violations
    rows = stop.conflict or [i for i in np.argsort(-violations, kind="stable") if violations[i] > TOLERANCE]
    names = list(dict.fromkeys(problem.written_name(row) for row in rows))
    if not names:
        return "no point meets all the constraints and bounds"
    bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    unmet = f"{listing(names)} cannot {'hold together' if len(names) > 1 else 'hold'}"
    unmet += " within the bounds" * bool(bounded) + " with whole numbers" * problem.has_integers
    if problem.structure.constraint_degree <= 1:
        return unmet
    return f"{unmet}, at least near this start; these constraints are not linear, so another start may do better"
