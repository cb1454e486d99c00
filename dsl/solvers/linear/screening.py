"""What can be said of a linear program before any solver runs."""

import numpy as np

from dsl.problems.interface import Problem
from dsl.problems.linear import LinearProblem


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
