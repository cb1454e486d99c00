"""The loop that all solvers share: budgets, the start, the trace, and the verdict."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dsl.runtime.problem import Problem, Vector
from dsl.solvers.optimality import better_neighbour, doubt
from dsl.solvers.solver import Solver, State, Status, Taken

Observer = Callable[[int, float, Vector], None]
"""Is shown each iteration's number, objective and point."""


@dataclass(frozen=True)
class Outcome:
    status: Status
    x: Vector
    objective: float
    iterations: int
    message: str = ""


def run(solver: Solver[Taken, State], problem: Taken, observer: Observer | None = None) -> Outcome:
    with np.errstate(all="ignore"):  # trial points overflow as a matter of course
        state = next(filter(None, (solver.init(problem, x) for x in _starts(problem))), None)
        if state is None:
            return Outcome(Status.FAILED, problem.x0, np.nan, 0, f"at the start, {problem.explain(problem.x0)}")
        return _iterate(solver, problem, state, observer or (lambda *_: None))


def _iterate(solver: Solver[Taken, State], problem: Taken, state: State, observer: Observer) -> Outcome:
    deadline, iterations = time.monotonic() + solver.time_limit, 0
    while True:
        observer(iterations, state.objective, state.x)
        restart = None
        if solver.terminate(problem, state):
            neighbour = better_neighbour(problem, state.x, has_moved=iterations > 0)
            if neighbour is None or (restart := solver.init(problem, neighbour)) is None:
                reason = doubt(problem, state.x)
                return Outcome(
                    Status.FEASIBLE if reason else Status.OPTIMAL,
                    state.x,
                    state.objective,
                    iterations,
                    reason,
                )
        if iterations >= solver.max_iterations or time.monotonic() > deadline:
            budget = "max_iterations" if iterations >= solver.max_iterations else "time_limit"
            message = f"stopped by `{budget}` before it converged; raise it, or give a better start"
            return Outcome(Status.LIMIT, state.x, state.objective, iterations, message)
        state = restart or solver.step(problem, state)
        iterations += 1


def _starts(problem: Problem) -> Iterator[Vector]:
    """The given start, then points ever further inside: `sqrt(x)` has no slope at 0, and `log(x)` no value."""
    x, lower, upper = problem.x0, problem.lower, problem.upper
    yield x
    inwards = np.where(upper - x >= x - lower, 1, -1) * np.minimum(np.where(x != 0, abs(x), 1), upper - lower)
    # Unknowns move by different amounts, because many models are singular where two are equal.
    uneven = np.linspace(1, 0.5, len(x))
    for distance in (1e-6, 1e-3, 0.1):
        yield np.clip(x + distance * uneven * inwards, lower, upper)
