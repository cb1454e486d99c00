"""A descent method is a direction and a line search. This joins them, and keeps them inside the bounds."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.bounded_point import Position
from dsl.solvers.unconstrained.line_search import LINE_SEARCHES, Line, line_search_option
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.scaling import natural_metric

Memory = TypeVar("Memory")

_MOST_SHOWN = 6
_LEAST_CURVATURE = 1e-10  # the share of sᵀy that must survive cancellation


@dataclass(frozen=True)
class Move:
    before: Position
    after: Position
    direction: Vector
    step: float

    @property
    def secant(self) -> tuple[Vector, Vector] | None:
        """The changes `s` of the unknowns and `y` of their slopes, if they show that the objective curves up."""
        s = self.after.x - self.before.x
        y = np.where(self.before.held, 0, self.after.finite_gradient - self.before.finite_gradient)
        return (s, y) if s @ y > _LEAST_CURVATURE * (abs(s) @ abs(self.before.free_gradient)) else None

    def __str__(self) -> str:
        if len(self.direction) > _MOST_SHOWN:
            return f"step {self.step:.7g}"
        return f"step {self.step:.7g} along ({', '.join(f'{x + 0.0:.7g}' for x in self.direction)})"


@dataclass(frozen=True, kw_only=True)
class DescentState(LocalState, Generic[Memory]):
    metric: Vector
    memory: Memory | None = None
    """What the method has learnt from its moves; nothing at the start and after a restart."""
    move: Move | None = None


@dataclass(frozen=True, kw_only=True)
class Descent(LocalMethod[DescentState[Memory]]):
    line_search: str = line_search_option("wolfe")

    takes_whole_steps: ClassVar[bool] = False
    """Whether the length of its direction is an estimate of the distance to the minimum."""

    @abstractmethod
    def direction(self, state: DescentState[Memory]) -> Vector | None:
        """For the unknowns that are not held. `None` stands for the steepest."""

    def remember(self, state: DescentState[Memory], move: Move) -> Memory | None:
        return None

    def init(self, problem: Problem, x: Vector) -> DescentState[Memory] | None:
        here = Position(problem, x)
        if not here.is_usable:
            return None
        progress, metric = Progress().after(here), natural_metric(here)
        return DescentState(x=x, objective=here.objective, here=here, progress=progress, metric=metric)

    def step(self, problem: Problem, state: DescentState[Memory]) -> DescentState[Memory]:
        direction = self.direction(state)
        move = None if direction is None else self._search(state, direction, self.takes_whole_steps)
        # The last resort is to forget everything, even the units.
        for metric in (state.metric, state.here.sizes**2):
            if move is None:
                state = replace(state, memory=None, metric=metric)
                move = self._search(state, -metric * state.here.free_gradient, is_whole_step=False)
        if move is None:
            return replace(state, stop=Stop(), move=None)
        return replace(arrived(state, move), memory=self.remember(state, move))

    def describe(self, problem: Problem, state: DescentState[Memory]) -> str:
        return str(state.move or "")

    def _search(self, state: DescentState[Memory], direction: Vector, is_whole_step: bool) -> Move | None:
        here = state.here
        direction = np.where(here.held, 0, direction)
        guess = 1.0 if is_whole_step or not direction.any() else _guess(state, direction)
        return search_along(Line(here, direction + here.onto_bounds / guess), self.line_search, guess)


def search_along(line: Line, line_search: str, guess: float) -> Move | None:
    found = LINE_SEARCHES[line_search](line, guess) if line.is_downhill else None
    return Move(line.start.position, found.position, line.direction, found.step) if found else None


def arrived(state: DescentState[Memory], move: Move) -> DescentState[Memory]:
    here = move.after
    return replace(state, x=here.x, objective=here.objective, here=here, progress=state.progress.after(here), move=move)


def _guess(state: DescentState[Memory], direction: Vector) -> float:
    """A step that promises twice what the last one did, but changes no unknown by more than its size."""
    longest, last = state.here.step_of_own_size(direction), state.move
    if last is None:
        return longest
    step = 2 * (last.before.finite_gradient @ (last.after.x - last.before.x)) / (state.here.free_gradient @ direction)
    return float(step) if 0 < step < longest else longest
