"""What the population methods share: generations, the best point so far, and when to stop."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.diagnostics import count, listing
from dsl.problems.interface import Evaluations, Mask, Problem, Vector
from dsl.solvers.global_search.evaluator import PATIENCE, Evaluator
from dsl.solvers.global_search.evolutionary import constraint_handling
from dsl.solvers.global_search.evolutionary.population import Genes, Population
from dsl.solvers.global_search.unit_cube import Space
from dsl.solvers.solver import Iterate, Solver, Status, Stop
from dsl.solvers.verification.unboundedness import runs_away

_MOST_MEMBERS = 10**6
_DRAWS_FOR_A_START = 20
_GENERATIONS_PER_PROJECTION = 10  # one costs as much as several generations


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """Its point is the best feasible one that was ever seen, or the nearest to that until there is one."""

    space: Space
    evaluator: Evaluator
    generator: np.random.Generator
    violation_units: Vector
    slack: float
    parents: Population
    """Best first."""
    newest: Population
    """All that the last generation evaluated."""
    generation: int = 0
    last_gain: int = 0
    """The generation that last made headway."""


@dataclass(frozen=True, kw_only=True)
class Evolution(Solver[Problem, State]):
    """A subclass says what genes are, how they are bred, and which members survive."""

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
    def encode(self, places: Vector) -> Genes: ...

    @abstractmethod
    def decode(self, genes: Genes, dimension: int) -> Vector: ...

    @abstractmethod
    def breed(self, state: State) -> Genes: ...

    @abstractmethod
    def survivors(self, state: State, children: Population) -> Population: ...

    def obstacle(self, problem: Problem) -> str:
        return ""

    def init(self, problem: Problem, x: Vector) -> State | None:
        evaluator = Evaluator(problem, self.patience, self.threads)
        return self._founded(Space.of(problem), x, evaluator, np.random.default_rng(self.seed))

    def step(self, problem: Problem, state: State) -> State:
        if self._has_settled(state):
            return self._widened(problem, state)
        genes = self.breed(state)
        points = state.space.points(self.decode(genes, state.space.dimension))
        children = _members(problem, genes, points, state.evaluator(points), state.violation_units)
        parents = self.survivors(state, children)
        slack = constraint_handling.next_slack(state.slack, parents.violations)
        new = replace(
            state, parents=parents.ranked(slack), newest=children, slack=slack, generation=state.generation + 1
        )
        new = self._with_best(problem, new)
        discounted = new.violation, new.objective + self.tol * abs(new.objective)
        has_gained = discounted < (state.violation, state.objective) or slack < state.slack
        return replace(new, last_gain=new.generation) if has_gained else new

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if not self._is_over(problem, state):
            return None
        tried, notes = count(state.evaluator.count, "point"), state.evaluator.notes
        if state.violation:
            message = f"none of {tried} meets the constraints, which does not show that none can; try `hybrid`"
            return Stop(Status.FAILED, message, notes)
        if (is_cramped := _cramped(problem, state)).any():
            names = listing(problem.names[int(i)] for i in np.flatnonzero(is_cramped))
            notes += (f"the search went no further in {names}, where it might have gained; add a bound",)
        message = f"this is the best of {tried}; it is not shown to be optimal"
        return runs_away(problem, state) or Stop(Status.FEASIBLE, message, notes)

    def describe(self, problem: Problem, state: State) -> str:
        failed = int(np.isinf(state.newest.objectives).sum())
        return f"{failed} of {len(state.newest)} members have no value" if failed else ""

    def fraction_done(self, problem: Problem, state: State) -> float:
        return 1.0 if self._is_over(problem, state) else state.generation / (self.generations + 1)

    def _has_settled(self, state: State) -> bool:
        return state.generation >= min(self.generations, state.last_gain + self.stall)

    def _is_over(self, problem: Problem, state: State) -> bool:
        if not state.violation and state.objective <= (-self.target if problem.maximizes else self.target):
            return True
        return self._has_settled(state) and not state.space.widened(_cramped(problem, state))

    def _founded(self, space: Space, x: Vector, evaluator: Evaluator, generator: np.random.Generator) -> State | None:
        """The first generation: `x`, and members from all over the space. `None` if none that is drawn has a value."""
        problem = space.problem
        for _ in range(_DRAWS_FOR_A_START):
            genes = self.encode(np.vstack([space.places(x), space.sample(self.population - 1, generator)]))
            points = space.points(self.decode(genes, space.dimension))
            found = evaluator(points)
            units = constraint_handling.violation_units(problem, found.constraints)
            members = _members(problem, genes, points, found, units)
            if found.has_value.any():
                break
            if found.ran_out.any():  # each further draw would take as long
                return None
        else:
            return None
        slack = constraint_handling.first_slack(members.violations)
        state = State(
            x=x,
            objective=np.inf,
            violation=np.inf,
            space=space,
            evaluator=evaluator,
            generator=generator,
            violation_units=units,
            slack=slack,
            parents=members.ranked(slack),
            newest=members,
        )
        # Coding moves the start a little, and the answer must be no worse than the start itself.
        start = np.where(problem.integer, points[0], x)
        return self._with_best(problem, _offered(problem, state, start, problem.objective(start)))

    def _widened(self, problem: Problem, state: State) -> State:
        """The search begins anew with more room, as its best point is held back for want of it."""
        space = state.space.widened(_cramped(problem, state))
        assert space is not None
        new = self._founded(space, state.x, state.evaluator, state.generator) or replace(state, space=space)
        return _better(new, state.x, state.objective, state.violation)

    def _with_best(self, problem: Problem, state: State) -> State:
        best = state.newest.order()[0]
        state = _offered(problem, state, state.newest.points[best], state.newest.objectives[best])
        is_due = state.generation % _GENERATIONS_PER_PROJECTION == 0 or self._has_settled(state)
        if is_due and 0 < state.parents.violations[0] < np.inf:
            x = constraint_handling.projected(problem, state.parents.points[0])
            if x is not None and np.isfinite(objective := problem.objective(x)):
                state = _better(state, x, objective, 0.0)
        return state


def _members(problem: Problem, genes: Genes, points: Vector, found: Evaluations, units: Vector) -> Population:
    violations = constraint_handling.violations(problem, found.constraints, units)
    return Population(genes, points, *np.where(found.has_value, [found.objectives, violations], np.inf))


def _cramped(problem: Problem, state: State) -> Mask:
    """The unknowns without a bound that gain by going as far as the search reaches. Others merely drifted there."""
    inner = state.space.off_open_edges(state.x)
    is_cramped = inner != state.x
    here = constraint_handling.largest_violation(problem, state.x), state.objective
    for i in np.flatnonzero(is_cramped):
        x = state.x.copy()
        x[i] = inner[i]
        is_cramped[i] = not (constraint_handling.largest_violation(problem, x), problem.objective(x)) <= here
    return np.asarray(is_cramped)


def _offered(problem: Problem, state: State, x: Vector, objective: float) -> State:
    violation = constraint_handling.largest_violation(problem, x)
    return _better(state, x, objective, violation) if np.isfinite([objective, violation]).all() else state


def _better(state: State, x: Vector, objective: float, violation: float) -> State:
    if (violation, objective) < (state.violation, state.objective):
        return replace(state, x=x, objective=float(objective), violation=violation)
    return state
