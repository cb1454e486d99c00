"""Newton's step for a barrier problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.kkt_system import KktSystem
from dsl.problems.interface import Vector
from dsl.solvers.constrained.interior_point.barrier_problem import Place

_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e30
_LIMP = 1e-30  # the stiffness of a slack without bounds


@dataclass(frozen=True)
class Linearisation:
    """The factorised system at one place. It is valid until the next one is made from the same `system`."""

    place: Place
    system: KktSystem
    shift: float
    """What had to be added to the curvature to make it positive."""
    compliance: Vector

    @staticmethod
    def at(
        place: Place, multipliers: Vector, pressures: Vector, system: KktSystem | None, last_shift: float
    ) -> Linearisation | None:
        barrier, point, n = place.barrier, place.point, place.barrier.unknowns
        columns, rows = (barrier.units * barrier.moves)[:n], 1 / barrier.units[n:]
        hessian, jacobian = (
            barrier.problem.hessian(point.x, multipliers * rows * barrier.objective_unit),
            point.jacobian,
        )
        if not (system and system.fits(hessian, jacobian)):
            system = KktSystem(hessian, jacobian)
        curvatures = _scaled_entries(hessian, columns / barrier.objective_unit, columns)
        curvatures[~np.isfinite(curvatures)] = 0  # x^1.5 has a slope at 0, but no curvature
        slopes = _scaled_entries(jacobian, rows, columns)
        stiffness, shift = barrier.by_variable(pressures / place.room) + ~barrier.moves, 0.0
        while shift < _MOST_SHIFT:
            compliance = barrier.moves[n:] / (stiffness[n:] + shift + _LIMP)
            if system.factorise(curvatures, slopes, stiffness[:n] + shift, compliance):
                return Linearisation(place, system, shift, compliance)
            if last_shift:
                shift = 8 * shift if shift else max(last_shift / 3, _LEAST_SHIFT)
            else:
                shift = 100 * shift if shift else _FIRST_SHIFT
        return None

    def step(self, slopes: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        """The changes of the variables and of the multipliers that would remove both. The slacks are eliminated."""
        barrier, n = self.place.barrier, self.place.barrier.unknowns
        solution = self.system.solve(-np.concatenate([slopes[:n], residuals + self.compliance * slopes[n:]]))
        move, change = solution[:n], solution[n:]
        # Of two ways to a slack's move, each loses its digits where the other keeps them.
        by_slope = self.compliance * (change - slopes[n:])
        by_equation = residuals + self.place.point.jacobian @ (move * barrier.units[:n]) / barrier.units[n:]
        return np.concatenate([move, np.where(self.compliance > 1, by_equation, by_slope)]), change


def _scaled_entries(matrix: sparse.csr_array, rows: Vector, columns: Vector) -> Vector:
    return np.asarray(matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices])
