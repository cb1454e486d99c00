"""Methods that search along a set of lines in turn, whichever way the gradient points."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.descent import Descent, DescentState, Memory, Move, arrived, search_along
from dsl.solvers.unconstrained.line_search import Line, line_search_option


@dataclass(frozen=True, kw_only=True)
class DirectionSet(Descent[Memory]):
    """A step is one search that gains. With no memory, the first `n` directions must be the axes."""

    line_search: str = line_search_option("exact")

    @abstractmethod
    def direction(self, state: DescentState[Memory]) -> Vector:
        """The line whose turn it is."""

    @abstractmethod
    def next_turn(self, state: DescentState[Memory], x: Vector) -> Memory | None:
        """After that line's search has ended at `x`."""

    def step(self, problem: Problem, state: DescentState[Memory]) -> DescentState[Memory]:
        for memory in (state.memory, None):
            state = replace(state, memory=memory)
            for _ in state.x:
                if move := self._search_either_way(state):
                    return replace(arrived(state, move), memory=self.next_turn(state, move.after.x))
                state = replace(state, memory=self.next_turn(state, state.x))
        return replace(state, stop=Stop(), move=None)

    def _search_either_way(self, state: DescentState[Memory]) -> Move | None:
        here, direction = state.here, self.direction(state)
        if np.count_nonzero(direction) > 1:
            direction = np.where(here.held, 0, direction)
        line = Line(here, -np.sign(here.finite_gradient @ direction) * direction)
        return search_along(line, self.line_search, here.step_of_own_size(direction))


def axis(index: int, size: int) -> Vector:
    return np.eye(1, size, index).ravel()
