"""This module presents HiGHS (Huangfu and Hall, 2018) as a `Solver` of linear and mixed-integer linear programs."""

import time
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dsl.problems.interface import Indices, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers import loop
from dsl.solvers.linear.certificates import proves_unbounded
from dsl.solvers.linear.highs.integer_search import IntegerSearch
from dsl.solvers.linear.highs.library_call import Algorithm, HighsCall, Settings, Strategy
from dsl.solvers.linear.infeasible_subset import irreducible_infeasible_subset, rows_of_certificate
from dsl.solvers.linear.scaling import Scaling, has_finite_data
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Iterate, Solver, Status, Stop, nonlinear_part
from dsl.solvers.verification.long_step_probe import probe_long_step

_STRATEGIES = (
    Strategy(tolerance=1e-8),
    Strategy(algorithm=Algorithm.INTERIOR_POINT),
    Strategy(presolves=False, farthest_bound=np.inf),
)


@dataclass(frozen=True, kw_only=True)
class HighsState(Iterate):
    """A HighsState holds the program, and how many attempts and iterations have been spent on it."""

    program: LinearProblem
    deadline: float
    attempts: int = 0
    spent_iterations: int = 0
    stop: Stop | None = None
    was_interrupted: bool = False
    search: IntegerSearch | None = None
    """The search for integers, if there are any. Each step changes it, so it is valid only in the latest state."""


@dataclass(frozen=True, kw_only=True)
class Highs(Solver[Problem, HighsState]):
    """The Highs solver makes one whole call of HiGHS in each step.

    Another call follows, by another strategy, only if the answer fails the check.
    """

    name = "highs"
    is_local = False
    names_conflicts: ClassVar[bool] = True

    max_iterations: int = 10**9
    """The most pivots; or with integer unknowns, the most nodes of the search."""
    gap: float = 1e-9
    """With whole numbers: how far, as a fraction, the objective may lie from the best that is possible."""

    def obstacle(self, problem: Problem) -> str:
        return nonlinear_part(problem)

    def init(self, problem: Problem, x: Vector) -> HighsState | None:
        program, deadline = LinearProblem.reduced(problem), time.monotonic() + self.time_limit
        if not has_finite_data(program):
            return None
        return HighsState(
            x=x,
            objective=program.objective(x),
            violation=_violation(program, x),
            program=program,
            deadline=deadline,
            search=IntegerSearch(problem, _solve_continuous, self.gap, deadline) if problem.has_integers else None,
        )

    def step(self, problem: Problem, state: HighsState) -> HighsState:
        if state.search:
            return self._search_step(state, state.search)
        program, scaling = state.program, Scaling.of(state.program)
        scaled, iterations_left = scaling.apply(program), self.max_iterations - state.spent_iterations
        settings = Settings(_STRATEGIES[state.attempts], state.deadline, iterations_left, self.gap)
        call = HighsCall(scaled, settings)
        x = state.x if call.x is None else np.clip(scaling.columns * call.x, program.lower, program.upper)
        multipliers = None if call.duals is None else scaling.multipliers(call.duals)
        stop = self._conclusion(scaled, call, settings)
        if stop.ray is not None:
            stop = replace(stop, ray=scaling.columns * stop.ray)
        is_unconfirmed = stop.claim.is_success and not _passes_check(program, x, multipliers)
        is_suspect = stop.claim is Status.FAILED or is_unconfirmed
        return replace(
            state,
            x=x,
            objective=program.objective(x),
            violation=_violation(program, x),
            multipliers=multipliers,
            iterations=call.iterations,
            attempts=state.attempts + 1,
            spent_iterations=state.spent_iterations + call.iterations,
            stop=None if is_suspect and state.attempts + 1 < len(_STRATEGIES) else stop,
            was_interrupted=call.was_interrupted,
        )

    def _search_step(self, state: HighsState, search: IntegerSearch) -> HighsState:
        try:
            stop = search.advance(self.max_iterations)
        except KeyboardInterrupt:
            stop, state = None, replace(state, was_interrupted=True)
        if stop and stop.claim is Status.INFEASIBLE:
            settings = Settings(_STRATEGIES[0], state.deadline, self.max_iterations, self.gap)
            stop = replace(stop, conflict=_conflict(Scaling.of(state.program).apply(state.program), None, settings))
        if best := search.best:
            state = replace(state, x=best.x, objective=best.objective, violation=0.0, multipliers=best.multipliers)
        return replace(
            state, iterations=search.nodes - state.spent_iterations, spent_iterations=search.nodes, stop=stop
        )

    def terminate(self, problem: Problem, state: HighsState) -> Stop | None:
        if state.was_interrupted:  # held back until the loop had seen the best point
            raise KeyboardInterrupt
        return state.stop

    def _conclusion(self, program: LinearProblem, call: HighsCall, settings: Settings) -> Stop:
        if call.status is Status.OPTIMAL:
            return Stop()
        if call.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return _without_optimum(program, settings, self.names_conflicts)
        return _undecided(call)


