"""What follows when a solver falls short: another start, or another solver."""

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
from dsl.solvers.verification.final_check import empty_range, judge


def run_with_fallbacks(
    solvers: Sequence[AnySolver], problem: Problem, observer: loop.Observer | None, start: Vector | None = None
) -> SolverResult:
    """Each starts afresh if those before it gave no checked answer. They share the first one's time limit."""
    deadline = time.monotonic() + solvers[0].time_limit
    best = _run_restoring(solvers[0], problem, observer, deadline, start)
    for solver in solvers[1:]:
        if _is_final(best, problem) or time.monotonic() >= deadline:
            break
        other = _run_restoring(solver, problem, observer, deadline, start)
        note = f"`{best.solver}` ended as {best.status}, so `{other.solver}` was tried, and ended as {other.status}"
        best = other if is_better(other, best) else best
        best = replace(best, notes=(*best.notes, note))
    return best


def _is_final(outcome: SolverResult, problem: Problem) -> bool:
    is_proof = outcome.status is Status.INFEASIBLE and (
        problem.structure.constraint_degree <= 1 or bool(empty_range(problem))
    )
    return is_proof or outcome.status in (Status.OPTIMAL, Status.UNBOUNDED) or outcome.was_interrupted


def _run_restoring(
    solver: AnySolver, problem: Problem, observer: loop.Observer | None, deadline: float, start: Vector | None
) -> SolverResult:
    """A solver that stalls short of the constraints starts again from a point that meets them, if there is one."""

    def time_left() -> float:
        return max(deadline - time.monotonic(), 0)

    def in_time() -> AnySolver:
        return solver if solver.time_limit == deadline == math.inf else replace(solver, time_limit=time_left())

    outcome = loop.run(in_time(), problem, observer, start)
    is_stuck = outcome.status in (Status.FAILED, Status.INFEASIBLE) and np.isfinite(outcome.objective)
    if not (is_stuck and solver.is_local and problem.constraint_names) or problem.has_integers:
        return outcome
    if outcome.status is Status.INFEASIBLE and solver.proves_infeasibility:
        return outcome
    from dsl.solvers.restoration import restore

    def restored(x: Vector) -> tuple[Vector, tuple[int, ...]] | None:
        return restore(problem, x, make_solver(general_solvers(problem)[0], {"time_limit": time_left()}))

    with np.errstate(all="ignore"):
        for x, conflict in filter(None, map(restored, (outcome.x, problem.x0))):
            if not conflict:
                again = loop.run(in_time(), problem, observer, x)
                if again.status is Status.INFEASIBLE:  # which `x` disproves
                    again = replace(again, status=Status.FAILED, message=f"`{solver.name}` lost the feasible points")
                return replace(again, iterations=outcome.iterations + again.iterations)
            verdict = judge(
                problem, outcome.solver, Iterate(x=x, objective=np.nan), Stop(Status.INFEASIBLE, conflict=conflict)
            )
            outcome = replace(verdict, iterations=outcome.iterations)
    return outcome
