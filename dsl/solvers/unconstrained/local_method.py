"""What the methods that follow slopes have in common: the problems that they take, and when they stop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown
from dsl.solvers.unconstrained.bounded_point import Position

_PATIENCE = 50  # steps without a new low of objective or slope, after which only rounding is being followed
_NOTICED_FALL = 1e-13
_NOTICED_FLATTENING = 0.999
_LARGEST_DENSE = 5000


@dataclass(frozen=True)
class Progress:
    residual: float = np.inf
    lowest_objective: float = np.inf
    least_slope: float = np.inf
    idle_steps: int = 0

    def after(self, here: Position, slopes: Vector | None = None) -> Progress:
        """`slopes` stands in for the gradient where there are constraints or kinks."""
        slopes = here.finite_gradient if slopes is None else slopes
        slope = float(np.linalg.norm(here.projected(slopes) * here.sizes))
        is_lower = here.objective + _NOTICED_FALL * abs(here.objective) < self.lowest_objective
        is_flatter = slope < _NOTICED_FLATTENING * self.least_slope
        return Progress(
            here.residual(slopes),
            here.objective if is_lower else self.lowest_objective,
            slope if is_flatter else self.least_slope,
            0 if is_lower or is_flatter else self.idle_steps + 1,
        )


@dataclass(frozen=True, kw_only=True)
class LocalState(Iterate):
    here: Position
    progress: Progress
    stop: Stop | None = None
    """Set by a step that can go no further."""


State = TypeVar("State", bound=LocalState)


@dataclass(frozen=True, kw_only=True)
class LocalMethod(Solver[Problem, State]):
    tol: float = 1e-8
    """Stop when no unknown has a scaled slope above this, unless it is on a bound."""

    def __post_init__(self) -> None:
        self.require(self.tol < 1, "tol", "less than 1")

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem) or any_constraint(problem)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        has_converged = state.progress.residual <= self.tol and state.here.scaled_violations.max(initial=0) <= self.tol
        return state.stop or (Stop() if has_converged or state.progress.idle_steps > _PATIENCE else None)


def too_many_for_a_matrix(problem: Problem) -> str:
    """As an obstacle to a method that keeps n² numbers."""
    return f"more than {_LARGEST_DENSE} unknowns" if len(problem.names) > _LARGEST_DENSE else ""
