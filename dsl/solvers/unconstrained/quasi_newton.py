"""Methods that build a dense estimate `B` of the inverse Hessian from gradients alone."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.descent import Descent, DescentState, Move
from dsl.solvers.unconstrained.local_method import too_many_for_a_matrix
from dsl.solvers.unconstrained.scaling import in_thousands


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(Descent[Vector]):
    takes_whole_steps = True

    @abstractmethod
    def updated(self, inverse: Vector, s: Vector, y: Vector) -> Vector:
        """An estimate that maps `y` to `s`. It stays positive definite, because `sᵀy > 0`."""

    def obstacle(self, problem: Problem) -> str:
        return super().obstacle(problem) or too_many_for_a_matrix(problem)

    def direction(self, state: DescentState[Vector]) -> Vector | None:
        return None if state.memory is None else -(state.memory @ state.here.free_gradient)

    def remember(self, state: DescentState[Vector], move: Move) -> Vector | None:
        if (secant := move.secant) is None:
            return state.memory
        s, y = secant
        if state.memory is None:
            return self.updated(np.diag(state.metric * in_thousands(s @ y / (y @ (state.metric * y)))), s, y)
        return self.updated(state.memory, s, y)
