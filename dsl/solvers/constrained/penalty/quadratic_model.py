"""This module finds the quasi-Newton step for an augmented Lagrangian, by many cheap products in order to save runs."""

from dataclasses import dataclass

import numpy as np

from dsl.linalg.conjugate_gradients import conjugate_gradients
from dsl.problems.interface import Mask, Vector
from dsl.solvers.constrained.damped_bfgs import DampedBfgs
from dsl.solvers.optimality import Point, excess

_MOST_ROUNDS = 30
_MOST_HALVINGS = 50
_SUFFICIENT_DECREASE = 1e-4
_ACCURACY = 1e-3  # the share of the first slope that may remain


@dataclass(frozen=True)
class QuadraticModel:
    """A QuadraticModel is the BFGS model of the Lagrangian, plus the penalties of the linearised constraints."""

    point: Point
    bfgs: DampedBfgs
    multipliers: Vector
    penalties: Vector

    def minimise(self, radius: float) -> Vector:
        """Returns the step to the model's minimum inside the bounds and the radius, by projected Newton-CG."""
        point, problem = self.point, self.point.problem
        step_lower = np.maximum(problem.lower - point.x, -radius * point.sizes)
        step_upper = np.minimum(problem.upper - point.x, radius * point.sizes)
        step, target = np.zeros(len(point.x)), None
        for _ in range(_MOST_ROUNDS):
            multipliers = self.penalties * self._excess(step)
            gradient = point.gradient + self.bfgs @ step + multipliers @ point.jacobian
            is_free = ~(((step <= step_lower) & (gradient >= 0)) | ((step >= step_upper) & (gradient <= 0)))
            slope = float(np.linalg.norm((gradient * point.sizes)[is_free]))
            target = _ACCURACY * slope if target is None else target
            if slope <= target:
                break
            direction = self._newton_direction(gradient, is_free, multipliers != 0)
            if (lower := self._search(step, direction, gradient, step_lower, step_upper)) is None:
                break
            step = lower
        return step

    def _excess(self, step: Vector) -> Vector:
        point = self.point
        return excess(point.problem, point.constraints + self.multipliers / self.penalties + point.jacobian @ step)

    def _newton_direction(self, gradient: Vector, is_free: Mask, is_active: Mask) -> Vector:
        problem, bfgs, free = self.point.problem, self.bfgs, np.flatnonzero(is_free)
        active = np.flatnonzero(is_active | (problem.constraint_lower == problem.constraint_upper))
        rows = np.sqrt(self.penalties[active])[:, np.newaxis] * self.point.jacobian[active][:, free].toarray()
        block = DampedBfgs(bfgs.diagonal[free], bfgs.added[:, free], bfgs.subtracted[:, free])
        # The preconditioner inverts the diagonal and the penalties exactly, so stiff penalties cost no iterations.
        units = block.diagonal**-0.5
        _, singular, axes = np.linalg.svd(rows * units, full_matrices=False)
        factors = singular**2 / (1 + singular**2 * (1 + 1e-12))

        def precondition(residual: Vector) -> Vector:
            scaled = units * residual
            return np.asarray(units * (scaled - (factors * (axes @ scaled)) @ axes))

        direction = np.zeros(len(gradient))
        direction[free] = conjugate_gradients(
            lambda v: block @ v + (rows @ v) @ rows, precondition, gradient[free], _ACCURACY
        )
        return direction

    def _search(
        self, step: Vector, direction: Vector, gradient: Vector, step_lower: Vector, step_upper: Vector
    ) -> Vector | None:
        """Returns a lower step by backtracking along the projected direction, or `None` if there is none.

        The model's change is summed from small terms, which do not cancel.
        """
        before = self._excess(step)
        for halvings in range(_MOST_HALVINGS):
            trial = np.clip(step + direction / 2**halvings, step_lower, step_upper)
            move, after = trial - step, self._excess(trial)
            slope, along = gradient @ move, self.point.jacobian @ move
            is_one_piece = before * after > 0
            second_order = np.where(is_one_piece, along**2, after**2 - before**2 - 2 * before * along)
            change = slope + (move @ (self.bfgs @ move) + self.penalties @ second_order) / 2
            if slope < 0 and change <= _SUFFICIENT_DECREASE * slope:
                return np.asarray(trial)
        return None
