"""Limited-memory BFGS, from a diagonal estimate that is updated as by Gilbert and Lemaréchal."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.descent import Descent, DescentState, Move


@dataclass(frozen=True)
class History:
    diagonal: Vector
    """The estimate of the inverse Hessian that the secants correct. It learns the units of the unknowns."""
    secants: tuple[tuple[Vector, Vector, float], ...]
    """`s`, `y` and `sᵀy`, the oldest first."""


@dataclass(frozen=True, kw_only=True)
class Lbfgs(Descent[History]):
    """Suits large smooth problems with bounds: time and memory grow as `n`. Slow where Hessians are near singular."""

    name = "lbfgs"
    takes_whole_steps = True

    memory: int = 10
    """How many of the latest moves it keeps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.memory >= 1, "memory", "1 or more")

    def direction(self, state: DescentState[History]) -> Vector | None:
        if (history := state.memory) is None:
            return None
        direction, shares = -state.here.free_gradient, []
        for s, y, curvature in reversed(history.secants):
            shares.append(s @ direction / curvature)
            direction -= shares[-1] * y
        direction *= history.diagonal
        for s, y, curvature in history.secants:
            direction += (shares.pop() - y @ direction / curvature) * s
        return direction

    def remember(self, state: DescentState[History], move: Move) -> History | None:
        if (secant := move.secant) is None:
            return state.memory
        (s, y), history = secant, state.memory or History(state.metric, ())
        secants = (*history.secants, (s, y, float(s @ y)))
        return History(_updated_diagonal(history.diagonal, s, y), secants[-self.memory :])


def _updated_diagonal(inverse: Vector, s: Vector, y: Vector) -> Vector:
    """Rescale to fit the secant, then keep the diagonal of the BFGS update of the Hessian."""
    curvature = s @ y
    hessian = (y @ (inverse * y)) / curvature / inverse
    shares = hessian * s * s
    updated = hessian * (1 - shares / shares.sum()) + y * y / curvature
    return np.asarray(1 / np.where(updated > 0, updated, hessian))
