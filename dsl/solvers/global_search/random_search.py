"""This module implements uniform random search within the bounds."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Status, Stop, any_constraint, integer_unknown, unbounded_unknown

_DRAWS_PER_STEP = 100  # at most, so that the loop can look at the time
_DRAWS_FOR_A_START = 1000


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a random search holds its generator, and the number of points drawn."""

    generator: np.random.Generator
    draws: int = 0


@dataclass(frozen=True, kw_only=True)
class RandomSearch(Solver[Problem, State]):
    """The RandomSearch solver keeps the best of many uniform random points.

    Jumps and local minima do not trouble it, but each unknown multiplies its cost.
    """

    name = "random_search"
    is_local = False

    max_iterations: int = 10_000
    """How many points to draw."""
    seed: int = 0

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem) or any_constraint(problem) or unbounded_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        generator = np.random.default_rng(self.seed)
        for _ in range(_DRAWS_FOR_A_START):
            if np.isfinite(objective := problem.objective(x)):
                return State(x=x, objective=objective, generator=generator)
            x = _draw(problem, generator)
        return None

    def step(self, problem: Problem, state: State) -> State:
        most = min(_DRAWS_PER_STEP, self.max_iterations - state.draws)
        for count in range(1, most + 1):
            x = _draw(problem, state.generator)
            if -np.inf < (objective := problem.objective(x)) < state.objective:
                return replace(state, x=x, objective=objective, iterations=count, draws=state.draws + count)
        return replace(state, iterations=most, draws=state.draws + most)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if state.draws < self.max_iterations:
            return None
        return Stop(Status.FEASIBLE, f"this is the best of {state.draws} random points; it is not shown to be optimal")


def _draw(problem: Problem, generator: np.random.Generator) -> Vector:
    shares = generator.random(len(problem.names))
    return problem.clipped((1 - shares) * problem.lower + shares * problem.upper)
