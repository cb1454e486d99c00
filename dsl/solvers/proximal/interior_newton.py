"""This module implements Newton's method for a proximal subproblem that has no value unless its slacks are positive."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.problems.interface import Problem, Vector
from dsl.solvers.proximal.subproblem import ProximalTerm
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.descent import DescentState
from dsl.solvers.unconstrained.newton import Newton, newton_step

_MOST_USED = 0.99  # the share of a slack that one step may take
_AIMED_USE = 0.9
_MOST_RESOLVES = 12
_TINY_STEP, _TINY_SLACK_STEP = 1e-11, 1e-3  # relative steps; a tiny slack has few digits


@dataclass(frozen=True, kw_only=True)
class InteriorNewton(Newton):
    """The InteriorNewton solver takes Newton steps that leave a part of every slack.

    A barrier curves far more near 0 than at the current point, so Newton's step overshoots. To shorten the whole step
    would let one slack hold up all the others. Instead each slack that would be used up gets so much more curvature
    that some of it remains, and the step is solved again.
    """

    barrier: ProximalTerm

    def direction(self, state: DescentState[None]) -> Vector | None:
        here, rows = state.here, self.barrier.rows
        hessian, slacks = here.problem.hessian(here.x), self.barrier.values(here.x)
        curvatures, added = self.barrier.distances(here.x)[2], np.zeros(len(slacks))
        for _ in range(_MOST_RESOLVES):
            step = newton_step(here, hessian + rows.T @ sparse.diags_array(added) @ rows if added.any() else hessian)
            if step is None:
                return None
            if (used := -(rows @ step) / slacks).max(initial=0) <= _MOST_USED:
                return step
            shortened = step * _MOST_USED / used.max()
            added = np.where(used > _AIMED_USE, (curvatures + added) * used / _AIMED_USE - curvatures, added)
        return np.asarray(shortened)

    def terminate(self, problem: Problem, state: DescentState[None]) -> Stop | None:
        """Returns a stop also after a negligible step, as rounding in a tiny slack leaves a lasting gradient."""
        if state.last_step:
            displacement = state.x - state.last_step.before.x
            has_converged = (abs(displacement) <= _TINY_STEP * state.here.sizes).all()
            if (
                has_converged
                and (abs(self.barrier.rows @ displacement) <= _TINY_SLACK_STEP * self.barrier.values(state.x)).all()
            ):
                return Stop()
        return super().terminate(problem, state)
