"""This module implements the Gauss-Newton method with a backtracking line search."""

from dataclasses import dataclass
from functools import partial

from dsl.problems.interface import LeastSquares
from dsl.solvers.least_squares.linearisation import LeastSquaresSolver, LinearModel, State, try_step


@dataclass(frozen=True, kw_only=True)
class GaussNewton(LeastSquaresSolver):
    """The GaussNewton solver halves the least-squares step of the linearised residuals until the objective falls.

    It is fast from a good start. Where the Jacobian is nearly singular its direction is poor, and it stalls.
    """

    name = "gauss_newton"
    is_second_order = True

    def step(self, problem: LeastSquares, state: State) -> State:
        fraction = 1.0
        while step := state.model.step(fraction=fraction):
            if model := try_step(problem, state.model, step, partial(LinearModel.of, problem)).model:
                return State.at(model, state.radius)
            fraction /= 2
        return State.at(state.model, 0.0)
