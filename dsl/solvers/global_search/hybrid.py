"""This module implements a hybrid search: an evolutionary method, and then a local solver from many of its points."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from dsl.problems.interface import Indices, Problem, Vector
from dsl.solvers.defaults import default_solvers
from dsl.solvers.global_search import multistart
from dsl.solvers.global_search.evolutionary import evolution
from dsl.solvers.global_search.evolutionary.evolution import Evolution
from dsl.solvers.global_search.evolutionary.population import Population
from dsl.solvers.global_search.multistart import MOST_STARTS, Multistart
from dsl.solvers.registry import make_solver
from dsl.solvers.solver import Iterate, Solver, Status, Stop
from dsl.solvers.verification.final_check import verify

_GENERATIONS = 100
# Enough to tell a deep basin from a shallow one. Descents that take longer mostly creep across a plateau.
_SECOND_ORDER_ITERATIONS, _FIRST_ORDER_ITERATIONS = 30, 200
_MOST_REMEMBERED = 10**6  # numbers
_SHARE_OF_EVOLUTION = 0.25  # of the work, roughly
_HALVINGS = 8
_CLOSER = 0.7  # at the widest radius, the last starts would be poor points in the corners


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a hybrid search holds that of its evolution, and later that of its multistart."""

    deadline: float
    evolved: evolution.State
    seen: tuple[Population, ...]
    """The early generations, which are still spread over many basins."""
    polished: multistart.State | None = None


