"""This module implements cyclic coordinate search."""

from dataclasses import dataclass

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.descent import DescentState
from dsl.solvers.unconstrained.direction_set import DirectionSet, axis


@dataclass(frozen=True, kw_only=True)
class Coordinate(DirectionSet[int]):
    """The Coordinate solver minimises in one unknown at a time, whatever its units.

    It suits unknowns that barely interact, and is very slow otherwise.
    """

    name = "coordinate"

    def direction(self, state: DescentState[int]) -> Vector:
        return axis(state.memory or 0, len(state.x))

    def next_turn(self, state: DescentState[int], x: Vector) -> int:
        return ((state.memory or 0) + 1) % len(x)
