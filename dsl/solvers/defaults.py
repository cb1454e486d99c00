"""This module chooses the solvers for a problem from its structure, when the user names none."""

from dsl.problems.interface import LeastSquares, Problem, is_small_fit

_MOST_FOR_DENSE_MATRIX = 300  # unknowns; the work of a dense quadratic program grows as their cube
_LEAST_FOR_BARRIER = 1000  # unknowns and constraints; with fewer, the sturdier `sqp` is quick enough


def default_solvers(problem: Problem) -> list[str]:
    """Returns the name of the solver that suits a problem best, followed by those to fall back on."""
    structure, is_unconstrained = problem.structure, not problem.constraint_names
    if structure.is_linear:
        return ["highs"]
    if problem.has_integers:
        return ["branch_and_bound"]
    if is_small_fit(problem) and is_unconstrained:
        return ["levenberg_marquardt", "gauss_newton"]
    general = general_solvers(problem)
    if structure.has_only_abs_terms and is_unconstrained and (problem.abs_weights >= 0).all():
        return ["proximal_gradient", general[0]]
    if structure.needs_runs and is_unconstrained:
        can_linearise = isinstance(problem, LeastSquares) and problem.can_linearise
        return [
            "lbfgs" if _is_large_and_dense(problem) else "bfgs",
            "levenberg_marquardt" if can_linearise else general[0],
        ]
    if structure.needs_runs and len(problem.constraint_names) == 1 and structure.constraint_degree <= 1:
        return ["projected_gradient", general[0]]
    return ["interior_point", *general] if _is_large_and_sparse(problem) else general


def general_solvers(problem: Problem) -> list[str]:
    """Returns the names of the solvers that take any smooth continuous problem of this size, best first."""
    return ["auglag"] if _is_large_and_dense(problem) else ["sqp", "auglag"]


def _is_large_and_sparse(problem: Problem) -> bool:
    structure, size = problem.structure, len(problem.names) + len(problem.constraint_names)
    is_smooth_formula = not (structure.needs_runs or structure.has_kinks or isinstance(problem, LeastSquares))
    return is_smooth_formula and size >= _LEAST_FOR_BARRIER


def _is_large_and_dense(problem: Problem) -> bool:
    return problem.structure.needs_runs and len(problem.names) > _MOST_FOR_DENSE_MATRIX
