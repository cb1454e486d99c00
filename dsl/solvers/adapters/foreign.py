"""Makes a library that has a loop of its own advance one iteration at a time."""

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

_SECONDS_TO_WIND_UP = 0.3
_MOST_IDLE_STEPS = 50  # for each unknown; a method can circle in its last digits when `tol` is out of its reach


@dataclass(frozen=True)
class Report:
    """Where the library is. Its last report says why it stopped."""

    x: Vector
    stop: Stop | None = None
    multipliers: Vector | None = None


Pause = Callable[[Vector], bool]
"""Hands over an iterate, waits for the next step, and says whether to go on."""


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    reports: Iterator[Report]
    stop: Stop | None = None
    idle_steps: int = 0
    """In a row, in which the point did not move."""


@dataclass(frozen=True, kw_only=True)
class ForeignSolver(Solver[Problem, State]):
    """The library runs in a thread that waits between iterations, so the shared loop keeps the budgets and Ctrl-C."""

    tol: float = 1e-10
    """The library's own, whose meaning depends on the method."""

    def __post_init__(self) -> None:
        self.require(0 < self.tol < 1, "tol", "between 0 and 1")

    @abstractmethod
    def minimise(self, problem: Problem, x: Vector, pause: Pause) -> Report:
        """Run the library to its end, and call `pause` after each iteration."""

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
        is_idle = (abs(point.x - state.x) <= 1e-10 * point.sizes).all()
        return State(
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            multipliers=report.multipliers,
            iterations=0 if report.stop else 1,
            reports=state.reports,
            stop=report.stop,
            idle_steps=state.idle_steps + 1 if is_idle else 0,
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        return state.stop or (Stop() if state.idle_steps >= _MOST_IDLE_STEPS * len(state.x) else None)


def _reports(minimise: Callable[[Pause], Report]) -> Iterator[Report]:
    """The library is told to stop when the last state that holds this generator is dropped."""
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
        worker.join(_SECONDS_TO_WIND_UP)
