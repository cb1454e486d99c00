"""This module implements Powell's method of conjugate directions."""

from dataclasses import dataclass, replace

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.descent import DescentState
from dsl.solvers.unconstrained.direction_set import DirectionSet, axis
from dsl.solvers.unconstrained.local_method import too_many_for_dense_matrix


@dataclass(frozen=True)
class Cycle:
    """A Cycle records where the current cycle of searches began, its directions, and whose turn it is."""

    origin: Vector
    net_steps: tuple[Vector, ...] = ()
    """The net steps of the earlier cycles. Each has replaced an axis, from the first on."""
    turn: int = 0


@dataclass(frozen=True, kw_only=True)
class Powell(DirectionSet[Cycle]):
    """The Powell solver ends each cycle of `n` line searches with one along the cycle's net step.

    That step then replaces the oldest direction. The method follows slanted valleys, and finishes a quadratic in `n`
    cycles. That is n² searches, so it suits few unknowns.
    """

    name = "powell"

    def obstacle(self, problem: Problem) -> str:
        return super().obstacle(problem) or too_many_for_dense_matrix(problem)

    def direction(self, state: DescentState[Cycle]) -> Vector:
        current, size = state.memory or Cycle(state.x), len(state.x)
        if current.turn == size:
            return state.x - current.origin
        index = len(current.net_steps) + current.turn
        return axis(index, size) if index < size else current.net_steps[index - size]

    def next_turn(self, state: DescentState[Cycle], x: Vector) -> Cycle | None:
        current = state.memory or Cycle(state.x)
        if current.turn < len(x):
            return replace(current, turn=current.turn + 1)
        net_steps = (*current.net_steps, state.x - current.origin)
        # The net steps drift towards linear dependence, so the axes return once all have been replaced.
        return Cycle(x, net_steps) if len(net_steps) < len(x) else None
