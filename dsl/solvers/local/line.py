"""The path that a line search follows: a ray that bends along each bound that it meets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.local.position import Position

SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True)
class Trial:
    """A point of a line, with the objective's derivatives along it."""

    step: float
    position: Position
    heading: Vector
    """The direction, without the unknowns that have met a bound."""

    @cached_property
    def slope(self) -> float:
        return float(self.position.finite_gradient @ self.heading)

    @cached_property
    def curvature(self) -> float:
        return float(self.heading @ self.position.problem.hessian_vector(self.position.x, self.heading))


class Line:
    def __init__(self, origin: Position, direction: Vector) -> None:
        room = origin.room(direction)
        self.direction = np.where(room > 0, direction, 0)
        self.start = Trial(0.0, origin, self.direction)
        self._steps_to_bounds = np.divide(room, abs(self.direction), np.zeros_like(room), where=self.direction != 0)
        # A little over, or rounding could leave the last unknown just short of its bound.
        self.longest_step = float(self._steps_to_bounds.max()) * (1 + 1e-12)

    @property
    def is_downhill(self) -> bool:
        return -np.inf < self.start.slope < 0

    def at(self, step: float) -> Trial:
        origin, step = self.start.position, min(step, self.longest_step)
        # The end of the path has the slope with which it is reached, which tells if a minimum was passed.
        is_moving = self._steps_to_bounds >= min(step, self.longest_step * (1 - 2e-12))
        return Trial(step, origin.moved_to(origin.x + step * self.direction), self.direction * is_moving)


def gains_enough(origin: Position, there: Position) -> bool:
    """Armijo's condition: the objective falls by a share of what its slope promises."""
    promised = min(float(origin.finite_gradient @ (there.x - origin.x)), 0)
    return there.is_usable and origin.rise_to(there) <= SUFFICIENT_DECREASE * promised
