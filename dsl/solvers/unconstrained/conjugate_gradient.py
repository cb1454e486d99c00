"""Fletcher and Reeves's conjugate gradients, with Powell's test for a restart."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.descent import Descent, DescentState, Move
from dsl.solvers.unconstrained.line_search import line_search_option

_MOST_OVERLAP = 0.2  # on a quadratic, successive gradients are at right angles


@dataclass(frozen=True, kw_only=True)
class ConjugateGradient(Descent[int]):
    """Bends `-g` towards the last direction, and so finishes a quadratic in `n` searches with a few vectors of memory.

    It needs accurate line searches, and is slow if curvatures differ widely. It remembers the steps since a restart.
    """

    name = "conjugate_gradient"

    line_search: str = line_search_option("strict_wolfe")

    def direction(self, state: DescentState[int]) -> Vector | None:
        last, steps = state.move, state.memory or 0
        if last is None or not 0 < steps < len(state.x) or not np.array_equal(last.before.held, state.here.held):
            return None
        gradient, old = state.here.free_gradient, last.before.free_gradient
        uphill = state.metric * gradient
        if abs(uphill @ old) > _MOST_OVERLAP * (uphill @ gradient):
            return None
        return np.asarray((uphill @ gradient) / (old @ (state.metric * old)) * last.direction - uphill)

    def remember(self, state: DescentState[int], move: Move) -> int:
        return (state.memory or 0) + 1
