"""This module builds and solves the convex quadratic subproblem of an SQP step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.quadratic_program import QuadraticProgram
from dsl.linalg.sparse_cholesky import cholesky, shifted_cholesky, without_dense_rows
from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point, largest_per_constraint

_LEAST_CURVATURE = 1e-12
_STIFF = 1e6
_BLOCKED_WEIGHT = 1e-4  # a slope that only presses on a bound counts for this much
_AUGMENTATIONS = (4.0, 1e2, 1e4)  # times the largest curvature, which the first must already outweigh


@dataclass(frozen=True)
class SubproblemSolution:
    """A SubproblemSolution holds an SQP step, its multipliers, and the bounds that it makes active."""

    step: Vector
    multipliers: Vector
    """The multipliers of the quadratic program, which the merit function's weights must exceed."""
    estimates: Vector
    """The multipliers of the problem itself, without what the added curvature contributed."""
    active_bounds: Mask
    """The unknowns that end on their bounds."""


class Subproblem:
    """A Subproblem is the convex quadratic program that models a problem near one point.

    It is solved with unknowns in units of their sizes, and with an objective and rows of size 1.
    """

    def __init__(
        self, point: Point, hessian: sparse.csr_array, multipliers: Vector, active_bounds: Mask, radius: float
    ) -> None:
        """Scales the subproblem, where `multipliers` and `active_bounds` predict the active set."""
        problem, sizes = point.problem, point.sizes
        self.point = point
        columns = sparse.diags_array(point.inexact_sizes)  # a fixed unknown must not set the scale of its rows
        jacobian = point.jacobian @ columns
        lengths = largest_per_constraint(problem, _row_maxima(jacobian))
        self.row_sizes = np.where(lengths > 0, np.maximum(lengths, 1e-6 * abs(point.excess)), abs(point.constraints))
        self.row_sizes[self.row_sizes == 0] = 1
        self._is_equality = problem.constraint_lower == problem.constraint_upper

        hessian = columns @ hessian @ columns
        hessian.data[~np.isfinite(hessian.data)] = 0  # x^1.5 has a slope at 0, but no curvature
        curvatures = _row_maxima(hessian)
        infeasibility = min(abs(point.excess / self.row_sizes).max(initial=0), 1)
        least = 1e-6 * curvatures.max() * max(infeasibility, 1e-12)
        slopes = abs(point.gradient * point.inexact_sizes)
        slopes[active_bounds & (point.projected(point.gradient) == 0)] *= _BLOCKED_WEIGHT
        self.objective_size = max(slopes.max(), least) or 1.0
        # A stiff unknown gets a shorter unit, or the shift and the accuracy that suit it would swamp the others.
        shrinking = 1 / np.sqrt(np.maximum(curvatures / (_STIFF * self.objective_size), 1))
        columns, self._units = sparse.diags_array(shrinking), sizes * shrinking
        self._gradient = point.gradient * point.inexact_sizes * shrinking / self.objective_size
        self._jacobian = sparse.csr_array(sparse.diags_array(1 / self.row_sizes) @ jacobian @ columns)
        is_active = self._is_equality | (multipliers != 0)
        self._active_rows = without_dense_rows(sparse.diags_array(is_active * 1.0) @ self._jacobian)
        hessian = columns @ hessian @ columns / self.objective_size
        self._hessian, self._augmentation = self._convexified(hessian, active_bounds)

        self._step_lower = (problem.lower - point.x) / self._units
        self._step_upper = (problem.upper - point.x) / self._units
        self.radius = radius

    def _convexified(self, hessian: sparse.sparray, active_bounds: Mask) -> tuple[sparse.sparray, float]:
        """Returns a positive definite Hessian, and the multiple of the active normals' `AᵀA` that was added to it.

        Near a minimum the Hessian is positive only along the active constraints. Curvature that is added across them
        leaves the step as it is, so Newton's convergence survives. Only if that is not enough is every direction
        shifted.
        """
        largest = abs(hessian.data).max(initial=0)
        least, identity = _LEAST_CURVATURE * max(largest, 1), sparse.eye_array(len(active_bounds))
        if cholesky(hessian, least):
            return hessian + least * identity, 0.0
        normal_matrix = self._active_rows.T @ self._active_rows + sparse.diags_array(active_bounds * 1.0)
        for augmentation in (largest * factor for factor in _AUGMENTATIONS):
            if cholesky(hessian + augmentation * normal_matrix, least):
                return hessian + augmentation * normal_matrix + least * identity, augmentation
        augmentation = largest * _AUGMENTATIONS[0]
        hessian = hessian + augmentation * normal_matrix
        # In proportion to each unknown's own curvature or slope, so that a steep one does not hold the others back.
        widest = np.maximum(_row_maxima(hessian), least)
        curvatures = _row_maxima(hessian.power(2) @ sparse.diags_array(1 / widest))
        weights = np.maximum(curvatures, abs(self._gradient)) + least
        scaling = sparse.diags_array(weights**-0.5)
        shift, _ = shifted_cholesky(scaling @ hessian @ scaling, _LEAST_CURVATURE)
        return hessian + sparse.diags_array(shift * weights), augmentation

    def solve(
        self, constraints: Vector, penalties: Vector | None = None, objective: bool = True
    ) -> SubproblemSolution | None:
        """Returns the step with the constraints linearised from the given values, or `None` if they cannot be met.

        With `penalties`, they may be violated at that cost. Without the `objective`, the step only seeks feasibility.
        """
        problem, size, rows = self.point.problem, len(self._gradient), len(constraints)
        lower, upper = (
            (x - constraints) / self.row_sizes for x in (problem.constraint_lower, problem.constraint_upper)
        )
        hessian, gradient = self._hessian, self._gradient
        if not objective:
            hessian, gradient = 1e-9 * sparse.eye_array(size), np.zeros(size)
        reach = self.radius * self.point.sizes / self._units
        matrix, low, high = self._jacobian, np.maximum(self._step_lower, -reach), np.minimum(self._step_upper, reach)
        if penalties is not None:
            costs, elastic = penalties * self.row_sizes / self.objective_size, sparse.eye_array(rows)
            hessian = sparse.block_diag([hessian, sparse.csr_array((2 * rows, 2 * rows))])
            gradient, matrix = np.r_[gradient, costs, costs], sparse.hstack([matrix, elastic, -elastic], "csr")
            low, high = np.r_[low, np.zeros(2 * rows)], np.r_[high, np.full(2 * rows, np.inf)]
        found = QuadraticProgram(hessian, gradient, matrix, (lower, upper), (low, high)).solve()
        if not found.is_accurate:
            return None
        step, multipliers, bound_multipliers = found.x[:size], found.multipliers, found.bound_multipliers[:size]

        # An interior point leaves every slack and every multiplier a little above 0. The smaller of the two is 0.
        at_lower, at_upper = -bound_multipliers > step - self._step_lower, bound_multipliers > self._step_upper - step
        step = np.clip(step, self._step_lower, self._step_upper)
        step = np.where(at_lower, self._step_lower, np.where(at_upper, self._step_upper, step))
        values = self._jacobian @ step
        is_active = self._is_equality | (-multipliers > values - lower) | (multipliers > upper - values)
        multipliers = np.where(is_active, multipliers, 0)
        estimates = np.where(is_active, multipliers + self._augmentation * (self._active_rows @ step), 0)
        estimates = np.where(self._is_equality | (estimates * multipliers > 0), estimates, 0)
        to_own_units = self.objective_size / self.row_sizes
        return SubproblemSolution(
            step * self._units,
            multipliers * to_own_units,
            estimates * to_own_units,
            at_lower | at_upper,
        )


def _row_maxima(matrix: sparse.sparray) -> Vector:
    return np.asarray(abs(matrix).max(axis=1).toarray().reshape(-1) if matrix.nnz else np.zeros(matrix.shape[0]))
