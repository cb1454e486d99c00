"""This module holds what Gauss-Newton and Levenberg-Marquardt share: the linear model, and the tests of a step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dsl.linalg.least_squares.subproblem import Step, TrustRegionSubproblem
from dsl.problems.interface import LeastSquares, Problem, Residuals, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown

_SUFFICIENT_DECREASE = 1e-4


class LinearModel:
    """A LinearModel holds the residuals of a fit at one point, and the trust-region subproblem that they define."""

    def __init__(self, at: Residuals, subproblem: TrustRegionSubproblem) -> None:
        self.at, self.subproblem = at, subproblem
        self.is_finite = subproblem.is_finite and at.has_value

    @staticmethod
    def of(problem: LeastSquares, at: Residuals) -> LinearModel:
        """Returns the model of these residuals, scaled by the norms of their own Jacobian's columns."""
        subproblem = TrustRegionSubproblem.at(
            at.x, at.jacobian, at.values, problem.lower, problem.upper, problem.logscale, problem.start_sizes
        )
        return LinearModel(at, subproblem)

    def relinearised(self, at: Residuals) -> LinearModel:
        """Returns the model at another point, scaled by the largest norm that each column has had."""
        return LinearModel(at, self.subproblem.relinearised(at.x, at.jacobian, at.values))

    def step(self, radius: float = math.inf, fraction: float = 1.0) -> Step | None:
        """Returns a fraction of the trust-region step, or `None` if that is lost in the noise of the residuals."""
        step = self.subproblem.solve(radius, fraction)
        return step if step and step.length > 1e-3 * self.at.noise else None


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a least-squares method holds the linear model at its iterate, and the trust-region radius."""

    model: LinearModel
    radius: float
    """The trust-region radius, in the model's scaled length. It is 0 once no step lowers the objective."""

    @staticmethod
    def at(model: LinearModel, radius: float) -> State:
        """Returns the state at the point where a model was linearised."""
        return State(x=model.at.x, objective=model.at.objective, model=model, radius=radius)


class Trial(NamedTuple):
    """A Trial tells whether a step was accepted, and how well the linear model predicted its effect."""

    model: LinearModel | None
    """The model at the new point, if the step is accepted."""
    reduction_ratio: float
    """The actual decrease of the objective, over the predicted one."""


@dataclass(frozen=True, kw_only=True)
class LeastSquaresSolver(Solver[LeastSquares, State]):
    """A LeastSquaresSolver linearises the residuals, and stops when they are orthogonal to the Jacobian's columns."""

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
        return State.at(model, model.subproblem.scaled_norm or model.at.norm) if model.is_finite else None

    def terminate(self, problem: LeastSquares, state: State) -> Stop | None:
        at, reducible = state.model.at, state.model.subproblem.reducible_norm
        return Stop() if not state.radius or reducible <= max(self.tol * at.norm, 0.1 * at.noise) else None


def try_step(
    problem: LeastSquares, model: LinearModel, step: Step, linearise: Callable[[Residuals], LinearModel]
) -> Trial:
    """Evaluates the residuals after a step, and accepts the step if it gives a sufficient decrease."""
    at = problem.residuals(step.x)
    actual = model.at.objective - at.objective
    # The objective is flat to its last digits long before the unknowns have converged, but the gradient is not.
    is_flat = max(abs(actual), step.decrease) <= model.at.objective_noise
    if at.has_value and not (is_flat or actual > _SUFFICIENT_DECREASE * step.decrease):
        return Trial(None, actual / step.decrease)
    if not (new := linearise(at)).is_finite:
        return Trial(None, -math.inf)
    if is_flat:
        return Trial(new, 1.0) if new.subproblem.reducible_norm < model.subproblem.reducible_norm else Trial(None, 0.0)
    return Trial(new, actual / step.decrease)
