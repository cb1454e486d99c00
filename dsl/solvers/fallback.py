"""This module recovers when a solver falls short, by a feasible start or by another solver."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers import loop
from dsl.solvers.defaults import general_solvers
from dsl.solvers.registry import AnySolver, make_solver
from dsl.solvers.result import SolverResult, is_better
from dsl.solvers.solver import Iterate, Status, Stop
from dsl.solvers.verification.final_check import inconsistent_bounds, verify


def run_with_fallbacks(
    solvers: Sequence[AnySolver], problem: Problem, observer: loop.Observer | None, start: Vector | None = None
) -> SolverResult:
    """Runs solvers in turn from the same start until one gives a conclusive result, and returns the best result.

    All share the time limit of the first.
    """
    deadline = time.monotonic() + solvers[0].time_limit
    best = _run_with_restoration(solvers[0], problem, observer, deadline, start)
    for solver in solvers[1:]:
        if _is_final(best, problem) or time.monotonic() >= deadline:
            break
        other = _run_with_restoration(solver, problem, observer, deadline, start)
        note = f"`{best.solver}` ended as {best.status}, so `{other.solver}` was tried, and ended as {other.status}"
        best = other if is_better(other, best) else best
        best = replace(best, notes=(*best.notes, note))
    return best


def _is_final(result: SolverResult, problem: Problem) -> bool:
    is_proof = result.status is Status.INFEASIBLE and (
        problem.structure.constraint_degree <= 1 or bool(inconsistent_bounds(problem))
    )
    return is_proof or result.status in (Status.OPTIMAL, Status.UNBOUNDED) or result.was_interrupted


def _run_with_restoration(
    solver: AnySolver, problem: Problem, observer: loop.Observer | None, deadline: float, start: Vector | None
) -> SolverResult:
    """Runs a solver, and restarts it from a restored feasible point if it stalls at an infeasible one."""

    def time_left() -> float:
        return max(deadline - time.monotonic(), 0)

    def with_time_left() -> AnySolver:
        return solver if solver.time_limit == deadline == math.inf else replace(solver, time_limit=time_left())

    result = loop.run(with_time_left(), problem, observer, start)
    is_stuck = result.status in (Status.FAILED, Status.INFEASIBLE) and np.isfinite(result.objective)
    if not (is_stuck and solver.is_local and problem.constraint_names) or problem.has_integers:
        return result
    if result.status is Status.INFEASIBLE and solver.proves_infeasibility:
        return result
    from dsl.solvers.restoration import restore_feasibility

    def restored(x: Vector) -> tuple[Vector, tuple[int, ...]] | None:
        return restore_feasibility(problem, x, make_solver(general_solvers(problem)[0], {"time_limit": time_left()}))

    with np.errstate(all="ignore"):
        for x, conflict in filter(None, map(restored, (result.x, problem.x0))):
            if not conflict:
                again = loop.run(with_time_left(), problem, observer, x)
                if again.status is Status.INFEASIBLE:  # which `x` disproves
                    again = replace(again, status=Status.FAILED, message=f"`{solver.name}` lost the feasible points")
                return replace(again, iterations=result.iterations + again.iterations)
            infeasible = verify(
                problem, result.solver, Iterate(x=x, objective=np.nan), Stop(Status.INFEASIBLE, conflict=conflict)
            )
            result = replace(infeasible, iterations=result.iterations)
    return result
