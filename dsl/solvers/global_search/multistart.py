"""This module runs a local solver from many starts."""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from dsl.diagnostics import Code, error
from dsl.problems.interface import Problem, Vector
from dsl.solvers import loop
from dsl.solvers.fallback import run_with_fallbacks
from dsl.solvers.global_search.evaluator import PATIENCE, PopulationEvaluator
from dsl.solvers.global_search.local_optima import add_optimum
from dsl.solvers.global_search.unit_cube import UnitCube
from dsl.solvers.optimality import Point
from dsl.solvers.registry import AnySolver
from dsl.solvers.result import SolverResult, is_better, is_solution
from dsl.solvers.solver import Iterate, LocalOptimum, Solver, Status, Stop

MOST_STARTS = 100_000

_MOST_DRAWS = 100


def multistart(
    solvers: Sequence[AnySolver], problem: Problem, starts: int, seed: int, threads: int, observer: loop.Observer | None
) -> SolverResult:
    """Runs the first solver from the problem's start and from others all over the ranges, and returns the best result.

    The other solvers are its fallbacks.
    """
    first = solvers[0]
    if problem.structure.is_linear:
        result = run_with_fallbacks(solvers, problem, observer)
        return replace(result, notes=(*result.notes, "this problem is linear, so one start was enough"))
    if not first.depends_on_start:
        hint = "leave out `--starts`, or choose `hybrid`, which polishes many points of a global search"
        raise error(Code.BAD_METHOD, f"`{first.name}` is no local solver, so it has no use for many starts", hint=hint)
    solver = Multistart(solvers=tuple(solvers), starts=starts, seed=seed, threads=threads, time_limit=first.time_limit)
    return loop.run(solver, problem, observer)


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a multistart holds the starts, and the best and the latest result of the descents so far."""

    starts: Vector
    max_steps: float
    """The step budget for the runs of every descent but the first and the last."""
    deadline: float
    notes: tuple[str, ...]
    descents: int = 0
    best: SolverResult | None = None
    last: SolverResult | None = None
    trials: Iterator[SolverResult] | None = None
    """The descents from the starts that are left. Workers may be ahead with them, but they count in this order."""


@dataclass(frozen=True)
class _Trial:
    """A _Trial describes one descent, in a form that can be sent to a worker."""

    solvers: Sequence[AnySolver]
    start: Vector
    max_steps: float


@dataclass(frozen=True, kw_only=True)
class Multistart(Solver[Problem, State]):
    """The Multistart solver makes one whole descent in each step: one from every start, and a last one from the best.

    The first start gets all the steps and all the fallbacks that it would get alone, so more starts never do worse.
    The last descent has no step budget.
    """

    is_local = False

    solvers: tuple[AnySolver, ...]
    starts: int
    max_iterations: int = sys.maxsize
    trial_iterations: int = sys.maxsize
    """The most iterations for any descent but the last."""
    holds_integers: bool = False
    """Whether a descent keeps the integers of its start, or leaves them to the solver."""
    patience: float = PATIENCE
    seed: int = 0
    threads: int = 1

    def __post_init__(self) -> None:
        self.require(self.starts <= MOST_STARTS, "starts", f"at most {MOST_STARTS:,}")
        self.require(isinstance(self.seed, Integral) and self.seed >= 0, "seed", "a whole number, 0 or more")
        object.__setattr__(self, "name", self.solvers[0].name)

    def obstacle(self, problem: Problem) -> str:
        return self.solvers[0].obstacle(self._subproblem(problem, problem.x0))

    def init(self, problem: Problem, x: Vector) -> State:
        """Returns the state with `x` and random starts. One at which the model has no value is drawn again."""
        cube, generator = UnitCube.of(problem), np.random.default_rng(self.seed)
        evaluator, starts = PopulationEvaluator(problem, self.patience, self.threads), x[np.newaxis]
        for _ in range(_MOST_DRAWS):
            points = cube.points(cube.sample(self.starts - 1, generator))
            found = evaluator(points)
            starts = np.vstack([starts, points[found.has_value | found.ran_out]])
            if len(starts) >= self.starts:
                break
        return self.begin(problem, starts[: self.starts])

    def begin(self, problem: Problem, starts: Vector) -> State:
        """Returns the state before the first descent from these starts, with a step budget that suits their runs."""
        deadline = time.monotonic() + self.time_limit
        evaluator = PopulationEvaluator(problem, self.patience, self.threads)
        if problem.max_steps < np.inf:
            evaluator.calibrate(starts)
        return State(
            x=starts[0],
            objective=np.inf,
            violation=np.inf,
            starts=starts,
            max_steps=evaluator.budget,
            deadline=deadline,
            notes=evaluator.notes,
        )

    def step(self, problem: Problem, state: State) -> State:
        is_last = state.descents == len(state.starts)
        trials = state.trials or problem.map(self._run_trial, self._trials(state))
        result = self._refine_best(problem, state) if is_last else next(trials)
        is_counted = is_last and state.best is not None and state.best.status is Status.OPTIMAL
        optima = state.optima
        if result.status is Status.OPTIMAL and not is_counted:
            optima = add_optimum(problem, optima, LocalOptimum(result.x, result.objective))
        best = state.best if state.best and _beats(problem, state.best, result) else result
        return replace(
            state,
            x=best.x,
            objective=best.objective if np.isfinite(best.objective) else np.inf,
            violation=0.0 if is_solution(problem, best) else Point(problem, best.x).violation or np.inf,
            multipliers=best.multipliers,
            iterations=result.iterations,
            optima=optima,
            descents=state.descents + 1,
            best=best,
            last=result,
            trials=trials,
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if state.last and state.last.was_interrupted:
            raise KeyboardInterrupt  # the descent took it, and the loop around this one must hear it too
        if state.best is None or (self.fraction_done(problem, state) < 1 and state.best.status is not Status.UNBOUNDED):
            return None
        return Stop(state.best.status, state.best.message, (*state.best.notes, *state.notes))

    def describe(self, problem: Problem, state: State) -> str:
        if (last := state.last) is None:
            return ""
        origin = f"start {state.descents}" if state.descents <= len(state.starts) else "the best point"
        return f"from {origin}: {last.status} at {-last.objective if problem.maximizes else last.objective:.10g}"

    def fraction_done(self, problem: Problem, state: State) -> float:
        return state.descents / (len(state.starts) + 1)

    def _trials(self, state: State) -> Iterator[_Trial]:
        """Yields the descents one at a time, so that each gets the time that is left by then."""
        for number, start in enumerate(state.starts):
            solvers = self._with_time_left(state)[: 1 if number else None]
            solvers = [replace(x, max_iterations=min(x.max_iterations, self.trial_iterations)) for x in solvers]
            yield _Trial(solvers, start, state.max_steps if number else np.inf)

    def _run_trial(self, problem: Problem, trial: _Trial) -> SolverResult:
        problem = problem.with_max_steps(trial.max_steps).with_start(trial.start)
        with np.errstate(all="ignore"):  # a worker is outside the loop, which does the same
            return run_with_fallbacks(trial.solvers, self._subproblem(problem, trial.start), None)

    def _refine_best(self, problem: Problem, state: State) -> SolverResult:
        """Returns the last descent, on the user's own problem, whose start sets the scale of the final check."""
        assert state.best is not None
        if not self.solvers[0].is_local:
            return replace(state.best, iterations=0)
        x = state.best.x
        return run_with_fallbacks(self._with_time_left(state), self._subproblem(problem, x), None, x)

    def _subproblem(self, problem: Problem, x: Vector) -> Problem:
        return problem.with_integers_at(x) if self.holds_integers and problem.has_integers else problem

    def _with_time_left(self, state: State) -> list[AnySolver]:
        return [replace(solver, time_limit=max(state.deadline - time.monotonic(), 0)) for solver in self.solvers]


def _beats(problem: Problem, one: SolverResult, other: SolverResult) -> bool:
    """Returns whether `one` is better. A descent that was cut short counts as feasible, since it can be resumed."""
    one, other = (
        replace(x, status=Status.FEASIBLE) if x.status is Status.LIMIT and is_solution(problem, x) else x
        for x in (one, other)
    )
    return is_better(one, other)
