"""This module narrows an infeasible linear program down to an irreducible infeasible subset of its constraints."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.problems.interface import Indices, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.linear.certificates import without_tiny_entries

InfeasibilityProver = Callable[[LinearProblem, float], Indices | None]
"""A function that returns rows that prove a program infeasible; or `None` if it is feasible, or time is up."""

_MOST_SECONDS = 3.0  # the status is known already, and a shorter explanation is not worth a long wait


def rows_of_certificate(weights: Vector) -> Indices:
    """Returns the rows that take part in a Farkas certificate, a weighted sum of rows that no point can satisfy."""
    return np.flatnonzero(without_tiny_entries(weights))


def irreducible_infeasible_subset(
    problem: LinearProblem, rows: Indices, prove_infeasible: InfeasibilityProver, deadline: float
) -> tuple[int, ...]:
    """Returns rows that cannot hold together, by Chinneck's deletion filter on ever smaller groups.

    Unless time runs out, no row of the result can be spared.
    """
    deadline = min(deadline, time.monotonic() + _MOST_SECONDS)
    group = len(rows)
    while group > 1:
        group, untried = group // 2, rows
        while len(untried) and time.monotonic() < deadline:
            rest = np.setdiff1d(rows, untried[:group])
            if len(rest) and (certificate := prove_infeasible(_restricted(problem, rest), deadline)) is not None:
                rows = rest[certificate]
            untried = np.intersect1d(untried[group:], rows)
    return tuple(rows.tolist())


def _restricted(problem: LinearProblem, rows: Indices) -> LinearProblem:
    """Returns the feasibility problem that has only these rows."""
    return replace(
        problem,
        cost=np.zeros_like(problem.cost),
        matrix=problem.matrix[rows],
        constraint_names=[problem.constraint_names[row] for row in rows],
        constraint_lower=problem.constraint_lower[rows],
        constraint_upper=problem.constraint_upper[rows],
    )
