"""A point in the box of bounds, and comparisons of two that still hold when their objectives agree to rounding."""

from functools import cached_property

import numpy as np

from dsl.runtime.problem import Mask, Vector
from dsl.solvers.optimality import Point

_ROUNDING = 1e-13  # of an objective, which may be a long sum
_SHORT_MOVE = 1e-6


class Position(Point):
    def moved_to(self, x: Vector) -> "Position":
        """To the nearest point inside the bounds."""
        return Position(self.problem, np.clip(x, self.problem.lower, self.problem.upper))

    @cached_property
    def finite_gradient(self) -> Vector:
        """With 0 for an infinite slope that only presses on a bound, as that of `sqrt(x)` does at 0."""
        if not (is_infinite := np.isinf(self.gradient)).any():
            return self.gradient
        return np.where(is_infinite & (self.room(-self.gradient) == 0), 0, self.gradient)

    @cached_property
    def is_usable(self) -> bool:
        return bool(
            np.isfinite(self.objective) and np.isfinite(self.finite_gradient).all() and np.isfinite(self.x).all()
        )

    def room(self, direction: Vector) -> Vector:
        """How far each unknown is from the bound that it is heading for."""
        return np.where(direction > 0, self.problem.upper - self.x, self.x - self.problem.lower)

    @cached_property
    def held(self) -> Mask:
        """The unknowns that the slope presses against a bound.

        Those that are very near one count too. Otherwise a descent can jam, in ever shorter steps towards it.
        """
        return (self.unopposed(self.gradient) != self.gradient) | (self.problem.lower == self.problem.upper)

    @cached_property
    def free_gradient(self) -> Vector:
        return np.where(self.held, 0, self.gradient)

    @cached_property
    def onto_bounds(self) -> Vector:
        """The move that puts the held unknowns exactly on their bounds."""
        return np.where(self.held, -np.sign(self.gradient) * self.room(-self.gradient), 0)

    def residual(self, slopes: Vector) -> float:
        """0 where these slopes are stationary. Unlike the final check, it tells near a bound from on it."""
        room = self.room(-slopes) / np.minimum(self.sizes, self.problem.upper - self.problem.lower)
        return float(np.fmin(abs(slopes) / self.slope_scales, np.nan_to_num(room, posinf=np.inf)).max())

    def step_of_own_size(self, direction: Vector) -> float:
        """The multiple of a direction that changes some unknown by its own size, and none by more."""
        return float(1 / (abs(direction) / self.sizes).max())

    def is_at(self, other: "Position") -> bool:
        return np.array_equal(self.x, other.x)

    def is_level_with(self, other: "Position") -> bool:
        """Whether rounding could account for the difference of the objectives."""
        gap = abs(other.objective - self.objective)
        if gap <= _ROUNDING * abs(self.objective):
            return True
        # An objective near 0 may be what is left of large terms, and then it has their rounding.
        return gap <= _ROUNDING * self.problem.steepness_at_start and bool(
            (abs(other.x - self.x) / self.sizes).max() <= _SHORT_MOVE * (abs(self.x) / self.sizes).max()
        )

    def rise_to(self, other: "Position") -> float:
        """How much higher the objective is there; infinite if it has no value.

        Values place a minimum to only half of the digits. Where they are level, the trapezoid rule on the slopes decides.
        """
        if not np.isfinite(other.objective):
            return np.inf
        if self.is_level_with(other) and self.is_usable and other.is_usable:
            return float((self.finite_gradient + other.finite_gradient) @ (other.x - self.x)) / 2
        return other.objective - self.objective
