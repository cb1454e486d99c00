"""Narrowing an infeasible program down to a few constraints that cannot hold together."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.problems.interface import Indices, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.linear.certificates import without_specks

Refuter = Callable[[LinearProblem, float], Indices | None]
"""The rows that prove a problem infeasible. `None` if it is feasible, or undecided at the given deadline."""

_MOST_SECONDS = 3.0  # the verdict is known by now, and a shorter explanation is not worth a long wait


def rows_of_proof(weights: Vector) -> Indices:
    """Those that take part in a weighted sum of rows which no point can satisfy (Farkas's lemma)."""
    return np.flatnonzero(without_specks(weights))


def narrow_conflict(problem: LinearProblem, rows: Indices, refute: Refuter, deadline: float) -> tuple[int, ...]:
    """Chinneck's deletion filter, on ever smaller groups. Given time, no row of the result can be spared."""
    deadline = min(deadline, time.monotonic() + _MOST_SECONDS)
    group = len(rows)
    while group > 1:
        group, untried = group // 2, rows
        while len(untried) and time.monotonic() < deadline:
            rest = np.setdiff1d(rows, untried[:group])
            if len(rest) and (proof := refute(_restricted(problem, rest), deadline)) is not None:
                rows = rest[proof]
            untried = np.intersect1d(untried[group:], rows)
    return tuple(rows.tolist())


def _restricted(problem: LinearProblem, rows: Indices) -> LinearProblem:
    """The search for a point that meets only these rows."""
    return replace(
        problem,
        cost=np.zeros_like(problem.cost),
        matrix=problem.matrix[rows],
        constraint_names=[problem.constraint_names[row] for row in rows],
        constraint_lower=problem.constraint_lower[rows],
        constraint_upper=problem.constraint_upper[rows],
    )
