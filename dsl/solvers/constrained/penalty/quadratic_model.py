"""The quasi-Newton direction for an augmented Lagrangian. It takes many cheap products, to save runs."""

from dataclasses import dataclass

import numpy as np

from dsl.linalg.conjugate_gradients import conjugate_gradients
from dsl.problems.interface import Mask, Vector
from dsl.solvers.constrained.damped_bfgs import Curvature
from dsl.solvers.optimality import Point, excess

_MOST_ROUNDS = 30
_MOST_HALVINGS = 50
_SUFFICIENT_DECREASE = 1e-4
_ACCURACY = 1e-3  # the share of the first slope that may remain


@dataclass(frozen=True)
class PenalisedModel:
    """A quadratic model of the Lagrangian, plus the penalties of the linearised constraints."""

    point: Point
    curvature: Curvature
    multipliers: Vector
    penalties: Vector

    def minimum(self, radius: float) -> Vector:
        """The step to it, inside the bounds and the radius, by projected Newton-CG."""
        point, problem = self.point, self.point.problem
        down = np.maximum(problem.lower - point.x, -radius * point.sizes)
        up = np.minimum(problem.upper - point.x, radius * point.sizes)
        step, target = np.zeros(len(point.x)), None
        for _ in range(_MOST_ROUNDS):
            pulls = self.penalties * self._excess(step)
            gradient = point.gradient + self.curvature @ step + pulls @ point.jacobian
            is_free = ~(((step <= down) & (gradient >= 0)) | ((step >= up) & (gradient <= 0)))
            slope = float(np.linalg.norm((gradient * point.sizes)[is_free]))
            target = _ACCURACY * slope if target is None else target
            if slope <= target:
                break
            direction = self._newton_direction(gradient, is_free, pulls != 0)
            if (lower := self._search(step, direction, gradient, down, up)) is None:
                break
            step = lower
        return step

    def _excess(self, step: Vector) -> Vector:
        point = self.point
        return excess(point.problem, point.constraints + self.multipliers / self.penalties + point.jacobian @ step)

    def _newton_direction(self, gradient: Vector, is_free: Mask, is_pulling: Mask) -> Vector:
        problem, curvature, free = self.point.problem, self.curvature, np.flatnonzero(is_free)
        active = np.flatnonzero(is_pulling | (problem.constraint_lower == problem.constraint_upper))
        rows = np.sqrt(self.penalties[active])[:, np.newaxis] * self.point.jacobian[active][:, free].toarray()
        block = Curvature(curvature.diagonal[free], curvature.gains[:, free], curvature.losses[:, free])
        # The preconditioner inverts the diagonal and the penalties exactly, so stiff penalties cost no iterations.
        units = block.diagonal**-0.5
        _, singular, axes = np.linalg.svd(rows * units, full_matrices=False)
        shares = singular**2 / (1 + singular**2 * (1 + 1e-12))

        def precondition(residual: Vector) -> Vector:
            scaled = units * residual
            return np.asarray(units * (scaled - (shares * (axes @ scaled)) @ axes))

        direction = np.zeros(len(gradient))
        direction[free] = conjugate_gradients(
            lambda v: block @ v + (rows @ v) @ rows, precondition, gradient[free], _ACCURACY
        )
        return direction

    def _search(self, step: Vector, direction: Vector, gradient: Vector, down: Vector, up: Vector) -> Vector | None:
        """Along the projection of a ray. The change is summed from small terms, which do not cancel."""
        before = self._excess(step)
        for halvings in range(_MOST_HALVINGS):
            trial = np.clip(step + direction / 2**halvings, down, up)
            move, after = trial - step, self._excess(trial)
            slope, along = gradient @ move, self.point.jacobian @ move
            is_one_piece = before * after > 0
            bends = np.where(is_one_piece, along**2, after**2 - before**2 - 2 * before * along)
            change = slope + (move @ (self.curvature @ move) + self.penalties @ bends) / 2
            if slope < 0 and change <= _SUFFICIENT_DECREASE * slope:
                return np.asarray(trial)
        return None
