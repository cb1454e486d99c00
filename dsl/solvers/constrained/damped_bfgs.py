"""This module estimates the Lagrangian's Hessian by damped BFGS, where the exact one costs a run for each unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.optimality import Point
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.scaling import diagonal_metric

_DAMPING = 0.2  # the least fraction of the estimated curvature along a step that survives an update
_MOST_SECANTS, _FEWEST_SECANTS = 60, 5
_MOST_NUMBERS = 200_000  # in the secant pairs that are kept
_SHORTEST_STEP = 1e-11  # of an unknown's size; over less, a change of slope is rounding


@dataclass(frozen=True)
class DampedBfgs:
    """A DampedBfgs is a positive definite limited-memory estimate of a Hessian.

    The matrix is `diag(diagonal) + addedᵀ·added - subtractedᵀ·subtracted`.
    """

    diagonal: Vector
    added: Vector
    subtracted: Vector
    secants: tuple[tuple[Vector, Vector], ...] = ()
    """The steps `s` and their changes of gradient `y`, the oldest first."""

    @staticmethod
    def at_start(point: Point) -> DampedBfgs:
        """Returns a diagonal estimate with which an unconstrained step changes some unknown by its own size."""
        here = BoundedPoint(point.problem, point.x)
        metric, none = diagonal_metric(here), np.empty((0, len(point.x)))
        return DampedBfgs(1 / (here.gradient_step(metric) * metric), none, none)

    def __matmul__(self, vector: Vector) -> Vector:
        added, subtracted = self.added, self.subtracted
        return self.diagonal * vector + (added @ vector) @ added - (subtracted @ vector) @ subtracted

    def matrix(self) -> Vector:
        """Returns the estimate as a dense matrix."""
        return np.diag(self.diagonal) + self.added.T @ self.added - self.subtracted.T @ self.subtracted

    def after(self, before: Point, after: Point, multipliers: Vector) -> DampedBfgs:
        """Returns the estimate after a step, with Powell's damping where the Lagrangian has too little curvature."""
        s, y = after.x - before.x, after.lagrangian_gradient(multipliers) - before.lagrangian_gradient(multipliers)
        # The slopes of unknowns that stay on their bounds would only spoil the scale of the others.
        y = np.where(s != 0, y, 0)
        expected = self @ s
        estimated, measured = float(s @ expected), float(s @ y)
        if abs(s / before.sizes).max() < _SHORTEST_STEP or not estimated > 0 or not np.isfinite(y).all():
            return self
        if measured < _DAMPING * estimated and (self.secants or measured <= 0):
            theta = (1 - _DAMPING) * estimated / (estimated - measured)
            y = theta * y + (1 - theta) * expected
        # The geometric mean of the two usual scales, neither of which is safe beside negative curvature.
        scale = np.sqrt((y @ (y / self.diagonal)) / (s @ (s * self.diagonal)))
        memory = int(np.clip(_MOST_NUMBERS // len(s), _FEWEST_SECANTS, _MOST_SECANTS))
        return _unrolled(scale * self.diagonal, (*self.secants, (s, y))[-memory:])


def _unrolled(diagonal: Vector, secants: tuple[tuple[Vector, Vector], ...]) -> DampedBfgs:
    added, subtracted = np.zeros((2, len(secants), len(diagonal)))
    for k, (s, y) in enumerate(secants):
        expected = DampedBfgs(diagonal, added[:k], subtracted[:k]) @ s
        if s @ expected > 0 and s @ y > 0:  # which only rounding can spoil
            added[k], subtracted[k] = y / np.sqrt(s @ y), expected / np.sqrt(s @ expected)
    return DampedBfgs(diagonal, added, subtracted, secants)


def initial_bfgs(point: Point) -> DampedBfgs | None:
    """Returns the first BFGS estimate, or `None` for a problem whose exact Hessian is cheap."""
    return DampedBfgs.at_start(point) if point.problem.structure.needs_runs else None
