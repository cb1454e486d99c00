"""This module restates a solver's result in the model's terms: its objective, constraints, duals and ranges."""

import math

import numpy as np

from dsl.api.results.solution import ConstraintRow, Optimum, SolutionSummary
from dsl.problems.interface import Problem
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.path_constraints.peaks import find_peaks, signed_violations
from dsl.solvers.result import SolverResult, is_solution


def summarise_solution(problem: Problem, result: SolverResult) -> SolutionSummary:
    """Returns the summary of a solver's result, with the signs of a maximisation restored in objective and duals."""
    sign, point, multipliers = -1 if problem.maximizes else 1, Point(problem, result.x), result.multipliers
    constraints: dict[str, ConstraintRow] = {}
    duals: dict[str, float] = {}
    reduced_costs: dict[str, float] = {}
    with np.errstate(all="ignore"):
        is_solved = is_solution(problem, result)
        if names := problem.written_names:
            rows, violation = _constraint_rows(point)
            constraints = dict(zip(names, rows, strict=True))
            is_solved &= result.status.is_success or violation <= TOLERANCE
        if multipliers is not None and names:
            totals = np.bincount(problem.constraint_owners, multipliers)
            duals = dict(zip(names, (0.0 - sign * totals).tolist(), strict=True))
        if multipliers is not None and problem.structure.is_linear:
            gradient = point.lagrangian_gradient(multipliers)
            reduced_costs = dict(
                zip(problem.names, (sign * (gradient - point.projected(gradient)) + 0.0).tolist(), strict=True)
            )
    ranging = {}
    if result.ranging:
        ranging = {
            "costs": dict(zip(problem.names, map(tuple, np.sort(sign * result.ranging.costs).tolist()), strict=True)),
            "bounds": dict(zip(problem.constraint_names, map(tuple, result.ranging.bounds.tolist()), strict=True)),
        }
    objective = sign * result.objective + 0.0 if is_solved else math.nan
    optima = tuple(
        Optimum(sign * found.objective + 0.0, dict(zip(problem.names, found.x.tolist(), strict=True)), found.count)
        for found in result.optima
    )
    return SolutionSummary(
        result.status,
        result.solver,
        objective,
        result.iterations,
        result.message,
        constraints,
        duals,
        reduced_costs,
        ranging,
        optima,
    )


def _constraint_rows(point: Point) -> tuple[list[ConstraintRow], float]:
    """Returns each of the model's constraints where it has the least slack, and the largest signed violation."""
    problem, owners = point.problem, point.problem.constraint_owners
    violations = signed_violations(point, np.arange(len(owners)), point.constraints)
    rows = np.lexsort((-violations, owners))[np.flatnonzero(np.diff(owners, prepend=-1))]
    values, violations = point.constraints[rows], violations[rows]
    if path := problem.path:
        peaks, on_path = find_peaks(point, path), owners[path.rows[:, 0]]
        values[on_path], violations[on_path] = peaks.values[peaks.worst], peaks.signed_violations[peaks.worst]
    columns = (values, problem.constraint_lower[rows], problem.constraint_upper[rows], abs(violations) <= TOLERANCE)
    return list(map(ConstraintRow, *(column.tolist() for column in columns))), float(violations.max())
