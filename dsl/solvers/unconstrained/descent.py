"""This module joins a search direction and a line search into a descent method, which keeps inside the bounds."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.line_search import LINE_SEARCHES, Line, line_search_option
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.scaling import diagonal_metric

Memory = TypeVar("Memory")

_MOST_SHOWN = 6
_LEAST_CURVATURE = 1e-10  # the share of sᵀy that must survive cancellation


@dataclass(frozen=True)
class LineStep:
    """A LineStep records one finished line search: its two ends, its direction and its step length."""

    before: BoundedPoint
    after: BoundedPoint
    direction: Vector
    step: float

    @property
    def secant(self) -> tuple[Vector, Vector] | None:
        """Returns the changes `s` of the unknowns and `y` of the gradient, or `None` unless `sᵀy > 0`."""
        s = self.after.x - self.before.x
        y = np.where(self.before.is_held, 0, self.after.finite_gradient - self.before.finite_gradient)
        return (s, y) if s @ y > _LEAST_CURVATURE * (abs(s) @ abs(self.before.free_gradient)) else None

    def __str__(self) -> str:
        if len(self.direction) > _MOST_SHOWN:
            return f"step {self.step:.7g}"
        return f"step {self.step:.7g} along ({', '.join(f'{x + 0.0:.7g}' for x in self.direction)})"


@dataclass(frozen=True, kw_only=True)
class DescentState(LocalState, Generic[Memory]):
    """A DescentState holds a descent method's diagonal metric, its memory and its last step."""

    metric: Vector
    memory: Memory | None = None
    """What the method has learnt from its steps; nothing at the start and after a restart."""
    last_step: LineStep | None = None


@dataclass(frozen=True, kw_only=True)
class DescentMethod(LocalMethod[DescentState[Memory]]):
    """A DescentMethod searches along its subclass's direction, and restarts by steepest descent if that fails."""

    line_search: str = line_search_option("wolfe")

    takes_unit_steps: ClassVar[bool] = False
    """Whether the length of its direction is an estimate of the distance to the minimum."""

    @abstractmethod
    def direction(self, state: DescentState[Memory]) -> Vector | None:
        """Returns the search direction for the unknowns that are not held, or `None` for steepest descent."""

    def updated_memory(self, state: DescentState[Memory], taken: LineStep) -> Memory | None:
        """Returns the method's memory after a step, such as an updated estimate of the Hessian."""
        return None

    def init(self, problem: Problem, x: Vector) -> DescentState[Memory] | None:
        here = BoundedPoint(problem, x)
        if not here.is_usable:
            return None
        progress, metric = Progress().after(here), diagonal_metric(here)
        return DescentState(x=x, objective=here.objective, here=here, progress=progress, metric=metric)

    def step(self, problem: Problem, state: DescentState[Memory]) -> DescentState[Memory]:
        direction = self.direction(state)
        taken = None if direction is None else self._search(state, direction, self.takes_unit_steps)
        # The last resort is to forget everything, even the units.
        for metric in (state.metric, state.here.sizes**2):
            if taken is None:
                state = replace(state, memory=None, metric=metric)
                taken = self._search(state, -metric * state.here.free_gradient, is_unit_step=False)
        if taken is None:
            return replace(state, stop=Stop(), last_step=None)
        return replace(after_step(state, taken), memory=self.updated_memory(state, taken))

    def describe(self, problem: Problem, state: DescentState[Memory]) -> str:
        return str(state.last_step or "")

    def _search(self, state: DescentState[Memory], direction: Vector, is_unit_step: bool) -> LineStep | None:
        here = state.here
        direction = np.where(here.is_held, 0, direction)
        guess = 1.0 if is_unit_step or not direction.any() else _guess(state, direction)
        return search_along(Line(here, direction + here.step_onto_bounds / guess), self.line_search, guess)


def search_along(line: Line, line_search: str, guess: float) -> LineStep | None:
    """Returns the step that the named line search takes, or `None` if the line has no descent."""
    found = LINE_SEARCHES[line_search](line, guess) if line.is_downhill else None
    return LineStep(line.start.point, found.point, line.direction, found.step) if found else None


def after_step(state: DescentState[Memory], taken: LineStep) -> DescentState[Memory]:
    """Returns the state at the end of a step, with its memory unchanged."""
    here = taken.after
    return replace(
        state, x=here.x, objective=here.objective, here=here, progress=state.progress.after(here), last_step=taken
    )


def _guess(state: DescentState[Memory], direction: Vector) -> float:
    """Returns a step length that predicts twice the last decrease, but changes no unknown by more than its size."""
    longest, last = state.here.unit_relative_step(direction), state.last_step
    if last is None:
        return longest
    step = 2 * (last.before.finite_gradient @ (last.after.x - last.before.x)) / (state.here.free_gradient @ direction)
    return float(step) if 0 < step < longest else longest