@dataclass(frozen=True, kw_only=True)
class _SubproblemHighs(Highs):
    """A _SubproblemHighs solves the programs inside a search, which need no explanation when they are infeasible."""

    names_conflicts = False


def _solve_continuous(problem: Problem, time_limit: float) -> SolverResult:
    result = loop.run(_SubproblemHighs(time_limit=time_limit), problem)
    if result.was_interrupted:
        raise KeyboardInterrupt
    return result


def _violation(program: LinearProblem, x: Vector) -> float:
    return max(Point(program, x).violation, float(abs(x - np.rint(x))[program.integer].max(initial=0)))


def _passes_check(program: LinearProblem, x: Vector, multipliers: Vector | None) -> bool:
    point = Point(program, x)
    if multipliers is None:
        return point.is_feasible
    return (
        point.has_converged(multipliers, TOLERANCE)
        and probe_long_step(point, point.admissible_multipliers(multipliers)) is None
    )


def _undecided(call: HighsCall) -> Stop:
    if call.status is not Status.LIMIT:
        return Stop(Status.FAILED, f"HiGHS reached no conclusion that holds ({call.reason}); try other units")
    option = "time_limit" if call.is_out_of_time else "max_iterations"
    found = "this is the best point so far" if call.is_feasible else "no solution was found by then"
    return Stop(Status.LIMIT, f"stopped by `{option}`; {found}")


def _call(program: LinearProblem, settings: Settings) -> HighsCall:
    """Calls HiGHS on an auxiliary program, and passes Ctrl-C on at once, as there is no point to save."""
    call = HighsCall(program, settings)
    if call.was_interrupted:
        raise KeyboardInterrupt
    return call


def _without_optimum(program: LinearProblem, settings: Settings, names_conflict: bool) -> Stop:
    """Returns a stop that says whether a program without an optimum is infeasible or unbounded.

    Presolve can confuse the two, but not when there is no objective.
    """
    call = _call(replace(program, cost=np.zeros_like(program.cost)), settings)
    if call.status is Status.INFEASIBLE:
        conflict = _conflict(program, call.certificate, settings) if names_conflict else ()
        return Stop(Status.INFEASIBLE, conflict=conflict)
    if call.status is Status.OPTIMAL:
        call = _call(_recession_program(program), settings)
        if call.status is Status.OPTIMAL and call.x is not None and proves_unbounded(program, call.x):
            return Stop(Status.UNBOUNDED, ray=call.x)
    return _undecided(call)


def _conflict(program: LinearProblem, certificate: Vector | None, settings: Settings) -> tuple[int, ...]:
    """Returns a few rows of an infeasible program that cannot hold together."""

    def prove_infeasible(part: LinearProblem, deadline: float) -> Indices | None:
        trial = _call(part, limited := replace(settings, deadline=deadline))
        return _infeasible_rows(part, trial.certificate, limited) if trial.status is Status.INFEASIBLE else None

    search = replace(program, cost=np.zeros_like(program.cost))
    # A conflict that holds for fractions too is quicker to find, and plainer.
    relaxed = search.with_bounds(search.lower, search.upper)
    if program.has_integers and (rows := prove_infeasible(relaxed, settings.deadline)) is not None:
        return irreducible_infeasible_subset(relaxed, rows, prove_infeasible, settings.deadline)
    rows = _infeasible_rows(search, certificate, settings)
    return irreducible_infeasible_subset(search, rows, prove_infeasible, settings.deadline)


def _infeasible_rows(program: LinearProblem, certificate: Vector | None, settings: Settings) -> Indices:
    if certificate is None and not program.has_integers:
        plain = replace(settings.strategy, presolves=False, algorithm=Algorithm.SIMPLEX)
        certificate = _call(program, replace(settings, strategy=plain)).certificate
    return np.arange(len(program.constraint_names)) if certificate is None else rows_of_certificate(certificate)


def _recession_program(program: LinearProblem) -> LinearProblem:
    """Returns the program over the recession directions, in which a point stays feasible for ever, in the unit box."""
    return replace(
        program,
        lower=np.where(np.isfinite(program.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(program.upper), 0.0, 1.0),
        integer=np.zeros_like(program.integer),
        constraint_lower=np.where(np.isfinite(program.constraint_lower), 0.0, -np.inf),
        constraint_upper=np.where(np.isfinite(program.constraint_upper), 0.0, np.inf),
    )
