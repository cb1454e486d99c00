"""HiGHS (Huangfu and Hall, 2018), for linear programs with or without whole numbers."""

import time
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dsl.problems.interface import Indices, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers import loop
from dsl.solvers.linear.certificates import proves_unbounded
from dsl.solvers.linear.highs.integer_search import IntegerSearch
from dsl.solvers.linear.highs.library_call import Approach, HighsRun, Settings
from dsl.solvers.linear.infeasible_subset import narrow_conflict, rows_of_proof
from dsl.solvers.linear.scaling import Scaling, is_finite
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Iterate, Solver, Status, Stop, nonlinear_part
from dsl.solvers.verification.long_step_probe import down_gentle_slope

_ATTEMPTS = (Approach(tolerance=1e-8), Approach(method="ipm"), Approach(presolves=False, farthest_bound=np.inf))


@dataclass(frozen=True, kw_only=True)
class HighsState(Iterate):
    program: LinearProblem
    deadline: float
    attempts: int = 0
    spent_iterations: int = 0
    stop: Stop | None = None
    was_interrupted: bool = False
    search: IntegerSearch | None = None
    """With whole numbers, each step changes this one object: it belongs to the latest state."""


@dataclass(frozen=True, kw_only=True)
class Highs(Solver[Problem, HighsState]):
    """A step is a whole solve. Another follows, by other means, only if its answer does not hold up."""

    name = "highs"
    is_local = False
    names_conflicts: ClassVar[bool] = True

    max_iterations: int = 10**9
    """Pivots; with whole numbers, nodes of the search."""
    gap: float = 1e-9
    """With whole numbers: how far, as a fraction, the objective may lie from the best that is possible."""

    def obstacle(self, problem: Problem) -> str:
        return nonlinear_part(problem)

    def init(self, problem: Problem, x: Vector) -> HighsState | None:
        program, deadline = LinearProblem.reduced(problem), time.monotonic() + self.time_limit
        if not is_finite(program):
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
            return self._searched(state, state.search)
        program, scaling = state.program, Scaling.of(state.program)
        scaled, iterations_left = scaling.apply(program), self.max_iterations - state.spent_iterations
        settings = Settings(_ATTEMPTS[state.attempts], state.deadline, iterations_left, self.gap)
        run = HighsRun(scaled, settings)
        x = state.x if run.x is None else np.clip(scaling.columns * run.x, program.lower, program.upper)
        multipliers = None if run.duals is None else scaling.multipliers(run.duals)
        stop = self._conclusion(scaled, run, settings)
        if stop.ray is not None:
            stop = replace(stop, ray=scaling.columns * stop.ray)
        is_doubtful = stop.claim is Status.FAILED or (stop.claim.is_success and not _holds(program, x, multipliers))
        return replace(
            state,
            x=x,
            objective=program.objective(x),
            violation=_violation(program, x),
            multipliers=multipliers,
            iterations=run.iterations,
            attempts=state.attempts + 1,
            spent_iterations=state.spent_iterations + run.iterations,
            stop=None if is_doubtful and state.attempts + 1 < len(_ATTEMPTS) else stop,
            was_interrupted=run.was_interrupted,
        )

    def _searched(self, state: HighsState, search: IntegerSearch) -> HighsState:
        try:
            stop = search.advance(self.max_iterations)
        except KeyboardInterrupt:
            stop, state = None, replace(state, was_interrupted=True)
        if stop and stop.claim is Status.INFEASIBLE:
            settings = Settings(_ATTEMPTS[0], state.deadline, self.max_iterations, self.gap)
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

    def _conclusion(self, program: LinearProblem, run: HighsRun, settings: Settings) -> Stop:
        if run.status is Status.OPTIMAL:
            return Stop()
        if run.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return _without_optimum(program, settings, self.names_conflicts)
        return _undecided(run)


@dataclass(frozen=True, kw_only=True)
class _TerseHighs(Highs):
    """The programs inside a search need no explanation when they are infeasible."""

    names_conflicts = False


