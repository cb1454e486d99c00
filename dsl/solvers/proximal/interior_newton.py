"""Newton's method for a subproblem that has no value unless its slacks are positive."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.problems.interface import Problem, Vector
from dsl.solvers.proximal.subproblem import Pull
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.descent import DescentState
from dsl.solvers.unconstrained.newton import Newton, newton_step

_MOST_USED = 0.99  # the share of a slack that one step may take
_AIMED_USE = 0.9
_MOST_STIFFENINGS = 12
_SETTLED_UNKNOWNS, _SETTLED_SLACKS = 1e-11, 1e-3  # relative steps; a tiny slack has few digits


@dataclass(frozen=True, kw_only=True)
class InteriorNewton(Newton):
    """A barrier curves far more near 0 than where it stands, so Newton's step overshoots.

    To shorten the whole step would let one slack hold up all the others. Instead each slack that is overdrawn gets the
    curvature with which the same force would leave some of it, and the step is solved again.
    """

    barrier: Pull

    def direction(self, state: DescentState[None]) -> Vector | None:
        here, rows = state.here, self.barrier.rows
        hessian, slacks = here.problem.hessian(here.x), self.barrier.values(here.x)
        curvatures, added = self.barrier.terms(here.x)[2], np.zeros(len(slacks))
        for _ in range(_MOST_STIFFENINGS):
            step = newton_step(here, hessian + rows.T @ sparse.diags_array(added) @ rows if added.any() else hessian)
            if step is None:
                return None
            if (used := -(rows @ step) / slacks).max(initial=0) <= _MOST_USED:
                return step
            shortened = step * _MOST_USED / used.max()
            added = np.where(used > _AIMED_USE, (curvatures + added) * used / _AIMED_USE - curvatures, added)
        return np.asarray(shortened)

    def terminate(self, problem: Problem, state: DescentState[None]) -> Stop | None:
        """Rounding in a tiny slack leaves a slope that no step can remove, so a negligible step ends it too."""
        if state.move:
            move = state.x - state.move.before.x
            is_settled = (abs(move) <= _SETTLED_UNKNOWNS * state.here.sizes).all()
            if is_settled and (abs(self.barrier.rows @ move) <= _SETTLED_SLACKS * self.barrier.values(state.x)).all():
                return Stop()
        return super().terminate(problem, state)
