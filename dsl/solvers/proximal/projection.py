"""This module projects a point onto a box, or onto a box that is cut by one linear constraint."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Problem, Vector

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Region:
    """A Region is the set of points with `lower <= x <= upper` and `least <= normal·x <= most`."""

    lower: Vector
    upper: Vector
    normal: Vector
    least: float = -np.inf
    most: float = np.inf

    @staticmethod
    def of(problem: Problem, x: Vector) -> Region:
        """Returns the feasible region of a problem that has at most one constraint, which is linear."""
        if not problem.constraint_names:
            return Region(problem.lower, problem.upper, np.zeros_like(x))
        # The constant term is read at 0, where no other term rounds it.
        normal, constant = problem.jacobian(x).toarray()[0], problem.constraints(np.zeros_like(x))[0]
        least, most = problem.constraint_lower[0] - constant, problem.constraint_upper[0] - constant
        return Region(problem.lower, problem.upper, normal, least, most)

    def project(self, point: Vector, metric: Vector) -> tuple[Vector, float]:
        """Returns the point of the region with the least `Σ (x - point)²/metric`, and the constraint's multiplier `ν`.

        That point is `clip(point - ν·metric·normal)`. If the box misses the constraint, it is the one that comes
        closest.
        """
        x, multiplier = self._project(point, metric)
        # The projection of a far point has that point's rounding errors.
        if abs(self._excess(x)) > _ROUNDING * (abs(self.normal) @ abs(x)):
            x = self._project(x, metric * ((self.lower < x) & (x < self.upper)))[0]
        return x, multiplier

    def _excess(self, x: Vector) -> float:
        value = float(self.normal @ x)
        return value - min(max(value, self.least), self.most)

    def _project(self, point: Vector, metric: Vector) -> tuple[Vector, float]:
        """Returns the projection by bisecting the breakpoints of `normal·x`, which is piecewise linear in `ν`."""
        x = np.clip(point, self.lower, self.upper)
        if not (excess := self._excess(x)):
            return x, 0.0
        sign, target = (1, self.most) if excess > 0 else (-1, self.least)
        direction = -sign * metric * self.normal

        def moved(distance: float) -> Vector:
            return np.clip(point + distance * direction, self.lower, self.upper)

        def remaining(distance: float) -> float:
            return sign * float(self.normal @ moved(distance) - target)

        with np.errstate(divide="ignore", invalid="ignore"):
            to_lower, to_upper = (self.lower - point) / direction, (self.upper - point) / direction
        enters, leaves = np.minimum(to_lower, to_upper), np.maximum(to_lower, to_upper)
        breakpoints = np.r_[enters, leaves]
        breakpoints = np.sort(np.r_[0, breakpoints[(breakpoints > 0) & (breakpoints < np.inf)]])
        distance = breakpoints[bisect_left(breakpoints, True, lo=1, key=lambda kink: remaining(kink) <= 0) - 1]
        if rate := abs(self.normal * direction) @ ((enters <= distance) & (distance < leaves)):
            distance += remaining(distance) / rate
        return moved(distance), sign * float(distance)
