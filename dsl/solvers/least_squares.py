"""What the methods that linearise the residuals have in common."""

from dataclasses import dataclass

import numpy as np

from dsl.runtime.problem import LeastSquares, Problem, Vector
from dsl.solvers.linear_model import LinearModel
from dsl.solvers.solver import Solver

_SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True)
class State:
    model: LinearModel
    radius: float
    """How far the model is trusted, in its scaled length. 0 once no step gains anything."""

    @property
    def x(self) -> Vector:
        return self.model.at.x

    @property
    def objective(self) -> float:
        return self.model.at.objective


@dataclass(frozen=True)
class Trial:
    model: LinearModel | None
    """At the new point, if that is accepted."""
    gain: float
    """The decrease of the objective, over the predicted one."""


@dataclass(frozen=True, kw_only=True)
class LeastSquaresSolver(Solver[LeastSquares, State]):
    tol: float = 1e-9
    """Stop when the part of the residuals that could still be removed is this fraction of them."""

    def obstacle(self, problem: Problem) -> str:
        if not isinstance(problem, LeastSquares):
            return "an objective that does not come from `observe`"
        if problem.integer.any():
            return f"the integer unknown `{problem.names[problem.integer.argmax()]}`"
        return "constraints" if problem.constraint_names else ""

    def init(self, problem: LeastSquares, x: Vector) -> State | None:
        at = problem.residuals(x)
        if not at.is_finite:
            return None
        model = LinearModel(problem, at)
        return State(model, model.size or float(np.linalg.norm(at.values)))

    def terminate(self, problem: LeastSquares, state: State) -> bool:
        at = state.model.at
        return not state.radius or state.model.offset <= max(self.tol * np.linalg.norm(at.values), 0.1 * at.noise)


def try_step(
    problem: LeastSquares, model: LinearModel, step: Vector, least_scale: Vector | float = 0.0
) -> Trial | None:
    """`None` if the step is too short to matter."""
    x, predicted = model.moved(step), model.decrease(step)
    if not predicted > 0 or np.array_equal(x, model.at.x) or model.length(step) < 1e-3 * model.at.noise:
        return None
    at = problem.residuals(x)
    if not at.is_finite:
        return Trial(None, -np.inf)
    new, actual = LinearModel(problem, at, least_scale), model.at.objective - at.objective
    if max(predicted, abs(actual)) <= model.at.objective_noise:
        # The objective is flat to its last digits long before the unknowns are settled, but the gradient is not.
        return Trial(new, 1.0) if new.offset < model.offset else Trial(None, 0.0)
    return Trial(new if actual > _SUFFICIENT_DECREASE * predicted else None, actual / predicted)
