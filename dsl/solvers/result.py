"""This module defines the result of a solve, and decides which of two results is the better."""

from dataclasses import dataclass

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.solver import LocalOptimum, Ranging, Status


@dataclass(frozen=True)
class SolverResult:
    status: Status
    solver: str
    x: Vector
    objective: float
    message: str = ""
    notes: tuple[str, ...] = ()
    multipliers: Vector | None = None
    """Only where they were shown to fit."""
    ranging: Ranging | None = None
    iterations: int = 0
    was_interrupted: bool = False
    optima: tuple[LocalOptimum, ...] = ()
    path_instants: Vector | None = None
    """At which the multipliers hold, if the problem has a `path`."""


def is_solution(problem: Problem, outcome: SolverResult) -> bool:
    """Whether its point meets every demand. That of a solver that was cut short may do so too."""
    if outcome.status is not Status.LIMIT:
        return outcome.status.is_success
    return not (outcome.x[problem.integer] % 1).any() and Point(problem, outcome.x).is_feasible


def is_better(one: SolverResult, other: SolverResult) -> bool:
    """Whether `one` is the answer to keep. Among points that are as low as each other, a checked one wins."""
    if Status.UNBOUNDED in (one.status, other.status):
        return other.status is not Status.UNBOUNDED
    if not (one.status.is_success and other.status.is_success):
        order = (Status.FAILED, Status.LIMIT, Status.INFEASIBLE, Status.FEASIBLE, Status.OPTIMAL)
        return order.index(one.status) > order.index(other.status)
    gain, margin = other.objective - one.objective, 1e-9 * abs(other.objective)
    if one.status is other.status:
        return gain > margin
    return gain > (-1 if one.status is Status.OPTIMAL else 1) * TOLERANCE * max(abs(other.objective), 1)
