"""This module adds to a `Point` what a descent within bounds needs: its active set, and comparisons beyond rounding."""

from functools import cached_property

import numpy as np

from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point

_ROUNDING = 1e-12  # of an objective, which may be a sum of a million terms
_NEAR_A_BOUND = 1e-6
_NEAR_PER_SLOPE = 1e-3
_SHORT_STEP = 1e-6


class BoundedPoint(Point):
    """A BoundedPoint is a `Point` that knows which bounds hold it, and how its objective compares with another's."""

    def moved_to(self, x: Vector) -> "BoundedPoint":
        """Returns the point of the same problem that is nearest to `x` inside the bounds."""
        return BoundedPoint(self.problem, self.problem.clipped(x))

    @cached_property
    def finite_gradient(self) -> Vector:
        """Returns the gradient with 0 for an infinite slope that only presses on a bound, as that of `sqrt(x)` at 0."""
        if not (is_infinite := np.isinf(self.gradient)).any():
            return self.gradient
        return np.where(is_infinite & (self.distance_to_bounds(-self.gradient) == 0), 0, self.gradient)

    @cached_property
    def is_usable(self) -> bool:
        """Returns whether the objective is finite, and so is the change that its gradient predicts."""
        return bool(np.isfinite(self.objective + abs(self.finite_gradient) @ self.sizes))

    def distance_to_bounds(self, direction: Vector) -> Vector:
        """Returns how far each unknown is from the bound towards which a direction takes it."""
        return np.where(direction > 0, self.problem.upper - self.x, self.x - self.problem.lower)

    @cached_property
    def is_held(self) -> Mask:
        """Returns which unknowns are fixed, or are pressed by the gradient against a bound.

        Those that are very near one count too, or a descent could jam in ever shorter steps towards it. The gentler the
        slope, the nearer they must be, since the minimum may lie just inside.
        """
        threshold = np.fmin(_NEAR_PER_SLOPE * abs(self.gradient) / self.gradient_scales, _NEAR_A_BOUND)
        is_near = self._scaled_distance_to_bounds(-self.gradient) <= threshold
        return np.asarray((self.gradient != 0) & is_near | self._is_fixed)

    @property
    def _is_fixed(self) -> Mask:
        return np.equal(self.problem.lower, self.problem.upper)

    def _scaled_distance_to_bounds(self, direction: Vector) -> Vector:
        widths = np.where(self._is_fixed, 1, self.problem.upper - self.problem.lower)
        return np.asarray(self.distance_to_bounds(direction) / np.minimum(self.sizes, widths))

    @cached_property
    def free_gradient(self) -> Vector:
        """Returns the gradient with 0 for each held unknown."""
        return np.where(self.is_held, 0, self.gradient)

    @cached_property
    def step_onto_bounds(self) -> Vector:
        """Returns the step that puts the held unknowns exactly on their bounds."""
        return np.where(self.is_held, -np.sign(self.gradient) * self.distance_to_bounds(-self.gradient), 0)

    def residual(self, gradient: Vector) -> float:
        """Returns the largest scaled entry of the projected gradient step, which is 0 at a stationary point.

        Unlike the final check, it tells a point near a bound from one on it.
        """
        return float(np.minimum(abs(gradient) / self.gradient_scales, self._scaled_distance_to_bounds(-gradient)).max())

    def unit_relative_step(self, direction: Vector) -> float:
        """Returns the multiple of a direction that changes some unknown by its own size, and none by more."""
        return float(1 / (abs(direction) / self.sizes).max())

    def gradient_step(self, metric: Vector) -> float:
        """Returns the `unit_relative_step` along the gradient in a metric, or 1 if the gradient is 0."""
        return step if 0 < (step := self.unit_relative_step(metric * self.finite_gradient)) < np.inf else 1.0

    def is_at(self, other: "BoundedPoint") -> bool:
        """Returns whether two points have exactly the same unknowns."""
        return np.array_equal(self.x, other.x)

    def ties_with(self, other: "BoundedPoint") -> bool:
        """Returns whether rounding could account for the difference of the two objectives."""
        gap = abs(other.objective - self.objective)
        if gap <= _ROUNDING * abs(self.objective):
            return True
        # An objective near 0 may be what is left of large terms, and then it has their rounding.
        return gap <= _ROUNDING * self.problem.steepness_at_start and bool(
            (abs(other.x - self.x) / self.sizes).max() <= _SHORT_STEP * (abs(self.x) / self.sizes).max()
        )

    def objective_change_to(self, other: "BoundedPoint") -> float:
        """Returns how much higher the objective is at another point, which is infinite if it has no value there.

        Values locate a minimum to only half the digits. Where they tie, the trapezoid rule on the gradients decides.
        """
        if not np.isfinite(other.objective):
            return np.inf
        if self.ties_with(other) and self.is_usable and other.is_usable:
            return float((self.finite_gradient + other.finite_gradient) @ (other.x - self.x)) / 2
        return other.objective - self.objective
