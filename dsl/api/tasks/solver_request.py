"""This module turns the arguments of `solve` into solvers, and runs them on a `Problem`."""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral

from dsl.api.tasks.arguments import thread_count
from dsl.ir.settings import bad_setting
from dsl.ir.system import SolverChoice
from dsl.problems.interface import LeastSquares, Problem, Vector
from dsl.solvers import loop
from dsl.solvers.defaults import default_solvers
from dsl.solvers.fallback import run_with_fallbacks
from dsl.solvers.least_squares.plateau_restarts import DataLocations, escape_plateaus
from dsl.solvers.path_constraints.exchange import enforce_path_constraints
from dsl.solvers.registry import AnySolver, check_can_take, make_solver, options_of
from dsl.solvers.result import SolverResult

SearchProgress = Callable[[float], None]
"""A callback that receives the fraction of a search that is done."""


@dataclass(frozen=True)
class SolverRequest:
    """A SolverRequest holds the checked arguments of `solve` and `fit` that concern the solver."""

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

    def solvers(self, problem: Problem, in_file: SolverChoice | None) -> list[AnySolver]:
        """Returns the solver to run and its fallbacks. The file's options hold unless another solver is named."""
        options = dict(self.options or {})
        if in_file and self.solver in (None, in_file.name):
            make_solver(in_file.name, in_file.options, in_file.span)  # so that an error points into the file
            file_options = {option: x for option, x in in_file.options.items() if option != "starts" or not self.starts}
            names, options = [in_file.name], {**file_options, **options}
        else:
            names = [self.solver] if self.solver else default_solvers(problem)
        solvers = [self._make(names[0], options)]
        # A fallback is left out if the options were meant for the first alone.
        return solvers + [self._make(name, options) for name in names[1:] if options.keys() <= options_of(name)]

    def _make(self, name: str, options: Mapping[str, object]) -> AnySolver:
        """Returns the named solver, with `seed`, `threads` and `starts` if it has options of those names."""
        offered = {"seed": self.seed, "threads": thread_count(self.threads), "starts": self.starts}
        taken = {option: offered[option] for option in options_of(name) if offered.get(option) is not None}
        return make_solver(name, {**taken, **options})

    def run(
        self, problem: Problem, in_file: SolverChoice | None = None, data_locations: DataLocations | None = None
    ) -> SolverResult:
        """Solves a problem, with a multistart if one is asked for, and then enforces its path constraints.

        A fit that ends on a plateau is restarted if `data_locations` are given.
        """
        solvers, sign = self.solvers(problem, in_file), -1 if problem.maximizes else 1
        check_can_take(solvers[0], problem)

        def observe(step: loop.Step) -> None:
            if self.trace:
                self.trace(replace(step, objective=sign * step.objective))
            if self.progress and step.progress is not None:
                self.progress(step.progress)

        observer = observe if self.trace or self.progress else None
        deadline, has_own_starts = time.monotonic() + solvers[0].time_limit, hasattr(solvers[0], "starts")

        def resume(changed: Problem, x: Vector, most_iterations: int = sys.maxsize) -> SolverResult:
            """Solves a changed problem from `x`, with a local solver in place of a global search."""
            chosen = [make_solver(name, {}) for name in default_solvers(changed)] if has_own_starts else solvers
            chosen = [replace(solver, max_iterations=min(solver.max_iterations, most_iterations)) for solver in chosen]
            first = replace(chosen[0], time_limit=max(deadline - time.monotonic(), 0))
            return run_with_fallbacks([first, *chosen[1:]], changed, observer, x)

        if self.starts and self.starts > 1 and not has_own_starts:
            from dsl.solvers.global_search.multistart import multistart

            result = multistart(solvers, problem, self.starts, self.seed, thread_count(self.threads), observer)
        else:
            result = run_with_fallbacks(solvers, problem, observer)
        ends_in_local_solve = solvers[0].depends_on_start or has_own_starts
        if ends_in_local_solve and data_locations is not None and isinstance(problem, LeastSquares):
            result = escape_plateaus(problem, result, resume, data_locations)
        return enforce_path_constraints(problem, result, resume)
