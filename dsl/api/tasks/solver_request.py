"""From a request to a `SolverResult`, and from that to what a user is told of the constraints."""

import math
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from dsl.api.results.solution import Answer, ConstraintRow, Optimum
from dsl.api.tasks.arguments import thread_count
from dsl.ir.settings import bad_setting
from dsl.ir.system import SolverChoice
from dsl.problems.interface import LeastSquares, Problem, Vector
from dsl.solvers import loop
from dsl.solvers.defaults import default_solvers
from dsl.solvers.fallback import run_with_fallbacks
from dsl.solvers.least_squares.plateau_restarts import DataLocations, escape_plateaus
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.path_constraints.exchange import enforce_path_constraints
from dsl.solvers.path_constraints.peaks import find_peaks, signed_violations
from dsl.solvers.registry import AnySolver, check_can_take, make_solver, options_of
from dsl.solvers.result import SolverResult, is_solution

SearchProgress = Callable[[float], None]
"""Is told the fraction of a search that is done."""


@dataclass(frozen=True)
class Request:
    solver: str | None = None
    options: Mapping[str, object] | None = None
    seed: int = 0
    trace: loop.Observer | None = None
    starts: int | None = None
    threads: int | None = None
    progress: SearchProgress | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.options or {}, Mapping):
            raise bad_setting("`options` must be a mapping", 'write `options={"max_iterations": 100}`')
        if not (self.trace is None or callable(self.trace)):
            raise bad_setting("`trace` must be a function", "try `trace=print`")
        if not (self.progress is None or callable(self.progress)):
            raise bad_setting("`progress` must be a function", "try `progress=print`")
        if not (self.starts is None or (isinstance(self.starts, Integral) and self.starts >= 1)):
            raise bad_setting(f"`starts` cannot be {self.starts}", "it must be a whole number, 1 or more")
        thread_count(self.threads)

    def solvers(self, problem: Problem, written: SolverChoice | None) -> list[AnySolver]:
        """The file's options hold unless another solver is named."""
        options = dict(self.options or {})
        if written and self.solver in (None, written.name):
            make_solver(written.name, written.options, written.span)
            in_file = {option: x for option, x in written.options.items() if option != "starts" or not self.starts}
            names, options = [written.name], {**in_file, **options}
        else:
            names = [self.solver] if self.solver else default_solvers(problem)
        solvers = [self._made(names[0], options)]
        # A fallback is left out if the options were meant for the first alone.
        return solvers + [self._made(name, options) for name in names[1:] if options.keys() <= options_of(name)]

    def _made(self, name: str, options: Mapping[str, object]) -> AnySolver:
        """The seed, the threads and the starts go to a solver that has an option of that name."""
        offered = {"seed": self.seed, "threads": thread_count(self.threads), "starts": self.starts}
        taken = {option: offered[option] for option in options_of(name) if offered.get(option) is not None}
        return make_solver(name, {**taken, **options})

    def run(
        self, problem: Problem, written: SolverChoice | None = None, landmarks: DataLocations | None = None
    ) -> SolverResult:
        """A fit is led off plateaus if it comes with `landmarks`, as `escape_plateaus` takes them."""
        solvers, sign = self.solvers(problem, written), -1 if problem.maximizes else 1
        check_can_take(solvers[0], problem)

        def observe(step: loop.Step) -> None:
            if self.trace:
                self.trace(replace(step, objective=sign * step.objective))
            if self.progress and step.progress is not None:
                self.progress(step.progress)

        observer = observe if self.trace or self.progress else None
        deadline, has_own_starts = time.monotonic() + solvers[0].time_limit, hasattr(solvers[0], "starts")

        def resume(moved: Problem, x: Vector, most_iterations: int = sys.maxsize) -> SolverResult:
            """A search that ends in a local descent need not be repeated to move its optimum a little."""
            chosen = [make_solver(name, {}) for name in default_solvers(moved)] if has_own_starts else solvers
            chosen = [replace(solver, max_iterations=min(solver.max_iterations, most_iterations)) for solver in chosen]
            first = replace(chosen[0], time_limit=max(deadline - time.monotonic(), 0))
            return run_with_fallbacks([first, *chosen[1:]], moved, observer, x)

        if self.starts and self.starts > 1 and not has_own_starts:
            from dsl.solvers.global_search.multistart import multistart

            outcome = multistart(solvers, problem, self.starts, self.seed, thread_count(self.threads), observer)
        else:
            outcome = run_with_fallbacks(solvers, problem, observer)
        descends = solvers[0].depends_on_start or has_own_starts
        if descends and landmarks is not None and isinstance(problem, LeastSquares):
            outcome = escape_plateaus(problem, outcome, resume, landmarks)
        return enforce_path_constraints(problem, outcome, resume)


