"""This module holds what the direction-set methods share, which search along a set of lines in turn."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.descent import DescentMethod, DescentState, LineStep, Memory, after_step, search_along
from dsl.solvers.unconstrained.line_search import Line, line_search_option


@dataclass(frozen=True, kw_only=True)
class DirectionSet(DescentMethod[Memory]):
    """A DirectionSet method searches each of its lines in turn, in whichever sense leads downhill.

    A step is one search that lowers the objective. With no memory, the first `n` directions must be the axes.
    """

    line_search: str = line_search_option("exact")

    @abstractmethod
    def direction(self, state: DescentState[Memory]) -> Vector:
        """Returns the direction of the line whose turn it is."""

    @abstractmethod
    def next_turn(self, state: DescentState[Memory], x: Vector) -> Memory | None:
        """Returns the memory after the current line's search has ended at `x`."""

    def step(self, problem: Problem, state: DescentState[Memory]) -> DescentState[Memory]:
        for memory in (state.memory, None):
            state = replace(state, memory=memory)
            for _ in state.x:
                if taken := self._search_either_way(state):
                    return replace(after_step(state, taken), memory=self.next_turn(state, taken.after.x))
                state = replace(state, memory=self.next_turn(state, state.x))
        return replace(state, stop=Stop(), last_step=None)

    def _search_either_way(self, state: DescentState[Memory]) -> LineStep | None:
        here, direction = state.here, self.direction(state)
        if np.count_nonzero(direction) > 1:
            direction = np.where(here.is_held, 0, direction)
        line = Line(here, -np.sign(here.finite_gradient @ direction) * direction)
        return search_along(line, self.line_search, here.unit_relative_step(direction))


def axis(index: int, size: int) -> Vector:
    """Returns the unit vector along one coordinate."""
    return np.eye(1, size, index).ravel()
