"""Narrowing an infeasible program down to a few constraints that cannot hold together."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dsl.runtime.linear_problem import LinearProblem
from dsl.runtime.problem import Vector

Indices = NDArray[np.intp]

Refuter = Callable[[LinearProblem, float], Indices | None]
"""The rows that prove a problem infeasible. `None` if it is feasible, or undecided at the given deadline."""

_MOST_SECONDS = 3.0  # the verdict is known by now, and a shorter explanation is not worth a long wait
_NEGLIGIBLE_WEIGHT = 1e-12
_CANCELLED = 1e-7  # a sum that is this small beside its terms counts as 0


def rows_of_proof(weights: Vector) -> Indices:
    """Those that take part in a weighted sum of rows which no point can satisfy (Farkas's lemma)."""
    return np.flatnonzero(abs(weights) > _NEGLIGIBLE_WEIGHT * abs(weights).max(initial=0))


def is_proof(matrix: csc_array, lower: Vector, upper: Vector, weights: Vector) -> bool:
    """Whether the weighted sum of the equations `matrix·z = 0` stays below 0 everywhere inside the bounds.

    It is tried with and without the tiniest weights, which may be rounding errors or may be needed.
    """
    for kept in (weights * np.isin(np.arange(len(weights)), rows_of_proof(weights)), weights):
        slopes = kept @ matrix
        counts = abs(slopes) > _CANCELLED * (abs(kept) @ abs(matrix))
        if slopes[counts] @ np.where(slopes > 0, upper, lower)[counts] < 0:
            return True
    return False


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