@dataclass(frozen=True, kw_only=True)
class Hybrid(Solver[Problem, State]):
    """The Hybrid solver polishes well-separated points of an evolutionary search with a local solver.

    It suits a problem with many local minima, or a fit with no guess. A population converges to the widest basin, which
    is often not the deepest, so polishing its best point alone is not reliable. The other starts are the best points of
    the regions that it left behind. Integers keep the values that the search gave them.
    """

    name = "hybrid"
    is_local = False

    max_iterations: int = 1_000_000
    """The most generations and iterations of the local solver, together."""
    search: str = field(default="ga", metadata={"choices": ("ga", "es")})
    search_options: Mapping[str, object] = field(default_factory=dict, metadata={"options_of": "search"})
    local: str = "auto"
    starts: int = 40
    local_iterations: int = 0
    """The most from each start; 0 stands for what suits the solver. The best end is then resumed until it converges."""
    seed: int = 0
    threads: int = 1

    def __post_init__(self) -> None:
        self.require(1 <= self.starts <= MOST_STARTS, "starts", f"from 1 to {MOST_STARTS:,}")
        self.require(self.local == "auto" or make_solver(self.local, {}).is_local, "local", "a local solver")
        assert self._search  # which refuses its own bad options

    @cached_property
    def _search(self) -> Evolution:
        options = {"seed": self.seed, "threads": self.threads, **self.search_options}
        search = make_solver(self.search, options)
        assert isinstance(search, Evolution)
        return search

    def _evolution(self, problem: Problem) -> Evolution:
        """Returns the evolutionary solver, with fewer generations where a local solver can find the last digits."""
        is_brief = _has_continuous(problem) and "generations" not in self.search_options
        return replace(self._search, generations=_GENERATIONS) if is_brief else self._search

    def _polisher(self, problem: Problem) -> Multistart:
        names = _polishers_for(problem) if self.local == "auto" else [self.local]
        solvers = tuple(make_solver(name, {}) for name in names)
        usual = _SECOND_ORDER_ITERATIONS if solvers[0].is_second_order else _FIRST_ORDER_ITERATIONS
        return Multistart(
            solvers=solvers,
            starts=self.starts,
            trial_iterations=self.local_iterations or usual,
            holds_integers=True,
            patience=self._search.patience,
            threads=self.threads,
        )

    def obstacle(self, problem: Problem) -> str:
        local = self._polisher(problem).obstacle(problem)
        return f"{local} with `local={self.local}`" if local else self._evolution(problem).obstacle(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        deadline, evolved = time.monotonic() + self.time_limit, self._evolution(problem).init(problem, x)
        if evolved is None:
            return None
        state = State(x=x, objective=np.inf, violation=np.inf, deadline=deadline, evolved=evolved, seen=())
        return _after_generation(state, evolved)

    def step(self, problem: Problem, state: State) -> State:
        if state.polished is None and not self._evolution(problem).terminate(problem, state.evolved):
            return _after_generation(state, self._evolution(problem).step(problem, state.evolved))
        polisher = self._polisher(problem)
        polished = polisher.step(problem, state.polished or self._ready_to_polish(problem, polisher, state))
        return replace(_at(state, polished), polished=polished)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if state.polished is None:
            return None if _has_continuous(problem) else self._evolution(problem).terminate(problem, state.evolved)
        stop = self._polisher(problem).terminate(problem, state.polished)
        if stop is None:
            return None
        stop = replace(stop, notes=(*stop.notes, *state.evolved.evaluator.notes))
        if stop.claim is Status.LIMIT and not state.violation:
            message = "the local solver did not converge at the best point, which is not shown to be optimal"
            return replace(stop, claim=Status.FEASIBLE, message=message)
        # With the integers held, a descent shows nothing of their other values.
        if problem.has_integers and stop.claim is Status.OPTIMAL:
            return replace(stop, claim=Status.FEASIBLE, message="the integers are not shown to be the best ones")
        if problem.has_integers and stop.claim is Status.INFEASIBLE:
            message = "no point was found that meets the constraints, though one may exist; try `branch_and_bound`"
            return replace(stop, claim=Status.FAILED, message=message)
        return stop

    def describe(self, problem: Problem, state: State) -> str:
        if state.polished:
            return self._polisher(problem).describe(problem, state.polished)
        return self._evolution(problem).describe(problem, state.evolved)

    def fraction_done(self, problem: Problem, state: State) -> float:
        share = _SHARE_OF_EVOLUTION if _has_continuous(problem) else 1.0
        if state.polished:
            return share + (1 - share) * self._polisher(problem).fraction_done(problem, state.polished)
        return share * self._evolution(problem).fraction_done(problem, state.evolved)

    def _ready_to_polish(self, problem: Problem, polisher: Multistart, state: State) -> multistart.State:
        """Returns a multistart from the search's best point, the user's start, and the best of each other region."""
        evolved, seen = state.evolved, Population.joined(state.seen).ranked(state.evolved.epsilon)
        given = np.where(problem.integer, evolved.cube.points(evolved.cube.coordinates(problem.x0)), problem.x0)
        points = np.vstack([evolved.x, given, seen.points[np.isfinite(seen.objectives)]])
        chosen = well_separated(evolved.cube.coordinates(points), self.starts)
        if not np.array_equal(given, evolved.x):  # a guess may lie in a basin of its own, however near
            chosen = np.union1d(chosen, [1])[: self.starts]
        starts = points[chosen]
        ready = replace(polisher.begin(problem, starts), deadline=state.deadline)
        if evolved.violation:
            return ready
        # Where slopes mislead or do not exist, no descent may match the search's own point.
        unpolished = Stop(
            Status.FEASIBLE, "no descent improved on the search's best point; it is not shown to be optimal"
        )
        return replace(ready, best=verify(problem, self.name, evolved, unpolished))


def _polishers_for(problem: Problem) -> list[str]:
    """Returns the local solvers to polish with. With only bounds, `lbfgs` costs a fraction of a constrained method."""
    names = default_solvers(problem.with_bounds(problem.lower, problem.upper))
    return ["lbfgs", *names] if names[0] in ("sqp", "interior_point") and not problem.constraint_names else names


def _after_generation(state: State, evolved: evolution.State) -> State:
    newest = replace(evolved.newest, genes=np.empty((len(evolved.newest), 0)))
    has_room = not state.seen or len(state.seen) * newest.points.size < _MOST_REMEMBERED
    return replace(_at(state, evolved), evolved=evolved, seen=(*state.seen, newest) if has_room else state.seen)


def _at(state: State, stage: Iterate) -> State:
    return replace(state, **{part.name: getattr(stage, part.name) for part in fields(Iterate)})


def _has_continuous(problem: Problem) -> bool:
    return bool((~problem.integer & (problem.lower < problem.upper)).any())


def well_separated(coordinates: Vector, count: int) -> Indices:
    """Returns the indices of up to `count` points that are far apart, each the best near itself.

    The points are given by their coordinates in the unit cube, ranked best first.
    """
    too_large, radius = np.sqrt(coordinates.shape[1]), 0.0
    for _ in range(_HALVINGS):
        middle = (radius + too_large) / 2
        has_enough = len(_cleared(coordinates, middle, count)) == count
        radius, too_large = (middle, too_large) if has_enough else (radius, middle)
    return _cleared(coordinates, _CLOSER * radius, count)


def _cleared(coordinates: Vector, radius: float, count: int) -> Indices:
    """Returns the indices chosen by clearing: take the best point, drop all within `radius` of it, and repeat."""
    taken: list[int] = []
    left = np.arange(len(coordinates))
    while len(left) and len(taken) < count:
        taken.append(left[0])
        gaps = coordinates[left] - coordinates[left[0]]
        left = left[np.einsum("ij,ij->i", gaps, gaps) > radius**2]
    return np.array(taken)
