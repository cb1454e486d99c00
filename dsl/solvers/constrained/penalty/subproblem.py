"""This module defines the augmented Lagrangian, and a semismooth Newton-CG step that lowers it within bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.conjugate_gradients import conjugate_gradients
from dsl.linalg.sparse_cholesky import shifted_cholesky, without_dense_rows
from dsl.problems.interface import Vector
from dsl.solvers.constrained.damped_bfgs import DampedBfgs
from dsl.solvers.constrained.penalty.quadratic_model import QuadraticModel
from dsl.solvers.optimality import Point

FIRST_RADIUS = 10.0

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-12


@dataclass(frozen=True)
class AugmentedFunction:
    """An AugmentedFunction is the augmented Lagrangian `f + Σ (λ·s + ρ·s²/2)` for fixed multipliers and penalties.

    `s` is each constraint's residual. With `λ = 0` it is the quadratic penalty function.
    """

    multipliers: Vector
    penalties: Vector
    """`ρ` for each constraint, in the problem's own units."""

    def residuals(self, point: Point) -> Vector:
        """Returns `s`: each constraint's value less its slack variable, at the slack that minimises the function."""
        problem, shifted = point.problem, point.constraints + self.multipliers / self.penalties
        return point.constraints - np.clip(shifted, problem.constraint_lower, problem.constraint_upper)

    def next_multipliers(self, point: Point) -> Vector:
        """Returns the first-order update `λ + ρ·s`, under which the Lagrangian has this function's gradient."""
        problem, shifted = point.problem, point.constraints + self.multipliers / self.penalties
        is_inside = (problem.constraint_lower < shifted) & (shifted < problem.constraint_upper)
        return np.where(is_inside, 0, self.multipliers + self.penalties * self.residuals(point))

    def value(self, point: Point) -> float:
        """Returns the function's value at a point."""
        residuals = self.residuals(point)
        return point.objective + float(residuals @ (self.multipliers + self.penalties * residuals / 2))

    def gradient(self, point: Point) -> Vector:
        """Returns the function's gradient at a point."""
        return point.lagrangian_gradient(self.next_multipliers(point))


def newton_step(
    function: AugmentedFunction, point: Point, radius: float, bfgs: DampedBfgs | None
) -> tuple[Point, float] | None:
    """Returns a lower point by one projected Newton-CG step, with the radius for the next; or `None` if there is none.

    The radius, in units of the unknowns' sizes, limits a step where the function is flat. Bounds are kept by
    projection, not by penalty, because many models have no value beyond them. A `bfgs` estimate replaces the Hessian.
    """
    problem, gradient = point.problem, function.gradient(point)
    if bfgs:
        direction = QuadraticModel(point, bfgs, function.multipliers, function.penalties).minimise(radius)
    else:
        direction = _direction(function, point, gradient, radius)
    start, multipliers = function.value(point), function.next_multipliers(point)
    noise = 1e-15 * (
        abs(point.objective) + (abs(point.gradient) + abs(multipliers) @ point.absolute_jacobian) @ abs(point.x)
    )

    def gradient_norm(at: Point) -> float:
        return float(np.linalg.norm(at.projected(function.gradient(at)) * point.sizes))

    fraction = 1.0
    while fraction > _SHORTEST_STEP:
        trial = Point(problem, problem.clipped(point.x + fraction * direction))
        change, slope = function.value(trial) - start, gradient @ (trial.x - point.x)
        # Once the value is flat to its last digits, only the gradient can tell.
        is_lower = (
            gradient_norm(trial) < 0.9 * gradient_norm(point)
            if abs(change) <= noise
            else change <= _SUFFICIENT_DECREASE * min(float(slope), 0)
        )
        if is_lower and trial.is_finite:
            length = abs((trial.x - point.x) / point.sizes).max()
            return trial, min(4 * radius, 1e6) if fraction == 1 else max(radius / 4, min(radius, length))
        if abs(slope) <= noise and abs(change) <= noise:
            break
        fraction /= 2
    return None


def _direction(function: AugmentedFunction, point: Point, gradient: Vector, radius: float) -> Vector:
    problem, sizes, multipliers = point.problem, point.sizes, function.next_multipliers(point)
    columns, scaled_gradient = sparse.diags_array(sizes), gradient * sizes
    hessian = columns @ problem.hessian(point.x, multipliers) @ columns
    hessian.data[~np.isfinite(hessian.data)] = 0
    is_active = (multipliers != 0) | (problem.constraint_lower == problem.constraint_upper)
    rows = sparse.csr_array(sparse.diags_array(np.sqrt(function.penalties) * is_active) @ point.jacobian @ columns)

    # An unknown that is pressed towards a near bound goes straight there, and the rest get Newton's step.
    to_bound = np.where(gradient > 0, problem.lower, problem.upper) - point.x
    diagonal = np.maximum(hessian.diagonal() + rows.power(2).sum(axis=0), 0)
    is_held = (abs(to_bound) <= 1e-3 * sizes) & (abs(to_bound / sizes) * diagonal <= abs(scaled_gradient))
    direction, free = np.where(is_held, to_bound, 0), np.flatnonzero(~is_held)
    if not (steepest := abs(scaled_gradient[free]).max(initial=0)):
        return direction
    rows, damping = rows[:, free], steepest / radius
    hessian = sparse.csr_array(hessian)[free][:, free] + damping * sparse.eye_array(len(free))
    squared = without_dense_rows(rows)
    matrix = hessian + squared.T @ squared
    _, precondition = shifted_cholesky(matrix, 1e-15 * abs(matrix.data).max())
    accuracy = min(0.5, float(np.linalg.norm(scaled_gradient[free])) ** 0.5)  # as much as Newton's convergence needs
    step = conjugate_gradients(lambda v: hessian @ v + (rows @ v) @ rows, precondition, scaled_gradient[free], accuracy)
    direction[free] = step * sizes[free] * min(1, radius / abs(step).max())
    return direction
