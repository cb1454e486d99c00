"""This module implements the quadratic penalty method."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.constrained.damped_bfgs import DampedBfgs, initial_bfgs
from dsl.solvers.constrained.penalty.subproblem import FIRST_RADIUS, AugmentedFunction, newton_step
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_NEWTON_STEPS = 25  # between two looks at the budget
_DIVERGING_VIOLATION = 1e3  # times a constraint's terms; it shows that μ is too weak to bound the subproblem
_FAR = 1e15  # times the start: the subproblem has no minimum, and the loop tells whether the problem has none
_LARGEST_MU = 1e100
_LARGEST_PENALTY_RATIO = 1e16  # beyond this, rounding in the penalty hides the objective


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of the penalty method holds the current μ, and how far its subproblem has been solved."""

    point: Point
    mu: float
    first: Point
    start: Point
    """The point from which the subproblem for this μ began."""
    radius: float = FIRST_RADIUS
    bfgs: DampedBfgs | None = None
    is_solved: bool = False


@dataclass(frozen=True, kw_only=True)
class Penalty(Solver[Problem, State]):
    """The Penalty solver minimises `f + μ·Σ violation²` within the bounds for growing μ, each time from the last point.

    It suits a few constraints in like units. Its points lie just outside them, and its subproblems grow ever more
    ill-conditioned, which `auglag` avoids. It is local.
    """

    name = "penalty"

    tol: float = 1e-8
    """The scaled violation at which μ stops growing."""
    mu: float = 1.0
    """The first μ, in the model's own units."""
    growth: float = 10.0

    def __post_init__(self) -> None:
        self.require(0 < self.mu < _LARGEST_MU, "mu", f"above 0 and below {_LARGEST_MU:g}")
        self.require(1 < self.growth < np.inf, "growth", "above 1")

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        if not (point := Point(problem, x)).is_finite:
            return None
        return State(
            x=x,
            objective=point.objective,
            violation=point.violation,
            point=point,
            mu=self.mu,
            first=point,
            start=point,
            bfgs=initial_bfgs(point),
        )

    def step(self, problem: Problem, state: State) -> State:
        """Raises μ if the last subproblem is solved, and then takes a batch of Newton steps on the current one."""
        if state.is_solved:
            state = self._with_larger_penalty(state, state.point)
        function, point, radius = _function(problem, state.mu), state.point, state.radius
        largest_violations = _DIVERGING_VIOLATION * _row_sizes(state.start)
        for _ in range(_NEWTON_STEPS):
            found = newton_step(function, point, radius, state.bfgs)
            if found and state.bfgs:
                state = replace(state, bfgs=state.bfgs.after(point, found[0], function.next_multipliers(found[0])))
            point, radius = found or (point, radius)
            if (abs(point.excess) > largest_violations).any():
                return self._with_larger_penalty(state, state.start)
            gradient = function.gradient(point)
            is_held = point.x == np.where(gradient > 0, problem.lower, problem.upper)
            is_flat = (is_held | (abs(gradient) <= self.tol * point.gradient_scales)).all()
            is_far = (abs(point.x) > _FAR * problem.start_sizes).any()
            if not found or is_flat or is_far:
                return _state_at(state, point, is_solved=True)
        return _state_at(replace(state, radius=radius), point)

    def _with_larger_penalty(self, state: State, last: Point) -> State:
        mu = self.growth * state.mu
        # A weak penalty can leave the point where the violation has no slope. Then the first point wins in the end.
        start = min(last, state.first, key=_function(last.problem, mu).value)
        return _state_at(replace(state, mu=mu, start=start, radius=FIRST_RADIUS), start)

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        point = state.point
        if state.mu * self.growth > _LARGEST_MU:
            return Stop()
        if not state.is_solved:
            return None
        is_broken = point.scaled_violations > self.tol
        scale = (point.gradient_scales * point.sizes).max()
        can_tighten = state.mu * _row_sizes(point)[is_broken] ** 2 < _LARGEST_PENALTY_RATIO * scale
        return None if can_tighten.any() else Stop()

    def describe(self, problem: Problem, state: State) -> str:
        return f"mu = {state.mu:g}"


def _function(problem: Problem, mu: float) -> AugmentedFunction:
    count = len(problem.constraint_names)
    return AugmentedFunction(np.zeros(count), np.full(count, 2 * mu))


def _row_sizes(point: Point) -> Vector:
    """Returns the size of each constraint's terms, or 1 where that is 0."""
    terms = point.absolute_jacobian @ point.sizes + abs(point.constraints) + abs(point.excess)
    return np.where(terms > 0, terms, 1)


def _state_at(state: State, point: Point, is_solved: bool = False) -> State:
    return replace(
        state,
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=_function(point.problem, state.mu).next_multipliers(point),
        point=point,
        is_solved=is_solved,
    )
