"""A point in the box of bounds, and comparisons of two that still hold when their objectives agree to rounding."""

from functools import cached_property

import numpy as np

from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point

_ROUNDING = 1e-12  # of an objective, which may be a sum of a million terms
_NEAR_A_BOUND = 1e-6
_REACH_OF_A_SLOPE = 1e-3
_SHORT_MOVE = 1e-6


class Position(Point):
    def moved_to(self, x: Vector) -> "Position":
        """To the nearest point inside the bounds."""
        return Position(self.problem, self.problem.clipped(x))

    @cached_property
    def finite_gradient(self) -> Vector:
        """With 0 for an infinite slope that only presses on a bound, as that of `sqrt(x)` does at 0."""
        if not (is_infinite := np.isinf(self.gradient)).any():
            return self.gradient
        return np.where(is_infinite & (self.room(-self.gradient) == 0), 0, self.gradient)

    @cached_property
    def is_usable(self) -> bool:
        """Whether the objective is finite, and so is the change that its slopes predict."""
        return bool(np.isfinite(self.objective + abs(self.finite_gradient) @ self.sizes))

    def room(self, direction: Vector) -> Vector:
        """How far each unknown is from the bound that it is heading for."""
        return np.where(direction > 0, self.problem.upper - self.x, self.x - self.problem.lower)

    @cached_property
    def held(self) -> Mask:
        """The unknowns that the slope presses against a bound.

        Those that are very near one count too, or a descent could jam in ever shorter steps towards it. The gentler the
        slope, the nearer they must be, since the minimum may lie just inside.
        """
        reach = np.fmin(_REACH_OF_A_SLOPE * abs(self.gradient) / self.slope_scales, _NEAR_A_BOUND)
        return np.asarray((self.gradient != 0) & (self._scaled_room(-self.gradient) <= reach) | self._is_fixed)

    @property
    def _is_fixed(self) -> Mask:
        return np.equal(self.problem.lower, self.problem.upper)

    def _scaled_room(self, direction: Vector) -> Vector:
        widths = np.where(self._is_fixed, 1, self.problem.upper - self.problem.lower)
        return np.asarray(self.room(direction) / np.minimum(self.sizes, widths))

    @cached_property
    def free_gradient(self) -> Vector:
        return np.where(self.held, 0, self.gradient)

    @cached_property
    def onto_bounds(self) -> Vector:
        """The move that puts the held unknowns exactly on their bounds."""
        return np.where(self.held, -np.sign(self.gradient) * self.room(-self.gradient), 0)

    def residual(self, slopes: Vector) -> float:
        """0 where these slopes are stationary. Unlike the final check, it tells near a bound from on it."""
        return float(np.minimum(abs(slopes) / self.slope_scales, self._scaled_room(-slopes)).max())

    def step_of_own_size(self, direction: Vector) -> float:
        """The multiple of a direction that changes some unknown by its own size, and none by more."""
        return float(1 / (abs(direction) / self.sizes).max())

    def gradient_step(self, metric: Vector) -> float:
        """Likewise along the gradient; or 1 if there is none."""
        return step if 0 < (step := self.step_of_own_size(metric * self.finite_gradient)) < np.inf else 1.0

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

        Values place a minimum to only half the digits. Where they are level, the trapezoid rule on the slopes decides.
        """
        if not np.isfinite(other.objective):
            return np.inf
        if self.is_level_with(other) and self.is_usable and other.is_usable:
            return float((self.finite_gradient + other.finite_gradient) @ (other.x - self.x)) / 2
        return other.objective - self.objective