def answer_of(problem: Problem, outcome: SolverResult) -> Answer:
    """In the user's sense: a maximum is positive again, and so is the dual of what limits it."""
    sign, point, multipliers = -1 if problem.maximizes else 1, Point(problem, outcome.x), outcome.multipliers
    constraints: dict[str, ConstraintRow] = {}
    duals: dict[str, float] = {}
    reduced_costs: dict[str, float] = {}
    with np.errstate(all="ignore"):
        is_solved = is_solution(problem, outcome)
        if names := problem.written_names:
            rows, overshoot = _worst_rows(point)
            constraints = dict(zip(names, rows, strict=True))
            is_solved &= outcome.status.is_success or overshoot <= TOLERANCE
        if multipliers is not None and names:
            totals = np.bincount(problem.constraint_owners, multipliers)
            duals = dict(zip(names, (0.0 - sign * totals).tolist(), strict=True))
        if multipliers is not None and problem.structure.is_linear:
            slopes = point.lagrangian_gradient(multipliers)
            reduced_costs = dict(
                zip(problem.names, (sign * (slopes - point.projected(slopes)) + 0.0).tolist(), strict=True)
            )
    ranging = {}
    if outcome.ranging:
        ranging = {
            "costs": dict(zip(problem.names, map(tuple, np.sort(sign * outcome.ranging.costs).tolist()), strict=True)),
            "bounds": dict(zip(problem.constraint_names, map(tuple, outcome.ranging.bounds.tolist()), strict=True)),
        }
    objective = sign * outcome.objective + 0.0 if is_solved else math.nan
    optima = tuple(
        Optimum(sign * found.objective + 0.0, dict(zip(problem.names, found.x.tolist(), strict=True)), found.count)
        for found in outcome.optima
    )
    return Answer(
        outcome.status,
        outcome.solver,
        objective,
        outcome.iterations,
        outcome.message,
        constraints,
        duals,
        reduced_costs,
        ranging,
        optima,
    )


def _worst_rows(point: Point) -> tuple[list[ConstraintRow], float]:
    """Each constraint of the model is taken where it has the least room. The largest overshoot comes with them."""
    problem, owners = point.problem, point.problem.constraint_owners
    heights = signed_violations(point, np.arange(len(owners)), point.constraints)
    rows = np.lexsort((-heights, owners))[np.flatnonzero(np.diff(owners, prepend=-1))]
    values, heights = point.constraints[rows], heights[rows]
    if path := problem.path:
        peaks, on_path = find_peaks(point, path), owners[path.rows[:, 0]]
        values[on_path], heights[on_path] = peaks.values[peaks.worst], peaks.signed_violations[peaks.worst]
    columns = (values, problem.constraint_lower[rows], problem.constraint_upper[rows], abs(heights) <= TOLERANCE)
    return list(map(ConstraintRow, *(column.tolist() for column in columns))), float(heights.max())


def facts(problem: Problem, written: SolverChoice | None) -> dict[str, Any]:
    """For `dslc check`."""
    kind = problem.structure.name
    if isinstance(problem, LeastSquares):
        kind = "likelihood" if problem.is_likelihood else "least squares"
    if problem.structure.has_controls:
        kind = "optimal control"
    if written:
        check_can_take(make_solver(written.name, written.options, written.span), problem)
    return {
        "unknowns": len(problem.names),
        "constraints": len(problem.written_names),
        "class": f"mixed-integer {kind}" if problem.has_integers else kind,
        "solver": written.name if written else default_solvers(problem)[0],
    }
