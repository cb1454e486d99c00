"""This module computes Newton's step for the primal-dual equations of a barrier problem, with inertia correction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsl.linalg.kkt_system import KktSystem
from dsl.problems.interface import Vector
from dsl.solvers.constrained.interior_point.barrier_problem import BarrierPoint

_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e30
_LEAST_DIAGONAL = 1e-30  # of a slack without bounds


@dataclass(frozen=True)
class NewtonSystem:
    """A NewtonSystem is the factorised primal-dual system at one iterate, valid until its `kkt` is factorised again."""

    iterate: BarrierPoint
    kkt: KktSystem
    shift: float
    """The multiple of the identity that had to be added to the Hessian to correct the inertia."""
    dual_diagonal: Vector

    @staticmethod
    def at(
        iterate: BarrierPoint, multipliers: Vector, bound_multipliers: Vector, kkt: KktSystem | None, last_shift: float
    ) -> NewtonSystem | None:
        """Returns the system at an iterate, shifted until its inertia is correct; or `None` if no shift does that."""
        barrier, point, n = iterate.barrier, iterate.point, iterate.barrier.unknowns
        columns, rows = (barrier.units * barrier.is_variable)[:n], 1 / barrier.units[n:]
        hessian, jacobian = (
            barrier.problem.hessian(point.x, multipliers * rows * barrier.objective_unit),
            point.jacobian,
        )
        if not (kkt and kkt.has_pattern_of(hessian, jacobian)):
            kkt = KktSystem(hessian, jacobian)
        hessian_entries = _scaled_entries(hessian, columns / barrier.objective_unit, columns)
        hessian_entries[~np.isfinite(hessian_entries)] = 0  # x^1.5 has a slope at 0, but no curvature
        jacobian_entries = _scaled_entries(jacobian, rows, columns)
        primal_diagonal = barrier.sum_by_variable(bound_multipliers / iterate.distances) + ~barrier.is_variable
        shift = 0.0
        while shift < _MOST_SHIFT:
            dual_diagonal = barrier.is_variable[n:] / (primal_diagonal[n:] + shift + _LEAST_DIAGONAL)
            if kkt.factorise(hessian_entries, jacobian_entries, primal_diagonal[:n] + shift, dual_diagonal):
                return NewtonSystem(iterate, kkt, shift, dual_diagonal)
            if last_shift:
                shift = 8 * shift if shift else max(last_shift / 3, _LEAST_SHIFT)
            else:
                shift = 100 * shift if shift else _FIRST_SHIFT
        return None

    def step(self, gradient: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        """Returns the steps of the variables and the multipliers that would remove a gradient and residuals.

        The slacks are eliminated from the system.
        """
        barrier, n = self.iterate.barrier, self.iterate.barrier.unknowns
        solution = self.kkt.solve(-np.concatenate([gradient[:n], residuals + self.dual_diagonal * gradient[n:]]))
        step, multiplier_step = solution[:n], solution[n:]
        # Of the two formulas for a slack's step, each loses its digits where the other keeps them.
        by_gradient = self.dual_diagonal * (multiplier_step - gradient[n:])
        by_equation = residuals + self.iterate.point.jacobian @ (step * barrier.units[:n]) / barrier.units[n:]
        return np.concatenate([step, np.where(self.dual_diagonal > 1, by_equation, by_gradient)]), multiplier_step


def _scaled_entries(matrix: sparse.csr_array, rows: Vector, columns: Vector) -> Vector:
    return np.asarray(matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices])
