"""Powell's conjugate directions."""

from dataclasses import dataclass, replace

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.descent import DescentState
from dsl.solvers.unconstrained.direction_set import DirectionSet, axis
from dsl.solvers.unconstrained.local_method import too_many_for_a_matrix


@dataclass(frozen=True)
class Round:
    origin: Vector
    net_moves: tuple[Vector, ...] = ()
    """Of the earlier rounds. Each has replaced an axis, from the first on."""
    turn: int = 0


@dataclass(frozen=True, kw_only=True)
class Powell(DirectionSet[Round]):
    """Ends each round of `n` searches with one along its net move, which then replaces the oldest direction.

    It follows slanted valleys, and finishes a quadratic in `n` rounds. That is n² searches: it suits few unknowns.
    """

    name = "powell"

    def obstacle(self, problem: Problem) -> str:
        return super().obstacle(problem) or too_many_for_a_matrix(problem)

    def direction(self, state: DescentState[Round]) -> Vector:
        current, size = state.memory or Round(state.x), len(state.x)
        if current.turn == size:
            return state.x - current.origin
        index = len(current.net_moves) + current.turn
        return axis(index, size) if index < size else current.net_moves[index - size]

    def next_turn(self, state: DescentState[Round], x: Vector) -> Round | None:
        current = state.memory or Round(state.x)
        if current.turn < len(x):
            return replace(current, turn=current.turn + 1)
        net_moves = (*current.net_moves, state.x - current.origin)
        # Net moves drift towards dependence, so the axes return once all have been replaced.
        return Round(x, net_moves) if len(net_moves) < len(x) else None
