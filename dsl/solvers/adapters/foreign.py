"""This module makes a library that has a loop of its own advance one iteration at a time, as a `Solver` does."""

import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Solver, Status, Stop

_SECONDS_TO_STOP = 0.3
_MOST_STALLED_STEPS = 50  # for each unknown; a method can circle in its last digits when `tol` is out of its reach


@dataclass(frozen=True)
class Report:
    """A Report holds a library's current iterate. Its last report also says why it stopped."""

    x: Vector
    stop: Stop | None = None
    multipliers: Vector | None = None


Pause = Callable[[Vector], bool]
"""A function that hands over an iterate, waits for the next step, and returns whether to go on."""


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a foreign solver holds the generator of the library's reports."""

    reports: Iterator[Report]
    stop: Stop | None = None
    stalled_steps: int = 0
    """The number of steps in a row in which the point did not move."""


@dataclass(frozen=True, kw_only=True)
class ForeignSolver(Solver[Problem, State]):
    """A ForeignSolver runs a library in a thread that waits between iterations.

    That leaves the budgets and Ctrl-C to the shared loop.
    """

    tol: float = 1e-10
    """The library's own tolerance, whose meaning depends on the method."""

    def __post_init__(self) -> None:
        self.require(0 < self.tol < 1, "tol", "between 0 and 1")

    @abstractmethod
    def minimise(self, problem: Problem, x: Vector, pause: Pause) -> Report:
        """Runs the library from `x` to its end, calls `pause` after each iteration, and returns the last report."""

    def init(self, problem: Problem, x: Vector) -> State | None:
        point = Point(problem, x)
        if not point.is_finite:
            return None
        # With every unknown fixed there is nothing to search, and the libraries skip their usual reports.
        stop = None if (problem.lower < problem.upper).any() else Stop()
        reports = _reports(partial(self.minimise, problem, x.copy()))
        return State(x=x, objective=point.objective, violation=point.violation, reports=reports, stop=stop)

    def step(self, problem: Problem, state: State) -> State:
        with warnings.catch_warnings(action="ignore"):  # they advise on options that a user of dslc does not see
            report = next(state.reports)
        point = Point(problem, problem.clipped(report.x))
        if not np.isfinite(point.objective + point.violation + point.x.sum()):
            lost = Stop(Status.FAILED, f"`{self.name}` ended at a point where the model has no value; add bounds")
            return replace(state, stop=lost if report.stop else None)
        has_stalled = (abs(point.x - state.x) <= 1e-10 * point.sizes).all()
        return State(
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            multipliers=report.multipliers,
            iterations=0 if report.stop else 1,
            reports=state.reports,
            stop=report.stop,
            stalled_steps=state.stalled_steps + 1 if has_stalled else 0,
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        return state.stop or (Stop() if state.stalled_steps >= _MOST_STALLED_STEPS * len(state.x) else None)


def _reports(minimise: Callable[[Pause], Report]) -> Iterator[Report]:
    """Yields the library's iterates, and tells it to stop when the last state that holds this generator is dropped."""
    reports: SimpleQueue[Report | BaseException] = SimpleQueue()
    turns: SimpleQueue[None] = SimpleQueue()
    abandoned = threading.Event()

    def pause(x: Vector) -> bool:
        if not abandoned.is_set():
            reports.put(Report(x.copy()))
            turns.get()
        return not abandoned.is_set()

    def work() -> None:
        try:
            with np.errstate(all="ignore"):
                reports.put(minimise(pause))
        except BaseException as failure:  # raised again in the thread that asked
            reports.put(failure)

    worker = threading.Thread(target=work, name="dslc-adapter", daemon=True)
    worker.start()
    try:
        while isinstance(report := reports.get(), Report):
            yield report
            turns.put(None)
        raise report
    finally:
        abandoned.set()
        turns.put(None)
        worker.join(_SECONDS_TO_STOP)
