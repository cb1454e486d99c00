"""What the methods that linearise the residuals have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dsl.problems.interface import LeastSquares, Problem, Residuals, Vector
from dsl.solvers.fitting.linear_model import LinearModel, Step
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown

_SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    model: LinearModel
    radius: float
    """How far the model is trusted, in its scaled length. 0 once no step gains anything."""

    @staticmethod
    def at(model: LinearModel, radius: float) -> "State":
        return State(x=model.at.x, objective=model.at.objective, model=model, radius=radius)


class Trial(NamedTuple):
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
        if not problem.can_linearise:
            return f"the sensitivities of a run to {len(problem.names):,} unknowns"
        return integer_unknown(problem) or any_constraint(problem)

    def init(self, problem: LeastSquares, x: Vector) -> State | None:
        model = LinearModel.of(problem, problem.residuals(x))
        return State.at(model, model.size or model.at.norm) if model.is_finite else None

    def terminate(self, problem: LeastSquares, state: State) -> Stop | None:
        at = state.model.at
        is_done = not state.radius or state.model.offset <= max(self.tol * at.norm, 0.1 * at.noise)
        return Stop() if is_done else None


def try_step(
    problem: LeastSquares, model: LinearModel, step: Step, linearise: Callable[[Residuals], LinearModel]
) -> Trial:
    at = problem.residuals(step.x)
    actual = model.at.objective - at.objective
    # The objective is flat to its last digits long before the unknowns are settled, but the gradient is not.
    is_flat = max(abs(actual), step.decrease) <= model.at.objective_noise
    if at.has_value and not (is_flat or actual > _SUFFICIENT_DECREASE * step.decrease):
        return Trial(None, actual / step.decrease)
    if not (new := linearise(at)).is_finite:
        return Trial(None, -math.inf)
    if is_flat:
        return Trial(new, 1.0) if new.offset < model.offset else Trial(None, 0.0)
    return Trial(new, actual / step.decrease)
