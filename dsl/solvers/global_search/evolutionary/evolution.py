"""This module holds what the evolutionary methods share: generations, the best point so far, and when to stop."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.diagnostics import count, listing
from dsl.problems.interface import Evaluations, Mask, Problem, Vector
from dsl.solvers.global_search.evaluator import PATIENCE, PopulationEvaluator
from dsl.solvers.global_search.evolutionary import constraint_handling
from dsl.solvers.global_search.evolutionary.population import Genes, Population
from dsl.solvers.global_search.unit_cube import UnitCube
from dsl.solvers.solver import Iterate, Solver, Status, Stop
from dsl.solvers.verification.unboundedness import detect_unboundedness

_MOST_MEMBERS = 10**6
_DRAWS_FOR_A_START = 20
_GENERATIONS_PER_PROJECTION = 10  # one costs as much as several generations


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of an evolution holds its population, and the best point seen: by violation, then by objective."""

    cube: UnitCube
    evaluator: PopulationEvaluator
    generator: np.random.Generator
    violation_units: Vector
    epsilon: float
    """The violation within which members compete on their objective alone."""
    parents: Population
    """The current population, best first."""
    newest: Population
    """All the members that the last generation evaluated."""
    generation: int = 0
    last_gain: int = 0
    """The last generation that made progress."""


