"""The linear model of a fit's residuals, and the steps that are best for it inside the bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.runtime.problem import LeastSquares, Mask, Residuals, Vector

_RANK_TOLERANCE = 1e-14  # singular values this far below the largest are rounding
_RADIUS_TOLERANCE = 0.1
_LEAST_EFFECT = 1e-10


def column_norms(matrix: Vector) -> Vector:
    """With 1 for a zero column, so that they can be divided by."""
    norms = np.hypot.reduce(matrix, axis=0, initial=0)
    return np.where(norms > 0, norms, 1)


@dataclass(frozen=True)
class _Factors:
    """The singular value decomposition of the scaled Jacobian, without its null space."""

    left: Vector
    singular: Vector
    right: Vector

    @staticmethod
    def of(matrix: Vector) -> _Factors:
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        rank = np.count_nonzero(singular > _RANK_TOLERANCE * singular.max(initial=0))
        return _Factors(left[:, :rank], singular[:rank], right[:rank])

    def step(self, residuals: Vector, radius: float) -> Vector:
        """Minimise `‖residuals + matrix·d‖` for `‖d‖ <= radius`, by Moré's Newton iteration on the damping."""
        gradient, squares, damping = self.singular * (residuals @ self.left), self.singular**2, 0.0
        step = gradient / squares
        for _ in range(30):
            length = math.sqrt(step @ step)
            if not length > (1 + _RADIUS_TOLERANCE) * radius:
                break
            unit = step / length
            damping += (length / radius - 1) / (unit**2 / (squares + damping)).sum()
            step = gradient / (squares + damping)
        return np.asarray(-step @ self.right)


class LinearModel:
    """Steps are in search coordinates: an unknown itself, or its logarithm under `logscale`."""

    def __init__(self, problem: LeastSquares, at: Residuals, least_scale: Vector | float = 0.0) -> None:
        self.at = at
        self._problem = problem
        x, is_log = at.x, problem.logscale
        self.jacobian = at.jacobian * np.where(is_log, x, 1)
        self._down, self._up = (
            np.where(is_log, np.log(bound / x), bound - x) for bound in (problem.lower, problem.upper)
        )
        self.largest_norms = np.maximum(np.hypot.reduce(self.jacobian, axis=0, initial=0), least_scale)
        # An unknown with next to no effect would otherwise take such wild steps that the radius shrinks to nothing.
        sizes = np.where(is_log, 1, np.maximum(abs(x), problem.start_sizes))
        scale = np.maximum(self.largest_norms, _LEAST_EFFECT * (self.largest_norms * sizes).max() / sizes * (x != 0))
        self.scale = np.where(scale > 0, scale, 1)
        gradient = at.values @ self.jacobian
        self.free: Mask = ~(((self._down == 0) & (gradient >= 0)) | ((self._up == 0) & (gradient <= 0)))

    def _factors(self, free: Mask) -> _Factors:
        return _Factors.of(self.jacobian[:, free] / self.scale[free])

    @cached_property
    def _free_factors(self) -> _Factors:
        return self._factors(self.free)

    @cached_property
    def offset(self) -> float:
        """The length of that part of the residuals which the free unknowns could still remove."""
        return float(np.linalg.norm(self.at.values @ self._free_factors.left))

    @property
    def size(self) -> float:
        """The scaled length of a step that would about double the unknowns."""
        return self.length(np.where(self._problem.logscale, 1, self.at.x) * (self.largest_norms > 0))

    def length(self, step: Vector) -> float:
        return float(np.linalg.norm(step * self.scale))

    def decrease(self, step: Vector) -> float:
        change = self.jacobian @ step
        return float(-change @ (2 * self.at.values + change))

    def step(self, radius: float = math.inf) -> Vector:
        """An unknown that meets a bound stays there, and the others are solved for again."""
        step, free, factors = np.zeros(len(self.free)), self.free.copy(), self._free_factors
        while True:
            held = np.where(free, 0, step)
            remaining = radius * math.sqrt(max(1 - (self.length(held) / radius) ** 2, _RADIUS_TOLERANCE**2))
            aim = held.copy()
            aim[free] = factors.step(self.at.values + self.jacobian @ held, remaining) / self.scale[free]
            allowed = np.clip(aim, self._down, self._up)
            if not (allowed != aim).any() or np.isnan(aim).any():
                return aim
            fractions = np.where(allowed != aim, (allowed - step) / (aim - step), np.inf)
            first = fractions.argmin()
            step += fractions[first] * (aim - step)
            step[first], free[first] = allowed[first], False
            factors = self._factors(free)

    def moved(self, step: Vector) -> Vector:
        """The point after a step. One that reaches a bound lands on it exactly."""
        problem, x = self._problem, self.at.x
        inside = np.clip(np.where(problem.logscale, x * np.exp(step), x + step), problem.lower, problem.upper)
        return np.where(step <= self._down, problem.lower, np.where(step >= self._up, problem.upper, inside))
