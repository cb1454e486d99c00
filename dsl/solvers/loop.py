"""This module holds the loop that drives every solver: it finds a start, keeps the budgets, traces, and verifies."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import TOLERANCE
from dsl.solvers.result import SolverResult, is_better
from dsl.solvers.solver import Iterate, Solver, State, Status, Stop, Taken
from dsl.solvers.verification.final_check import inconsistent_bounds, verify
from dsl.solvers.verification.saddle_points import escape_saddle
from dsl.solvers.verification.unboundedness import detect_unboundedness

_MOST_RESTARTS = 10


@dataclass(frozen=True)
class Step:
    """A Step describes one iteration, as one line of a trace."""

    solver: str
    iteration: int
    objective: float
    violation: float
    x: Vector
    detail: str
    progress: float | None = None
    """The fraction of the work that is done, if the solver can tell."""


Observer = Callable[[Step], None]


def run(
    solver: Solver[Taken, State], problem: Taken, observer: Observer | None = None, start: Vector | None = None
) -> SolverResult:
    """Solves a problem from its start, and verifies the result. Ctrl-C ends the solve with the best point so far."""
    if reason := inconsistent_bounds(problem):
        return SolverResult(Status.INFEASIBLE, solver.name, problem.x0, np.nan, reason)
    iteration = _Iteration(solver, problem, observer)
    with np.errstate(all="ignore"):  # trial points overflow as a matter of course
        state = next(
            filter(
                None, (solver.init(problem, x) for x in _trial_starts(problem, problem.x0 if start is None else start))
            ),
            None,
        )
        if state is None:
            return SolverResult(Status.FAILED, solver.name, problem.x0, np.nan, _why_not_started(problem))
        result = iteration.solve(state)
        if solver.is_local:
            result = _restart_at_saddles(solver, problem, iteration, result)
    return replace(result, iterations=iteration.iterations, was_interrupted=iteration.was_interrupted)


def _restart_at_saddles(
    solver: Solver[Taken, State], problem: Taken, iteration: "_Iteration", result: SolverResult
) -> SolverResult:
    """Returns the result of restarting a local solver for as long as a lower point is found beside its last one."""
    for _ in range(_MOST_RESTARTS):
        neighbour = None if iteration.was_interrupted else escape_saddle(problem, result)
        if neighbour is None or (state := solver.init(problem, neighbour)) is None:
            return result
        if not is_better(again := iteration.solve(state), result):
            return result
        result = again
    if result.status is not Status.OPTIMAL:
        return result
    message = (
        "there are ever lower points nearby that no slope leads to, as on a staircase; none is shown to be optimal"
    )
    return replace(result, status=Status.FEASIBLE, message=message, multipliers=None)


def descend(solver: Solver[Taken, State], problem: Taken, x: Vector) -> tuple[State, Stop] | None:
    """Returns the last state of a solve from `x` and its `Stop`, unverified; or `None` if `x` is no finite start."""
    state = solver.init(problem, x)
    return None if state is None else _Iteration(solver, problem, None).iterate(state)


class _Iteration:
    """An _Iteration steps one solver on one problem, with budgets and a best point that carry over to restarts."""

    def __init__(self, solver: Solver[Taken, State], problem: Taken, observer: Observer | None) -> None:
        self.iterations = 0
        self.was_interrupted = False
        self._solver = solver
        self._problem = problem
        self._observer = observer
        self._deadline = time.monotonic() + solver.time_limit
        self._best: Iterate | None = None

    def solve(self, state: Iterate) -> SolverResult:
        """Iterates from a state, and returns the verified result. At a limit, that is for the best point so far."""
        try:
            state, stop = self.iterate(state)
        except KeyboardInterrupt:
            self.was_interrupted = True
            stop = Stop(Status.LIMIT, f"interrupted; {self._found_so_far()}")
        best = self._best if stop.claim is Status.LIMIT and self._best else state
        return verify(self._problem, self._solver.name, best, stop)

    def iterate(self, state: State) -> tuple[State, Stop]:
        """Takes steps until the solver stops, the problem proves unbounded, or a budget is spent."""
        solver: Solver[Problem, State] = self._solver  # type: ignore[assignment]
        problem = self._problem
        while True:
            if self._best is None or _rank(state) <= _rank(self._best):
                self._best = state
            if self._observer:
                report = solver.describe(problem, state), solver.fraction_done(problem, state)
                self._observer(Step(solver.name, self.iterations, state.objective, state.violation, state.x, *report))
            unbounded = detect_unboundedness(problem, state) if solver.is_local else None
            if stop := unbounded or solver.terminate(problem, state) or self._spent_budget():
                return state, stop
            state = solver.step(problem, state)
            self.iterations += state.iterations

    def _found_so_far(self) -> str:
        is_feasible = self._best is not None and self._best.violation <= TOLERANCE
        return "this is the best point so far" if is_feasible else "no solution was found by then"

    def _spent_budget(self) -> Stop | None:
        if self.iterations >= self._solver.max_iterations:
            return Stop(Status.LIMIT, "stopped by `max_iterations`; raise it, or give a better start")
        if time.monotonic() > self._deadline:
            return Stop(Status.LIMIT, f"stopped by `time_limit`; {self._found_so_far()}")
        return None


def _why_not_started(problem: Problem) -> str:
    return f"with the unknowns at their starts, {problem.explain(problem.x0)}; change a `start` or a bound"


def _rank(state: Iterate) -> tuple[float, float]:
    """Returns a sort key that puts feasible points first, by their objective, and the others by their violation."""
    return max(state.violation, TOLERANCE), state.objective


def _trial_starts(problem: Problem, x: Vector) -> Iterator[Vector]:
    """Yields the given start, then points ever further inside: `sqrt(x)` has no slope at 0, and `log(x)` no value."""
    lower, upper = problem.lower, problem.upper
    yield x
    inwards = np.where(upper - x >= x - lower, 1, -1) * np.minimum(np.where(x != 0, abs(x), 1), upper - lower)
    # Unknowns move by different amounts, because many models are singular where two are equal.
    uneven = np.linspace(1, 0.5, len(x))
    for distance in (1e-6, 1e-3, 0.1):
        yield np.clip(x + distance * uneven * inwards, lower, upper)
