"""The convex quadratic program that stands in for a problem near one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.quadratic_program import QuadraticProgram
from dsl.linalg.sparse_cholesky import cholesky, least_shift, short_rows
from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point, largest_over_time

_LEAST_CURVATURE = 1e-12
_STIFF = 1e6
_PRESSED = 1e-4  # a slope that only presses on a bound counts for this much
_STIFFENINGS = (4.0, 1e2, 1e4)  # times the largest curvature, which the first must already outweigh


@dataclass(frozen=True)
class Solution:
    step: Vector
    multipliers: Vector
    """Of the quadratic program, which the merit function must outweigh."""
    estimates: Vector
    """Of the problem itself: without what the added curvature contributed."""
    held: Mask
    """The unknowns that end on their bounds."""


class Subproblem:
    """It is solved with unknowns in units of their sizes, and with an objective and rows of size 1."""

    def __init__(self, point: Point, hessian: sparse.csr_array, multipliers: Vector, held: Mask, radius: float) -> None:
        """`multipliers` and `held` tell which constraints and bounds are expected to be active."""
        problem, sizes = point.problem, point.sizes
        self.point = point
        columns = sparse.diags_array(point.moves)  # a fixed unknown must not set the scale of its rows
        jacobian = point.jacobian @ columns
        lengths = largest_over_time(problem, _row_maxima(jacobian))
        self.row_sizes = np.where(lengths > 0, np.maximum(lengths, 1e-6 * abs(point.excess)), abs(point.constraints))
        self.row_sizes[self.row_sizes == 0] = 1
        self._is_equality = problem.constraint_lower == problem.constraint_upper

        hessian = columns @ hessian @ columns
        hessian.data[~np.isfinite(hessian.data)] = 0  # x^1.5 has a slope at 0, but no curvature
        curvatures = _row_maxima(hessian)
        infeasibility = min(abs(point.excess / self.row_sizes).max(initial=0), 1)
        least = 1e-6 * curvatures.max() * max(infeasibility, 1e-12)
        slopes = abs(point.gradient * point.moves)
        slopes[held & (point.projected(point.gradient) == 0)] *= _PRESSED
        self.objective_size = max(slopes.max(), least) or 1.0
        # A stiff unknown gets a shorter unit, or the shift and the accuracy that suit it would swamp the others.
        shrinking = 1 / np.sqrt(np.maximum(curvatures / (_STIFF * self.objective_size), 1))
        columns, self._units = sparse.diags_array(shrinking), sizes * shrinking
        self._gradient = point.gradient * point.moves * shrinking / self.objective_size
        self._jacobian = sparse.csr_array(sparse.diags_array(1 / self.row_sizes) @ jacobian @ columns)
        self._expected = short_rows(sparse.diags_array((self._is_equality | (multipliers != 0)) * 1.0) @ self._jacobian)
        self._hessian, self._stiffness = self._made_convex(columns @ hessian @ columns / self.objective_size, held)

        self._down, self._up = (problem.lower - point.x) / self._units, (problem.upper - point.x) / self._units
        self.radius = radius

    def _made_convex(self, hessian: sparse.sparray, held: Mask) -> tuple[sparse.sparray, float]:
        """Near a minimum the Hessian is positive only along the active constraints.

        Curvature that is added across them leaves the step as it is, so Newton's convergence survives. Only if that
        is not enough is every direction shifted.
        """
        largest = abs(hessian.data).max(initial=0)
        least, identity = _LEAST_CURVATURE * max(largest, 1), sparse.eye_array(len(held))
        if cholesky(hessian, least):
            return hessian + least * identity, 0.0
        across = self._expected.T @ self._expected + sparse.diags_array(held * 1.0)
        for stiffness in (largest * factor for factor in _STIFFENINGS):
            if cholesky(hessian + stiffness * across, least):
                return hessian + stiffness * across + least * identity, stiffness
        stiffness = largest * _STIFFENINGS[0]
        hessian = hessian + stiffness * across
        # In proportion to each unknown's own curvature or slope, so that a steep one does not hold the others back.
        widest = np.maximum(_row_maxima(hessian), least)
        shares = np.maximum(_row_maxima(hessian.power(2) @ sparse.diags_array(1 / widest)), abs(self._gradient)) + least
        scaling = sparse.diags_array(shares**-0.5)
        shift, _ = least_shift(scaling @ hessian @ scaling, _LEAST_CURVATURE)
        return hessian + sparse.diags_array(shift * shares), stiffness

    def solve(self, constraints: Vector, prices: Vector | None = None, objective: bool = True) -> Solution | None:
        """Linearised from the given values of the constraints. With `prices`, they may be broken at that cost.

        `None` if they cannot be met.
        """
        problem, size, rows = self.point.problem, len(self._gradient), len(constraints)
        lower, upper = (
            (x - constraints) / self.row_sizes for x in (problem.constraint_lower, problem.constraint_upper)
        )
        hessian, gradient = self._hessian, self._gradient
        if not objective:
            hessian, gradient = 1e-9 * sparse.eye_array(size), np.zeros(size)
        reach = self.radius * self.point.sizes / self._units
        matrix, low, high = self._jacobian, np.maximum(self._down, -reach), np.minimum(self._up, reach)
        if prices is not None:
            costs, elastic = prices * self.row_sizes / self.objective_size, sparse.eye_array(rows)
            hessian = sparse.block_diag([hessian, sparse.csr_array((2 * rows, 2 * rows))])
            gradient, matrix = np.r_[gradient, costs, costs], sparse.hstack([matrix, elastic, -elastic], "csr")
            low, high = np.r_[low, np.zeros(2 * rows)], np.r_[high, np.full(2 * rows, np.inf)]
        found = QuadraticProgram(hessian, gradient, matrix, (lower, upper), (low, high)).solve()
        if not found.is_accurate:
            return None
        step, multipliers, pressures = found.x[:size], found.multipliers, found.pressures[:size]

        # An interior point leaves every slack and every multiplier a little above 0. The smaller of the two is 0.
        held_low, held_high = -pressures > step - self._down, pressures > self._up - step
        step = np.where(held_low, self._down, np.where(held_high, self._up, np.clip(step, self._down, self._up)))
        values = self._jacobian @ step
        is_active = self._is_equality | (-multipliers > values - lower) | (multipliers > upper - values)
        multipliers = np.where(is_active, multipliers, 0)
        estimates = np.where(is_active, multipliers + self._stiffness * (self._expected @ step), 0)
        estimates = np.where(self._is_equality | (estimates * multipliers > 0), estimates, 0)
        to_own_units = self.objective_size / self.row_sizes
        return Solution(
            step * self._units,
            multipliers * to_own_units,
            estimates * to_own_units,
            held_low | held_high,
        )


def _row_maxima(matrix: sparse.sparray) -> Vector:
    return np.asarray(abs(matrix).max(axis=1).toarray().reshape(-1) if matrix.nnz else np.zeros(matrix.shape[0]))
