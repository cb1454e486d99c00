"""This module holds what the quasi-Newton methods share, which estimate a dense inverse Hessian `B`."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.descent import DescentMethod, DescentState, LineStep
from dsl.solvers.unconstrained.local_method import too_many_for_dense_matrix
from dsl.solvers.unconstrained.scaling import truncated_to_power_of_1000


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(DescentMethod[Vector]):
    """A QuasiNewton method searches along `-B·g`, and updates `B` to meet the secant equation after each step."""

    takes_unit_steps = True

    @abstractmethod
    def updated(self, inverse: Vector, s: Vector, y: Vector) -> Vector:
        """Returns an inverse Hessian that maps `y` to `s`. It stays positive definite, because `sᵀy > 0`."""

    def obstacle(self, problem: Problem) -> str:
        return super().obstacle(problem) or too_many_for_dense_matrix(problem)

    def direction(self, state: DescentState[Vector]) -> Vector | None:
        return None if state.memory is None else -(state.memory @ state.here.free_gradient)

    def updated_memory(self, state: DescentState[Vector], taken: LineStep) -> Vector | None:
        if (secant := taken.secant) is None:
            return state.memory
        s, y = secant
        if state.memory is None:
            scale = truncated_to_power_of_1000(s @ y / (y @ (state.metric * y)))
            return self.updated(np.diag(state.metric * scale), s, y)
        return self.updated(state.memory, s, y)
