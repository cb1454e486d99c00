"""What can be said of a linear program before any solver runs."""

import numpy as np

from dsl.runtime.linear_problem import LinearProblem
from dsl.runtime.problem import Mask, Problem, Vector
from dsl.solvers.solver import Status, Stop


def nonlinear_part(problem: Problem) -> str:
    """As an obstacle."""
    if problem.structure.is_linear:
        return ""
    return "a nonlinear objective" if problem.structure.objective_degree > 1 else "nonlinear constraints"


def is_finite(problem: LinearProblem) -> bool:
    bounds = np.r_[problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper]
    return bool(
        np.isfinite(np.r_[problem.cost, problem.offset, problem.matrix.data]).all() and not np.isnan(bounds).any()
    )


def attainable_bounds(problem: LinearProblem) -> tuple[Vector, Vector]:
    """Those of an integer unknown are rounded inwards."""
    lower, upper, integer = problem.lower, problem.upper, problem.integer
    return np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)


def empty_bounds(problem: LinearProblem) -> Stop | None:
    """The verdict, if one unknown or one constraint has no value to take."""
    for j in np.flatnonzero(_is_empty(*attainable_bounds(problem))):
        kind = "whole number" if problem.integer[j] else "value"
        return Stop(Status.INFEASIBLE, f"no {kind} lies between the bounds of `{problem.names[j]}`")
    for i in np.flatnonzero(_is_empty(problem.constraint_lower, problem.constraint_upper)):
        return Stop(Status.INFEASIBLE, conflict=(int(i),))
    return None


def _is_empty(lower: Vector, upper: Vector) -> Mask:
    return np.asarray((lower > upper) | np.isposinf(lower) | np.isneginf(upper))
