"""This module solves the continuous relaxation at each node of a branch and bound."""

from dataclasses import replace

import numpy as np

from dsl.problems.interface import Mask, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers import loop
from dsl.solvers.defaults import default_solvers
from dsl.solvers.fallback import run_with_fallbacks
from dsl.solvers.integer.node import Node
from dsl.solvers.integer.presolve import implied_bounds
from dsl.solvers.optimality import Point
from dsl.solvers.registry import make_solver
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status

_BIG_M_RATIO = 1e4
_BRIEF_ITERATIONS = 30
_EXACT = 1e-9  # far inside the final check, whose tolerance rounding must not exploit


def solve_relaxation(problem: Problem, node: Node, time_limit: float) -> SolverResult:
    """Solves a node's continuous relaxation, by the default solvers for that problem."""
    relaxed = problem.with_bounds(node.lower, node.upper)
    if np.array_equal(node.lower, node.upper):
        point = integer_feasible_point(problem, node.lower)
        status = Status.OPTIMAL if point else Status.INFEASIBLE
        return SolverResult(status, "", node.lower, problem.objective(node.lower))
    if node.depth and problem.structure.constraint_degree <= 1 and not _may_be_feasible(problem, node):
        return SolverResult(Status.INFEASIBLE, "", relaxed.x0, np.nan)
    is_big_m = _big_m_rows(problem, node)
    if not is_big_m.any():
        return _solve(relaxed, time_limit, None)
    solver = make_solver(default_solvers(relaxed)[0], {"time_limit": time_limit, "max_iterations": _BRIEF_ITERATIONS})
    result = loop.run(solver, relaxed)
    if result.was_interrupted:
        raise KeyboardInterrupt
    if result.status is Status.OPTIMAL:
        return result
    # A big-M row whose integer must be 1e-9 defeats a local method. Without such rows the bound still holds, and is
    # hardly lower.
    relaxed.constraint_lower = np.where(is_big_m, -np.inf, problem.constraint_lower)
    relaxed.constraint_upper = np.where(is_big_m, np.inf, problem.constraint_upper)
    return _solve(relaxed, time_limit, None)


def _may_be_feasible(problem: Problem, node: Node) -> bool:
    """Returns whether a node survives bound propagation, which rules out many nodes sooner than a local
    method would.
    """
    if not problem.constraint_names or problem.structure.needs_runs:
        return True
    rows = LinearProblem.reduced(problem.with_bounds(node.lower, node.upper))
    return implied_bounds(replace(rows, integer=problem.integer), np.inf) is not None


def _big_m_rows(problem: Problem, node: Node) -> Mask:
    """Returns the rows of a nonlinear problem in which an unfixed integer far outweighs the continuous unknowns."""
    if problem.structure.is_linear or problem.structure.needs_runs or problem.integer.all():
        return np.zeros(len(problem.constraint_names), bool)
    point = Point(problem, problem.x0)
    weights, is_unfixed = point.absolute_jacobian, problem.integer & (node.lower < node.upper)
    continuous = weights @ point.inexact_sizes
    return np.asarray((continuous > 0) & (weights @ is_unfixed > _BIG_M_RATIO * continuous))


def solve_with_fixed_integers(problem: Problem, x: Vector, time_limit: float) -> SolverResult:
    """Solves for the continuous unknowns from a point, with the integers fixed at their values there."""
    return _solve(problem.with_integers_at(x), time_limit, x)


def _solve(problem: Problem, time_limit: float, start: Vector | None) -> SolverResult:
    solvers = [make_solver(name, {"time_limit": time_limit}) for name in default_solvers(problem)]
    result = run_with_fallbacks(solvers, problem, None, start)
    if result.was_interrupted:
        raise KeyboardInterrupt
    return result


def integer_feasible_point(problem: Problem, x: Vector) -> Point | None:
    """Returns the point with its integers rounded, or `None` if that is infeasible or violates a constraint more."""
    point = Point(problem, np.where(problem.integer, np.rint(x), x))
    allowed = _EXACT if problem.integer.all() else max(_EXACT, Point(problem, x).scaled_violations.max(initial=0))
    holds = point.is_feasible and point.scaled_violations.max(initial=0) <= allowed
    return point if holds and np.isfinite(point.objective) else None


def is_convex(problem: Problem) -> bool:
    """Returns whether the relaxation is provably convex, which makes each node's local minimum a true bound."""
    from dsl.linalg.sparse_cholesky import cholesky

    if problem.structure.name != "quadratic":
        return problem.structure.is_linear
    # Each unknown in the units of its own curvature, or a large one would hide a small negative one.
    hessian = problem.hessian(problem.x0)
    is_curved = hessian.diagonal() > 0
    if abs(hessian).sum(axis=1)[~is_curved].any():
        return False
    units = np.where(is_curved, hessian.diagonal(), 1) ** -0.5
    return cholesky(hessian * units * units[:, np.newaxis], 1e-10) is not None
