"""The augmented Lagrangian, and the semismooth Newton-CG step that lowers it inside the bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.conjugate_gradients import conjugate_gradients
from dsl.linalg.sparse_cholesky import least_shift, short_rows
from dsl.problems.interface import Vector
from dsl.solvers.constrained.damped_bfgs import Curvature
from dsl.solvers.constrained.penalty.quadratic_model import PenalisedModel
from dsl.solvers.optimality import Point

FIRST_RADIUS = 10.0

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-12


@dataclass(frozen=True)
class Augmented:
    """`f + Σ (λ·s + ρ·s²/2)`, where `s` is each constraint's shortfall. With `λ = 0` it is the quadratic penalty."""

    multipliers: Vector
    penalties: Vector
    """`ρ` for each constraint, in the problem's own units."""

    def shortfall(self, point: Point) -> Vector:
        problem, shifted = point.problem, point.constraints + self.multipliers / self.penalties
        return point.constraints - np.clip(shifted, problem.constraint_lower, problem.constraint_upper)

    def estimates(self, point: Point) -> Vector:
        """The next multipliers. The Lagrangian's gradient under them is this function's."""
        problem, shifted = point.problem, point.constraints + self.multipliers / self.penalties
        is_inside = (problem.constraint_lower < shifted) & (shifted < problem.constraint_upper)
        return np.where(is_inside, 0, self.multipliers + self.penalties * self.shortfall(point))

    def value(self, point: Point) -> float:
        shortfall = self.shortfall(point)
        return point.objective + float(shortfall @ (self.multipliers + self.penalties * shortfall / 2))

    def gradient(self, point: Point) -> Vector:
        return point.lagrangian_gradient(self.estimates(point))


def newton_step(
    function: Augmented, point: Point, radius: float, curvature: Curvature | None
) -> tuple[Point, float] | None:
    """A lower point, and the radius for the next step; `None` if there is none.

    The radius, in units of the unknowns' sizes, limits a step where the function is flat. Bounds are kept by
    projection, not by penalty, because many models have no value beyond them. A `curvature` stands in for the Hessian.
    """
    problem, gradient = point.problem, function.gradient(point)
    if curvature:
        direction = PenalisedModel(point, curvature, function.multipliers, function.penalties).minimum(radius)
    else:
        direction = _direction(function, point, gradient, radius)
    start, estimates = function.value(point), function.estimates(point)
    noise = 1e-15 * (
        abs(point.objective) + (abs(point.gradient) + abs(estimates) @ point.absolute_jacobian) @ abs(point.x)
    )

    def steepness(at: Point) -> float:
        return float(np.linalg.norm(at.projected(function.gradient(at)) * point.sizes))

    fraction = 1.0
    while fraction > _SHORTEST_STEP:
        trial = Point(problem, problem.clipped(point.x + fraction * direction))
        change, slope = function.value(trial) - start, gradient @ (trial.x - point.x)
        # Once the value is flat to its last digits, only the gradient can tell.
        is_lower = (
            steepness(trial) < 0.9 * steepness(point)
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


def _direction(function: Augmented, point: Point, gradient: Vector, radius: float) -> Vector:
    problem, sizes, estimates = point.problem, point.sizes, function.estimates(point)
    columns, slopes = sparse.diags_array(sizes), gradient * sizes
    hessian = columns @ problem.hessian(point.x, estimates) @ columns
    hessian.data[~np.isfinite(hessian.data)] = 0
    is_active = (estimates != 0) | (problem.constraint_lower == problem.constraint_upper)
    rows = sparse.csr_array(sparse.diags_array(np.sqrt(function.penalties) * is_active) @ point.jacobian @ columns)

    # An unknown that is pressed towards a near bound goes straight there, and the rest get Newton's step.
    room = np.where(gradient > 0, problem.lower, problem.upper) - point.x
    stiffness = np.maximum(hessian.diagonal() + rows.power(2).sum(axis=0), 0)
    is_held = (abs(room) <= 1e-3 * sizes) & (abs(room / sizes) * stiffness <= abs(slopes))
    direction, free = np.where(is_held, room, 0), np.flatnonzero(~is_held)
    if not (steepest := abs(slopes[free]).max(initial=0)):
        return direction
    rows, damping = rows[:, free], steepest / radius
    hessian = sparse.csr_array(hessian)[free][:, free] + damping * sparse.eye_array(len(free))
    squared = short_rows(rows)
    matrix = hessian + squared.T @ squared
    _, precondition = least_shift(matrix, 1e-15 * abs(matrix.data).max())
    accuracy = min(0.5, float(np.linalg.norm(slopes[free])) ** 0.5)  # as much as Newton's convergence needs
    step = conjugate_gradients(lambda v: hessian @ v + (rows @ v) @ rows, precondition, slopes[free], accuracy)
    direction[free] = step * sizes[free] * min(1, radius / abs(step).max())
    return direction
