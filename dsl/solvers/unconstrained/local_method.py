"""This module holds what the gradient-based local methods share: the problems that they take, and when they stop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown
from dsl.solvers.unconstrained.bounded_point import BoundedPoint

_MOST_STALLED_STEPS = 50  # without a new low of objective or gradient; by then only rounding is being followed
_LEAST_DECREASE = 1e-13
_GRADIENT_RATIO = 0.999
_LARGEST_DENSE = 5000


@dataclass(frozen=True)
class Progress:
    """A Progress records the current KKT residual, and for how many steps no new low has been reached."""

    residual: float = np.inf
    lowest_objective: float = np.inf
    least_gradient_norm: float = np.inf
    stalled_steps: int = 0

    def after(self, here: BoundedPoint, gradient: Vector | None = None) -> Progress:
        """Returns the record after a step to a point.

        With constraints or kinks, the caller gives the Lagrangian's gradient or a subgradient.
        """
        gradient = here.finite_gradient if gradient is None else gradient
        norm = float(np.linalg.norm(here.projected(gradient) * here.sizes))
        is_lower = here.objective + _LEAST_DECREASE * abs(here.objective) < self.lowest_objective
        is_flatter = norm < _GRADIENT_RATIO * self.least_gradient_norm
        return Progress(
            here.residual(gradient),
            here.objective if is_lower else self.lowest_objective,
            norm if is_flatter else self.least_gradient_norm,
            0 if is_lower or is_flatter else self.stalled_steps + 1,
        )


@dataclass(frozen=True, kw_only=True)
class LocalState(Iterate):
    """A LocalState holds a local method's current point, and its record of progress."""

    here: BoundedPoint
    progress: Progress
    stop: Stop | None = None
    """Set by a step that can go no further."""


State = TypeVar("State", bound=LocalState)


@dataclass(frozen=True, kw_only=True)
class LocalMethod(Solver[Problem, State]):
    """A LocalMethod stops when its scaled projected gradient is below `tol`, or when its steps have stalled."""

    tol: float = 1e-8
    """Stop when no unknown has a scaled slope above this, unless it is on a bound."""

    def __post_init__(self) -> None:
        self.require(self.tol < 1, "tol", "less than 1")

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem) or any_constraint(problem)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        has_converged = state.progress.residual <= self.tol and state.here.scaled_violations.max(initial=0) <= self.tol
        return state.stop or (Stop() if has_converged or state.progress.stalled_steps > _MOST_STALLED_STEPS else None)


def too_many_for_dense_matrix(problem: Problem) -> str:
    """Returns an obstacle for a method that keeps n² numbers if the unknowns are too many, and `""` otherwise."""
    return f"more than {_LARGEST_DENSE} unknowns" if len(problem.names) > _LARGEST_DENSE else ""
