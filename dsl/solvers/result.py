"""This module defines the result of a solve, and decides which of two results is the better."""

from dataclasses import dataclass

from dsl.problems.interface import Problem, Vector
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.solver import LocalOptimum, Ranging, Status


@dataclass(frozen=True)
class SolverResult:
    """A SolverResult holds the point at which a solve ended, and the status that the final check gave it."""

    status: Status
    solver: str
    x: Vector
    objective: float
    message: str = ""
    notes: tuple[str, ...] = ()
    multipliers: Vector | None = None
    """The Lagrange multipliers, only if the final check showed them to make the point stationary."""
    ranging: Ranging | None = None
    iterations: int = 0
    was_interrupted: bool = False
    optima: tuple[LocalOptimum, ...] = ()
    path_instants: Vector | None = None
    """The instants to which the multipliers of path constraints belong, if the problem has any."""


def is_solution(problem: Problem, result: SolverResult) -> bool:
    """Returns whether a result's point is feasible, with whole integers. It can be so at the status `limit` too."""
    if result.status is not Status.LIMIT:
        return result.status.is_success
    return not (result.x[problem.integer] % 1).any() and Point(problem, result.x).is_feasible


def is_better(one: SolverResult, other: SolverResult) -> bool:
    """Returns whether `one` is the result to keep: by status, and between feasible points by objective.

    Of two points that are about equally low, one that is shown to be optimal wins.
    """
    if Status.UNBOUNDED in (one.status, other.status):
        return other.status is not Status.UNBOUNDED
    if not (one.status.is_success and other.status.is_success):
        order = (Status.FAILED, Status.LIMIT, Status.INFEASIBLE, Status.FEASIBLE, Status.OPTIMAL)
        return order.index(one.status) > order.index(other.status)
    gain, margin = other.objective - one.objective, 1e-9 * abs(other.objective)
    if one.status is other.status:
        return gain > margin
    return gain > (-1 if one.status is Status.OPTIMAL else 1) * TOLERANCE * max(abs(other.objective), 1)
