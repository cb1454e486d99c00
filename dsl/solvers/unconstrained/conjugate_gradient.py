"""This module implements the nonlinear conjugate gradient method of Fletcher and Reeves, with Powell's restart test."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.descent import DescentMethod, DescentState, LineStep
from dsl.solvers.unconstrained.line_search import line_search_option

_MOST_OVERLAP = 0.2  # on a quadratic, successive gradients are at right angles


@dataclass(frozen=True, kw_only=True)
class ConjugateGradient(DescentMethod[int]):
    """The ConjugateGradient solver adds a multiple of the last direction to the negative gradient.

    It finishes a quadratic in `n` searches, with a few vectors of storage. It needs accurate line searches, and is slow
    if curvatures differ widely. Its memory is the number of steps since a restart.
    """

    name = "conjugate_gradient"

    line_search: str = line_search_option("strict_wolfe")

    def direction(self, state: DescentState[int]) -> Vector | None:
        """Returns the Fletcher-Reeves direction, or `None` for a restart.

        It restarts after `n` steps, when the held unknowns change, and when two gradients are far from orthogonal.
        """
        last, steps = state.last_step, state.memory or 0
        if last is None or not 0 < steps < len(state.x) or not np.array_equal(last.before.is_held, state.here.is_held):
            return None
        gradient, old = state.here.free_gradient, last.before.free_gradient
        preconditioned = state.metric * gradient
        if abs(preconditioned @ old) > _MOST_OVERLAP * (preconditioned @ gradient):
            return None
        return np.asarray((preconditioned @ gradient) / (old @ (state.metric * old)) * last.direction - preconditioned)

    def updated_memory(self, state: DescentState[int], taken: LineStep) -> int:
        return (state.memory or 0) + 1