def _solve_continuous(problem: Problem, time_limit: float) -> SolverResult:
    outcome = loop.run(_TerseHighs(time_limit=time_limit), problem)
    if outcome.was_interrupted:
        raise KeyboardInterrupt
    return outcome


def _violation(program: LinearProblem, x: Vector) -> float:
    return max(Point(program, x).violation, float(abs(x - np.rint(x))[program.integer].max(initial=0)))


def _holds(program: LinearProblem, x: Vector, multipliers: Vector | None) -> bool:
    point = Point(program, x)
    if multipliers is None:
        return point.is_feasible
    return (
        point.has_converged(multipliers, TOLERANCE) and down_gentle_slope(point, point.admissible(multipliers)) is None
    )


def _undecided(run: HighsRun) -> Stop:
    if run.status is not Status.LIMIT:
        return Stop(Status.FAILED, f"HiGHS reached no conclusion that holds ({run.reason}); try other units")
    option = "time_limit" if run.is_out_of_time else "max_iterations"
    found = "this is the best point so far" if run.is_feasible else "no solution was found by then"
    return Stop(Status.LIMIT, f"stopped by `{option}`; {found}")


def _solved(program: LinearProblem, settings: Settings) -> HighsRun:
    """For a side question, which has no point to save from Ctrl-C."""
    run = HighsRun(program, settings)
    if run.was_interrupted:
        raise KeyboardInterrupt
    return run


def _without_optimum(program: LinearProblem, settings: Settings, names_conflict: bool) -> Stop:
    """Infeasible or unbounded? Presolve can confuse the two, but not when there is no objective."""
    run = _solved(replace(program, cost=np.zeros_like(program.cost)), settings)
    if run.status is Status.INFEASIBLE:
        return Stop(Status.INFEASIBLE, conflict=_conflict(program, run.proof, settings) if names_conflict else ())
    if run.status is Status.OPTIMAL:
        run = _solved(_directions(program), settings)
        if run.status is Status.OPTIMAL and run.x is not None and proves_unbounded(program, run.x):
            return Stop(Status.UNBOUNDED, ray=run.x)
    return _undecided(run)


def _conflict(program: LinearProblem, proof: Vector | None, settings: Settings) -> tuple[int, ...]:
    """An infeasible program is narrowed down to a few rows that cannot hold together."""

    def refute(part: LinearProblem, deadline: float) -> Indices | None:
        trial = _solved(part, limited := replace(settings, deadline=deadline))
        return _refuting_rows(part, trial.proof, limited) if trial.status is Status.INFEASIBLE else None

    search = replace(program, cost=np.zeros_like(program.cost))
    # A conflict that holds for fractions too is quicker to find, and plainer.
    relaxed = search.with_bounds(search.lower, search.upper)
    if program.has_integers and (rows := refute(relaxed, settings.deadline)) is not None:
        return narrow_conflict(relaxed, rows, refute, settings.deadline)
    return narrow_conflict(search, _refuting_rows(search, proof, settings), refute, settings.deadline)


def _refuting_rows(program: LinearProblem, proof: Vector | None, settings: Settings) -> Indices:
    if proof is None and not program.has_integers:
        plain = replace(settings.approach, presolves=False, method="simplex")
        proof = _solved(program, replace(settings, approach=plain)).proof
    return np.arange(len(program.constraint_names)) if proof is None else rows_of_proof(proof)


def _directions(program: LinearProblem) -> LinearProblem:
    """The program of the directions, inside the unit box, in which a feasible point can move for ever."""
    return replace(
        program,
        lower=np.where(np.isfinite(program.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(program.upper), 0.0, 1.0),
        integer=np.zeros_like(program.integer),
        constraint_lower=np.where(np.isfinite(program.constraint_lower), 0.0, -np.inf),
        constraint_upper=np.where(np.isfinite(program.constraint_upper), 0.0, np.inf),
    )
