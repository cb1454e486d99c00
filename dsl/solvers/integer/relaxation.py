"""Each node of a branch and bound is a continuous problem inside a box."""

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

_DWARFS = 1e4
_BRIEF = 30  # iterations
_EXACT = 1e-9  # far inside the final check, whose tolerance rounding must not exploit


def relax(problem: Problem, node: Node, time_limit: float) -> SolverResult:
    """Solve in a node's box with fractions allowed, by the solvers that are the default for that."""
    relaxed = problem.with_bounds(node.lower, node.upper)
    if np.array_equal(node.lower, node.upper):
        point = whole_point(problem, node.lower)
        return SolverResult(
            Status.OPTIMAL if point else Status.INFEASIBLE, "", node.lower, problem.objective(node.lower)
        )
    if node.depth and problem.structure.constraint_degree <= 1 and not _may_be_feasible(problem, node):
        return SolverResult(Status.INFEASIBLE, "", relaxed.x0, np.nan)
    is_switched = _is_switched(problem, node)
    if not is_switched.any():
        return _solved(relaxed, time_limit, None)
    solver = make_solver(default_solvers(relaxed)[0], {"time_limit": time_limit, "max_iterations": _BRIEF})
    outcome = loop.run(solver, relaxed)
    if outcome.was_interrupted:
        raise KeyboardInterrupt
    if outcome.status is Status.OPTIMAL:
        return outcome
    # A switch that must open by 1e-9 defeats a local method. Without its rows the bound holds, and is hardly lower.
    relaxed.constraint_lower = np.where(is_switched, -np.inf, problem.constraint_lower)
    relaxed.constraint_upper = np.where(is_switched, np.inf, problem.constraint_upper)
    return _solved(relaxed, time_limit, None)


def _may_be_feasible(problem: Problem, node: Node) -> bool:
    """Linear constraints often rule a box out by their bounds alone, which a local method is slow to learn."""
    if not problem.constraint_names or problem.structure.needs_runs:
        return True
    rows = LinearProblem.reduced(problem.with_bounds(node.lower, node.upper))
    return implied_bounds(replace(rows, integer=problem.integer), np.inf) is not None


def _is_switched(problem: Problem, node: Node) -> Mask:
    """In these rows of a nonlinear problem, an open integer dwarfs the continuous unknowns."""
    if problem.structure.is_linear or problem.structure.needs_runs or problem.integer.all():
        return np.zeros(len(problem.constraint_names), bool)
    point = Point(problem, problem.x0)
    weights, is_open = point.absolute_jacobian, problem.integer & (node.lower < node.upper)
    continuous = weights @ point.moves
    return np.asarray((continuous > 0) & (weights @ is_open > _DWARFS * continuous))


def completed(problem: Problem, x: Vector, time_limit: float) -> SolverResult:
    """The integers of a point are held, and the rest is solved again from there."""
    return _solved(problem.with_integers_at(x), time_limit, x)


def _solved(problem: Problem, time_limit: float, start: Vector | None) -> SolverResult:
    solvers = [make_solver(name, {"time_limit": time_limit}) for name in default_solvers(problem)]
    outcome = run_with_fallbacks(solvers, problem, None, start)
    if outcome.was_interrupted:
        raise KeyboardInterrupt
    return outcome


def whole_point(problem: Problem, x: Vector) -> Point | None:
    """The point with its integer unknowns rounded, unless that breaks a constraint by more than it was broken."""
    point = Point(problem, np.where(problem.integer, np.rint(x), x))
    allowed = _EXACT if problem.integer.all() else max(_EXACT, Point(problem, x).scaled_violations.max(initial=0))
    holds = point.is_feasible and point.scaled_violations.max(initial=0) <= allowed
    return point if holds and np.isfinite(point.objective) else None


def is_convex(problem: Problem) -> bool:
    """Whether it is provably so with fractions allowed, which makes each relaxation's minimum a true bound."""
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
