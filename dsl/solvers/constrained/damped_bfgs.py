"""A BFGS estimate of the Lagrangian's Hessian, for problems in which the exact one costs a run for each unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.optimality import Point
from dsl.solvers.unconstrained.bounded_point import Position
from dsl.solvers.unconstrained.scaling import natural_metric

_DAMPING = 0.2  # the least share of the estimated curvature along a move that survives an update
_MOST_SECANTS, _FEWEST_SECANTS = 60, 5
_MOST_NUMBERS = 200_000  # in the moves that are remembered
_SHORTEST_MOVE = 1e-11  # of an unknown's size; over less, a change of slope is rounding


@dataclass(frozen=True)
class Curvature:
    """`diag(diagonal) + gainsᵀ·gains - lossesᵀ·losses`, which is positive definite."""

    diagonal: Vector
    gains: Vector
    losses: Vector
    secants: tuple[tuple[Vector, Vector], ...] = ()
    """Moves `s` and their changes of slope `y`, the oldest first."""

    @staticmethod
    def at_start(point: Point) -> Curvature:
        """Such that a free step changes some unknown by its own size."""
        here = Position(point.problem, point.x)
        metric, none = natural_metric(here), np.empty((0, len(point.x)))
        return Curvature(1 / (here.gradient_step(metric) * metric), none, none)

    def __matmul__(self, vector: Vector) -> Vector:
        return self.diagonal * vector + (self.gains @ vector) @ self.gains - (self.losses @ vector) @ self.losses

    def matrix(self) -> Vector:
        return np.diag(self.diagonal) + self.gains.T @ self.gains - self.losses.T @ self.losses

    def after(self, before: Point, after: Point, multipliers: Vector) -> Curvature:
        """Updated by a move, with Powell's damping where the Lagrangian curves too little or downwards."""
        s, y = after.x - before.x, after.lagrangian_gradient(multipliers) - before.lagrangian_gradient(multipliers)
        # The slopes of unknowns that stay on their bounds would only spoil the scale of the others.
        y = np.where(s != 0, y, 0)
        expected = self @ s
        estimated, met = float(s @ expected), float(s @ y)
        if abs(s / before.sizes).max() < _SHORTEST_MOVE or not estimated > 0 or not np.isfinite(y).all():
            return self
        if met < _DAMPING * estimated and (self.secants or met <= 0):
            share = (1 - _DAMPING) * estimated / (estimated - met)
            y = share * y + (1 - share) * expected
        # The geometric mean of the two usual scales, neither of which is safe beside negative curvature.
        scale = np.sqrt((y @ (y / self.diagonal)) / (s @ (s * self.diagonal)))
        memory = int(np.clip(_MOST_NUMBERS // len(s), _FEWEST_SECANTS, _MOST_SECANTS))
        return _unrolled(scale * self.diagonal, (*self.secants, (s, y))[-memory:])


def _unrolled(diagonal: Vector, secants: tuple[tuple[Vector, Vector], ...]) -> Curvature:
    gains, losses = np.zeros((2, len(secants), len(diagonal)))
    for k, (s, y) in enumerate(secants):
        expected = Curvature(diagonal, gains[:k], losses[:k]) @ s
        if s @ expected > 0 and s @ y > 0:  # which only rounding can spoil
            gains[k], losses[k] = y / np.sqrt(s @ y), expected / np.sqrt(s @ expected)
    return Curvature(diagonal, gains, losses, secants)


def first_curvature(point: Point) -> Curvature | None:
    """`None` where the exact Hessian is cheap."""
    return Curvature.at_start(point) if point.problem.structure.needs_runs else None