@dataclass(frozen=True, kw_only=True)
class Evolution(Solver[Problem, State]):
    """An Evolution is a population method whose subclass says what genes are, how they are bred, and who survives."""

    is_local = False

    max_iterations: int = 1_000_000
    population: int = 100
    """μ, the number of parents."""
    children: int = 0
    """λ, the number that each generation breeds. 0 stands for the method's usual multiple of μ."""
    survival: str = field(default="plus", metadata={"choices": ("plus", "comma")})
    """Whether parents compete with their children, (μ + λ), or make way for them, (μ, λ)."""
    generations: int = 1000
    stall: int = 100
    """Stop after this many generations that gain less than the fraction `tol` each."""
    tol: float = 1e-8
    target: float = field(default=np.nan, metadata={"signed": True})
    """Stop at an objective that is this good, in the user's sense."""
    patience: float = PATIENCE
    seed: int = 0
    threads: int = 1

    def __post_init__(self) -> None:
        self.require(2 <= self.population <= _MOST_MEMBERS, "population", f"from 2 to {_MOST_MEMBERS:,}")
        self.require(self.children <= _MOST_MEMBERS, "children", f"at most {_MOST_MEMBERS:,}")
        self.require(self.stall >= 1, "stall", "1 or more")
        self.require(self.patience >= 1, "patience", "1 or more")
        self.require(self.threads >= 1, "threads", "1 or more")

    @abstractmethod
    def encode(self, coordinates: Vector) -> Genes:
        """Returns the genes of members at these coordinates of the unit cube."""

    @abstractmethod
    def decode(self, genes: Genes, dimension: int) -> Vector:
        """Returns the coordinates in the unit cube that these genes stand for."""

    @abstractmethod
    def breed(self, state: State) -> Genes:
        """Returns the genes of the next generation's children."""

    @abstractmethod
    def survivors(self, state: State, children: Population) -> Population:
        """Returns the next parents, chosen from the children and perhaps from the current parents."""

    def obstacle(self, problem: Problem) -> str:
        return ""

    def init(self, problem: Problem, x: Vector) -> State | None:
        evaluator = PopulationEvaluator(problem, self.patience, self.threads)
        return self._first_generation(UnitCube.of(problem), x, evaluator, np.random.default_rng(self.seed))

    def step(self, problem: Problem, state: State) -> State:
        if self._has_stalled(state):
            return self._widened(problem, state)
        genes = self.breed(state)
        points = state.cube.points(self.decode(genes, state.cube.dimension))
        children = _members(problem, genes, points, state.evaluator(points), state.violation_units)
        parents = self.survivors(state, children)
        epsilon = constraint_handling.next_epsilon(state.epsilon, parents.violations)
        new = replace(
            state, parents=parents.ranked(epsilon), newest=children, epsilon=epsilon, generation=state.generation + 1
        )
        new = self._with_best(problem, new)
        discounted = new.violation, new.objective + self.tol * abs(new.objective)
        has_gained = discounted < (state.violation, state.objective) or epsilon < state.epsilon
        return replace(new, last_gain=new.generation) if has_gained else new

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if not self._is_over(problem, state):
            return None
        tried, notes = count(state.evaluator.count, "point"), state.evaluator.notes
        if state.violation:
            message = f"none of {tried} meets the constraints, which does not show that none can; try `hybrid`"
            return Stop(Status.FAILED, message, notes)
        if (is_limited := _limited_by_range(problem, state)).any():
            names = listing(problem.names[int(i)] for i in np.flatnonzero(is_limited))
            notes += (f"the search went no further in {names}, where it might have gained; add a bound",)
        message = f"this is the best of {tried}; it is not shown to be optimal"
        return detect_unboundedness(problem, state) or Stop(Status.FEASIBLE, message, notes)

    def describe(self, problem: Problem, state: State) -> str:
        failed = int(np.isinf(state.newest.objectives).sum())
        return f"{failed} of {len(state.newest)} members have no value" if failed else ""

    def fraction_done(self, problem: Problem, state: State) -> float:
        return 1.0 if self._is_over(problem, state) else state.generation / (self.generations + 1)

    def _has_stalled(self, state: State) -> bool:
        return state.generation >= min(self.generations, state.last_gain + self.stall)

    def _is_over(self, problem: Problem, state: State) -> bool:
        if not state.violation and state.objective <= (-self.target if problem.maximizes else self.target):
            return True
        return self._has_stalled(state) and not state.cube.widened(_limited_by_range(problem, state))

    def _first_generation(
        self, cube: UnitCube, x: Vector, evaluator: PopulationEvaluator, generator: np.random.Generator
    ) -> State | None:
        """Returns the state with `x` and members from all over the cube, or `None` if none has a value."""
        problem = cube.problem
        for _ in range(_DRAWS_FOR_A_START):
            genes = self.encode(np.vstack([cube.coordinates(x), cube.sample(self.population - 1, generator)]))
            points = cube.points(self.decode(genes, cube.dimension))
            found = evaluator(points)
            units = constraint_handling.violation_units(problem, found.constraints)
            members = _members(problem, genes, points, found, units)
            if found.has_value.any():
                break
            if found.ran_out.any():  # each further draw would take as long
                return None
        else:
            return None
        epsilon = constraint_handling.first_epsilon(members.violations)
        state = State(
            x=x,
            objective=np.inf,
            violation=np.inf,
            cube=cube,
            evaluator=evaluator,
            generator=generator,
            violation_units=units,
            epsilon=epsilon,
            parents=members.ranked(epsilon),
            newest=members,
        )
        # Coding moves the start a little, and the answer must be no worse than the start itself.
        start = np.where(problem.integer, points[0], x)
        return self._with_best(problem, _with_candidate(problem, state, start, problem.objective(start)))

    def _widened(self, problem: Problem, state: State) -> State:
        """Returns a fresh population in a wider cube, because the best point is held back by the edge of this one."""
        cube = state.cube.widened(_limited_by_range(problem, state))
        assert cube is not None
        new = self._first_generation(cube, state.x, state.evaluator, state.generator) or replace(state, cube=cube)
        return _with_better(new, state.x, state.objective, state.violation)

    def _with_best(self, problem: Problem, state: State) -> State:
        best = state.newest.order()[0]
        state = _with_candidate(problem, state, state.newest.points[best], state.newest.objectives[best])
        is_due = state.generation % _GENERATIONS_PER_PROJECTION == 0 or self._has_stalled(state)
        if is_due and 0 < state.parents.violations[0] < np.inf:
            x = constraint_handling.projected(problem, state.parents.points[0])
            if x is not None and np.isfinite(objective := problem.objective(x)):
                state = _with_better(state, x, objective, 0.0)
        return state


def _members(problem: Problem, genes: Genes, points: Vector, found: Evaluations, units: Vector) -> Population:
    violations = constraint_handling.violations(problem, found.constraints, units)
    return Population(genes, points, *np.where(found.has_value, [found.objectives, violations], np.inf))


def _limited_by_range(problem: Problem, state: State) -> Mask:
    """Returns the unknowns that gain by lying at an open edge of the cube, and did not merely drift there."""
    inner = state.cube.away_from_open_edges(state.x)
    is_limited = inner != state.x
    here = constraint_handling.largest_violation(problem, state.x), state.objective
    for i in np.flatnonzero(is_limited):
        x = state.x.copy()
        x[i] = inner[i]
        is_limited[i] = not (constraint_handling.largest_violation(problem, x), problem.objective(x)) <= here
    return np.asarray(is_limited)


def _with_candidate(problem: Problem, state: State, x: Vector, objective: float) -> State:
    violation = constraint_handling.largest_violation(problem, x)
    return _with_better(state, x, objective, violation) if np.isfinite([objective, violation]).all() else state


def _with_better(state: State, x: Vector, objective: float, violation: float) -> State:
    if (violation, objective) < (state.violation, state.objective):
        return replace(state, x=x, objective=float(objective), violation=violation)
    return state
