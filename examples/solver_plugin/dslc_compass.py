"""Compass search, as a plug-in: once this folder is installed, `--solver compass` works."""

from dataclasses import dataclass

import numpy as np

from dsl.runtime.problem import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    stride: float


@dataclass(frozen=True, kw_only=True)
class Compass(Solver[Problem, State]):
    """Tries a stride each way along each axis, and halves it when none is a gain.

    It suits a few unknowns in a box. It is local, and crawls along slanted valleys.
    """

    name = "compass"

    stride: float = 0.5
    """The first one, as a share of each unknown's start."""
    tol: float = 1e-10
    """The last one."""

    def __post_init__(self) -> None:
        self.require(0 < self.stride < np.inf, "stride", "above 0")

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem) or any_constraint(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        objective = problem.objective(x)
        return State(x=x, objective=objective, stride=self.stride) if np.isfinite(objective) else None

    def step(self, problem: Problem, state: State) -> State:
        moves = state.stride * np.diag(problem.start_sizes)
        for x in np.clip(state.x + np.vstack([moves, -moves]), problem.lower, problem.upper):
            if -np.inf < (objective := problem.objective(x)) < state.objective:
                return State(x=x, objective=objective, stride=state.stride)
        return State(x=state.x, objective=state.objective, stride=state.stride / 2)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        return Stop() if state.stride < self.tol else None

    def describe(self, problem: Problem, state: State) -> str:
        return f"stride {state.stride:g}"
