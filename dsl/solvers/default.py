"""Which solver a problem gets when none is named."""

import time
from collections.abc import Sequence
from dataclasses import replace

from dsl.runtime.problem import LeastSquares, Problem
from dsl.solvers import loop
from dsl.solvers.registry import AnySolver
from dsl.solvers.solver import Status
from dsl.solvers.verdict import Outcome, is_better


def default_solvers(problem: Problem) -> list[str]:
    """The first, and those to fall back on."""
    structure, is_free = problem.structure, not problem.constraint_names
    if structure.is_linear:
        return ["highs"]
    if problem.integer.any():
        return ["branch_and_bound"]
    if isinstance(problem, LeastSquares) and is_free:
        return ["levenberg_marquardt", "gauss_newton"]
    if structure.has_only_abs_terms and is_free and (problem.abs_weights >= 0).all():
        return ["proximal_gradient", "sqp"]
    return ["sqp", "auglag"]


def run_in_turn(solvers: Sequence[AnySolver], problem: Problem, observer: loop.Observer | None) -> Outcome:
    """Each starts afresh if those before it gave no checked answer. They share the first one's time limit."""
    deadline = time.monotonic() + solvers[0].time_limit
    best = loop.run(solvers[0], problem, observer)
    for solver in solvers[1:]:
        left = deadline - time.monotonic()
        if best.status in (Status.OPTIMAL, Status.UNBOUNDED) or best.was_interrupted or left <= 0:
            break
        other = loop.run(replace(solver, time_limit=left), problem, observer)
        note = f"`{best.solver}` ended as {best.status}, so `{other.solver}` was tried, and ended as {other.status}"
        best = other if is_better(other, best) else best
        best = replace(best, notes=(*best.notes, note))
    return best
