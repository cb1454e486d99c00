"""This module implements the exchange method, for path constraints that are imposed at only some instants.

After each solve, the instants that do not bind move to the peaks that break a constraint, and the solve goes on.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.problems.interface import Mask, Path, Problem, Vector
from dsl.solvers.global_search.local_optima import add_optimum
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.path_constraints.peaks import Peaks, find_peaks, signed_violations
from dsl.solvers.result import SolverResult, is_better
from dsl.solvers.solver import LocalOptimum, Status

Resume = Callable[[Problem, Vector], SolverResult]
"""A function that solves a problem from a point."""

_MOST_ROUNDS = 40  # a round cuts the violation at a smooth peak to a quarter or less
_BESIDE = np.array([-1, 1, -1 / 4, 1 / 4]) / 4  # of the way to the nearest instant: where a peak may move next
_MOST_MOVING_PEAKS = 3  # rounds with a peak at an event that moves, which can slip past any instant
_PERTURBATION = 1e-4  # of the unknowns' sizes
_NONLINEARITY = 0.05  # the share of a change that slopes may fail to predict over a perturbation, where all is smooth
_MOVING_JUMP = (
    "at an event or a switch that moves with the unknowns; "
    "let an event store the value there in a state, and bound that at the end"
)


@np.errstate(all="ignore")
def enforce_path_constraints(problem: Problem, result: SolverResult, resume: Resume) -> SolverResult:
    """Returns a result that is a success only if its path constraints also hold between the instants.

    It solves again for as long as they do not, and does the same for each of the result's `optima`.
    """
    if problem.path is None:
        return result
    first = best = _exchange(problem, result, resume)
    optima, iterations = tuple[LocalOptimum, ...](), best.iterations
    for found in result.optima if result.status.is_success else ():
        if best.was_interrupted:
            break
        other = first
        if not np.array_equal(found.x, result.x):
            other = _exchange(problem, resume(problem, found.x), resume)
            iterations += other.iterations
        if other.status is Status.OPTIMAL:
            optima = add_optimum(problem, optima, LocalOptimum(other.x, other.objective, found.count))
        best = replace(other if is_better(other, best) else best, was_interrupted=other.was_interrupted)
    notes = tuple(dict.fromkeys((*result.notes, *best.notes)))
    return replace(best, solver=result.solver, notes=notes, iterations=iterations, optima=optima)


def _exchange(problem: Problem, result: SolverResult, resume: Resume) -> SolverResult:
    moving_peaks = 0
    for rounds in itertools.count():
        path, point = problem.path, Point(problem, result.x)
        assert path is not None
        result = replace(result, path_instants=path.instants)
        if not (result.status.is_success or (result.status is Status.LIMIT and point.is_feasible)):
            return _with_initial_violation(point, path, result)
        peaks = find_peaks(point, path)
        if peaks.hold:
            return _with_checked_multipliers(point, path, result)
        worst = problem.written_name(path.rows[peaks.constraints[0], 0])
        problem = problem.with_path_instants(_moved_instants(point, path, peaks, result.multipliers))
        moved = Point(problem, result.x)
        moving_peaks += bool((_at_moving_jumps(moved) & (moved.scaled_violations > TOLERANCE)).any())
        if rounds == _MOST_ROUNDS or moving_peaks > _MOST_MOVING_PEAKS or result.status is Status.LIMIT:
            break
        again = resume(problem, result.x)
        result = replace(again, iterations=result.iterations + again.iterations)
    violation = (
        f"`{worst}` holds at the instants where it was imposed, "
        f"but reaches {peaks.values[0]:.7g} at t = {peaks.instants[0]:.7g}"
    )
    parts = [result.message, violation] if result.status is Status.LIMIT else [violation]
    if moving_peaks:
        parts.append(f"it peaks {_MOVING_JUMP}")
    return replace(result, status=Status.LIMIT, message="; ".join(parts), multipliers=None)


def _moved_instants(point: Point, path: Path, peaks: Peaks, multipliers: Vector | None) -> Vector:
    """Returns the instants with the least active ones moved to the violated peaks.

    Those with multipliers stay if they can, as they keep what the rounds so far have gained.
    """
    is_binding = np.zeros(len(path.instants), bool) if multipliers is None else multipliers[path.rows].any(axis=0)
    closeness = signed_violations(point, path.rows, point.constraints[path.rows]).max(axis=0)
    slackest_first, spare = np.lexsort((closeness, is_binding)), max(int((~is_binding).sum()), 1)
    violated = peaks.instants[peaks.signed_violations > TOLERANCE / 2]
    violated = violated[np.sort(np.unique(violated, return_index=True)[1])][:spare]
    gaps = abs(violated[:, np.newaxis] - path.instants).min(axis=1)
    # Half of the spare ones stay, to guard the stretches that hold for now.
    wanted = np.r_[violated, (violated + np.outer(_BESIDE, gaps)).ravel()][: max(len(violated), spare // 2)]
    instants = path.instants.copy()
    instants[slackest_first[: len(wanted)]] = np.clip(wanted, *path.span)
    return np.sort(instants)


def _at_moving_jumps(point: Point) -> Mask:
    """Returns the rows that jump under a perturbation, as it moves an event or a switch across their instant."""
    problem, found = point.problem, np.zeros(len(point.constraints), bool)
    perturbation = _PERTURBATION * point.sizes * np.random.default_rng(0).uniform(-1, 1, len(point.x))
    for step in (problem.clipped(point.x + signed) - point.x for signed in (perturbation, -perturbation)):
        error = abs(problem.constraints(point.x + step) - point.constraints - point.jacobian @ step)
        typical_change = np.sqrt(point.jacobian.power(2) @ step**2)
        found |= error > _NONLINEARITY * typical_change + TOLERANCE * point.constraint_scales
    return found


def _is_constant(point: Point) -> Mask:
    return np.asarray(point.absolute_jacobian.sum(axis=1) == 0)


def _with_checked_multipliers(point: Point, path: Path, result: SolverResult) -> SolverResult:
    if result.multipliers is None:
        return result
    # Any multiplier suits a state that starts on its bound, and it would spoil the constraint's sum.
    multipliers = np.where(_is_constant(point), 0, result.multipliers)
    # Slopes at a fixed instant prove nothing of a peak that moves with its event.
    for row in path.rows[(_at_moving_jumps(point) & (multipliers != 0))[path.rows]][:1]:
        message = f"this point is not shown to be optimal: `{point.problem.written_name(row)}` binds {_MOVING_JUMP}"
        return replace(result, status=Status.FEASIBLE, message=message, multipliers=None)
    return replace(result, multipliers=multipliers)


def _with_initial_violation(point: Point, path: Path, result: SolverResult) -> SolverResult:
    """Returns the result as `infeasible` if a constraint is violated at the run's start, whatever the unknowns."""
    if result.status not in (Status.INFEASIBLE, Status.FAILED) or not np.isfinite(result.objective):
        return result
    rows = path.rows[:, path.instants == path.span[0]].ravel()
    is_violated = ((point.scaled_violations > TOLERANCE) & _is_constant(point))[rows]
    for row in rows[is_violated][:1]:
        message = (
            f"`{point.problem.written_name(row)}` cannot hold: it is {point.constraints[row]:.7g} at the start, "
            f"t = {path.span[0]:g}, where no unknown changes it"
        )
        return replace(result, status=Status.INFEASIBLE, message=message)
    return result
