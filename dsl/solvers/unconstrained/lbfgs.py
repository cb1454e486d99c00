"""This module implements limited-memory BFGS, from a diagonal estimate that is updated as by Gilbert and Lemaréchal."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.descent import DescentMethod, DescentState, LineStep


@dataclass(frozen=True)
class History:
    """A History holds the latest secant pairs, and the diagonal inverse Hessian that they correct."""

    diagonal: Vector
    """The initial inverse Hessian of the two-loop recursion. It learns the units of the unknowns."""
    secants: tuple[tuple[Vector, Vector, float], ...]
    """`s`, `y` and `sᵀy`, the oldest first."""


@dataclass(frozen=True, kw_only=True)
class Lbfgs(DescentMethod[History]):
    """The Lbfgs solver finds a BFGS direction from the latest secant pairs, by the two-loop recursion.

    It suits large smooth problems with bounds, as time and memory grow as `n`. It is slow where the Hessian is nearly
    singular.
    """

    name = "lbfgs"
    takes_unit_steps = True

    memory: int = 10
    """How many of the latest secant pairs are kept."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.memory >= 1, "memory", "1 or more")

    def direction(self, state: DescentState[History]) -> Vector | None:
        """Returns the quasi-Newton direction by the two-loop recursion, or `None` before the first secant pair."""
        if (history := state.memory) is None:
            return None
        direction, alphas = -state.here.free_gradient, []
        for s, y, curvature in reversed(history.secants):
            alphas.append(s @ direction / curvature)
            direction -= alphas[-1] * y
        direction *= history.diagonal
        for s, y, curvature in history.secants:
            direction += (alphas.pop() - y @ direction / curvature) * s
        return direction

    def updated_memory(self, state: DescentState[History], taken: LineStep) -> History | None:
        if (secant := taken.secant) is None:
            return state.memory
        (s, y), history = secant, state.memory or History(state.metric, ())
        secants = (*history.secants, (s, y, float(s @ y)))
        return History(_updated_diagonal(history.diagonal, s, y), secants[-self.memory :])


def _updated_diagonal(inverse: Vector, s: Vector, y: Vector) -> Vector:
    """Returns the diagonal inverse Hessian, rescaled to the secant and then given the diagonal of the BFGS update."""
    curvature = s @ y
    hessian = (y @ (inverse * y)) / curvature / inverse
    shares = hessian * s * s
    updated = hessian * (1 - shares / shares.sum()) + y * y / curvature
    return np.asarray(1 / np.where(updated > 0, updated, hessian))
