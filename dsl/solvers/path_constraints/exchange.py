"""The exchange method, for constraints that must hold at every instant but are imposed at only some.

After each solve, the instants that do not bind move to the peaks that break a constraint, and the solve goes on.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.problems.interface import Mask, Path, Problem, Vector
from dsl.solvers.global_search.local_optima import including
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.path_constraints.peaks import Peaks, find_peaks, signed_violations
from dsl.solvers.result import SolverResult, is_better
from dsl.solvers.solver import LocalOptimum, Status

Resume = Callable[[Problem, Vector], SolverResult]
"""Solves a problem from a point."""

_MOST_ROUNDS = 40  # a round cuts the violation at a smooth peak to a quarter or less
_BESIDE = np.array([-1, 1, -1 / 4, 1 / 4]) / 4  # of the way to the nearest instant: where a peak may move next
_MOST_SLIPS = 3  # rounds with a peak at an event that moves, which can slip past any instant
_NUDGE = 1e-4  # of the unknowns' sizes
_BEND = 0.05  # the share of a change that slopes may fail to predict over a nudge, where all is smooth
_MOVING_JUMP = (
    "at an event or a switch that moves with the unknowns; "
    "let an event store the value there in a state, and bound that at the end"
)


@np.errstate(all="ignore")
def enforce_path_constraints(problem: Problem, outcome: SolverResult, resume: Resume) -> SolverResult:
    """An outcome that is a success only if the constraints hold between the instants too. So do its `optima`."""
    if problem.path is None:
        return outcome
    first = best = _exchanged(problem, outcome, resume)
    optima, iterations = tuple[LocalOptimum, ...](), best.iterations
    for found in outcome.optima if outcome.status.is_success else ():
        if best.was_interrupted:
            break
        other = first
        if not np.array_equal(found.x, outcome.x):
            other = _exchanged(problem, resume(problem, found.x), resume)
            iterations += other.iterations
        if other.status is Status.OPTIMAL:
            optima = including(problem, optima, LocalOptimum(other.x, other.objective, found.count))
        best = replace(other if is_better(other, best) else best, was_interrupted=other.was_interrupted)
    notes = tuple(dict.fromkeys((*outcome.notes, *best.notes)))
    return replace(best, solver=outcome.solver, notes=notes, iterations=iterations, optima=optima)


def _exchanged(problem: Problem, outcome: SolverResult, resume: Resume) -> SolverResult:
    slips = 0
    for rounds in itertools.count():
        path, point = problem.path, Point(problem, outcome.x)
        assert path is not None
        outcome = replace(outcome, path_instants=path.instants)
        if not (outcome.status.is_success or (outcome.status is Status.LIMIT and point.is_feasible)):
            return _with_early_breach(point, path, outcome)
        peaks = find_peaks(point, path)
        if peaks.hold:
            return _with_sound_multipliers(point, path, outcome)
        worst = problem.written_name(path.rows[peaks.constraints[0], 0])
        problem = problem.with_path_instants(_moved_instants(point, path, peaks, outcome.multipliers))
        moved = Point(problem, outcome.x)
        slips += bool((_at_moving_jumps(moved) & (moved.scaled_violations > TOLERANCE)).any())
        if rounds == _MOST_ROUNDS or slips > _MOST_SLIPS or outcome.status is Status.LIMIT:
            break
        again = resume(problem, outcome.x)
        outcome = replace(again, iterations=outcome.iterations + again.iterations)
    breach = (
        f"`{worst}` holds at the instants where it was imposed, "
        f"but reaches {peaks.values[0]:.7g} at t = {peaks.instants[0]:.7g}"
    )
    parts = [outcome.message] * (outcome.status is Status.LIMIT) + [breach] + [f"it peaks {_MOVING_JUMP}"] * bool(slips)
    return replace(outcome, status=Status.LIMIT, message="; ".join(parts), multipliers=None)


def _moved_instants(point: Point, path: Path, peaks: Peaks, multipliers: Vector | None) -> Vector:
    """Those with multipliers stay if they can, as they keep what the rounds so far have gained."""
    is_binding = np.zeros(len(path.instants), bool) if multipliers is None else multipliers[path.rows].any(axis=0)
    closeness = signed_violations(point, path.rows, point.constraints[path.rows]).max(axis=0)
    slackest_first, spare = np.lexsort((closeness, is_binding)), max(int((~is_binding).sum()), 1)
    broken = peaks.instants[peaks.signed_violations > TOLERANCE / 2]
    broken = broken[np.sort(np.unique(broken, return_index=True)[1])][:spare]
    gaps = abs(broken[:, np.newaxis] - path.instants).min(axis=1)
    # Half of the spare ones stay, to guard the stretches that hold for now.
    wanted = np.r_[broken, (broken + np.outer(_BESIDE, gaps)).ravel()][: max(len(broken), spare // 2)]
    instants = path.instants.copy()
    instants[slackest_first[: len(wanted)]] = np.clip(wanted, *path.span)
    return np.sort(instants)


def _at_moving_jumps(point: Point) -> Mask:
    """The rows whose slopes fail to predict a nudge, because it moves an event or a switch across their instant."""
    problem, found = point.problem, np.zeros(len(point.constraints), bool)
    nudge = _NUDGE * point.sizes * np.random.default_rng(0).uniform(-1, 1, len(point.x))
    for move in (problem.clipped(point.x + way) - point.x for way in (nudge, -nudge)):
        surprise = abs(problem.constraints(point.x + move) - point.constraints - point.jacobian @ move)
        found |= surprise > _BEND * np.sqrt(point.jacobian.power(2) @ move**2) + TOLERANCE * point.constraint_scales
    return found


def _is_beyond_control(point: Point) -> Mask:
    return np.asarray(point.absolute_jacobian.sum(axis=1) == 0)


def _with_sound_multipliers(point: Point, path: Path, outcome: SolverResult) -> SolverResult:
    if outcome.multipliers is None:
        return outcome
    # Any multiplier suits a state that starts on its bound, and it would spoil the constraint's sum.
    multipliers = np.where(_is_beyond_control(point), 0, outcome.multipliers)
    # Slopes at a fixed instant prove nothing of a peak that moves with its event.
    for row in path.rows[(_at_moving_jumps(point) & (multipliers != 0))[path.rows]][:1]:
        message = f"this point is not shown to be optimal: `{point.problem.written_name(row)}` binds {_MOVING_JUMP}"
        return replace(outcome, status=Status.FEASIBLE, message=message, multipliers=None)
    return replace(outcome, multipliers=multipliers)


def _with_early_breach(point: Point, path: Path, outcome: SolverResult) -> SolverResult:
    """Says so if a constraint is broken at the start of the run, where no unknown has any effect on it."""
    if outcome.status not in (Status.INFEASIBLE, Status.FAILED) or not np.isfinite(outcome.objective):
        return outcome
    rows = path.rows[:, path.instants == path.span[0]].ravel()
    is_broken = ((point.scaled_violations > TOLERANCE) & _is_beyond_control(point))[rows]
    for row in rows[is_broken][:1]:
        message = (
            f"`{point.problem.written_name(row)}` cannot hold: it is {point.constraints[row]:.7g} at the start, "
            f"t = {path.span[0]:g}, where no unknown changes it"
        )
        return replace(outcome, status=Status.INFEASIBLE, message=message)
    return outcome
