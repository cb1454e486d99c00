"""This module implements the augmented Lagrangian method, also called the method of multipliers."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.constrained.damped_bfgs import DampedBfgs, initial_bfgs
from dsl.solvers.constrained.penalty.subproblem import FIRST_RADIUS, AugmentedFunction, newton_step
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_LARGEST_PENALTY = 1e14
_DIVERGING_VIOLATION = 10.0  # a growth of the violation that shows the penalty is too weak to bound the subproblem
_MOST_STALLED_SUBPROBLEMS = 8


@dataclass(frozen=True)
class Subproblem:
    """A Subproblem is the minimisation of one outer iteration, with fixed multipliers and penalty.

    Its `penalty` is for an objective and constraints that are divided by their sizes.
    """

    start: Point
    function: AugmentedFunction
    penalty: float
    objective_size: float
    row_sizes: Vector
    least_residual: float = np.inf

    def violation(self, point: Point) -> float:
        """Returns the largest violation at a point, relative to the constraints' sizes at the first start."""
        return float(abs(point.excess / self.row_sizes).max(initial=0))


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of the augmented Lagrangian method holds the current subproblem, and the radius of the next step."""

    multipliers: Vector
    point: Point
    subproblem: Subproblem
    radius: float = FIRST_RADIUS
    bfgs: DampedBfgs | None = None
    stalled_subproblems: int = 0
    """The number of subproblems in a row in which no step could be taken."""


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(Solver[Problem, State]):
    """The AugmentedLagrangian solver alternates Newton-CG on the augmented Lagrangian with multiplier updates.

    It suits large problems, indefinite ones, and those whose constraints are degenerate. It is local, and takes more
    steps than `sqp` where constraints curve. Each iteration is one Newton step. Where a Hessian would need runs,
    limited-memory BFGS estimates it.
    """

    name = "auglag"

    tol: float = 1e-9
    penalty: float = 10.0
    """The first penalty."""
    growth: float = 10.0
    """Multiplies the penalty after a subproblem whose residual is not below `progress` times the least so far."""
    progress: float = 0.5

    def __post_init__(self) -> None:
        self.require(0 < self.penalty < np.inf, "penalty", "finite and above 0")
        self.require(1 < self.growth < np.inf, "growth", "finite and above 1")
        self.require(0 < self.progress < 1, "progress", "between 0 and 1")

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        point = Point(problem, x)
        if not point.is_finite:
            return None
        row_sizes = point.constraint_sizes
        objective_size = float(abs(point.gradient * point.sizes).max()) or 1.0
        function = AugmentedFunction(np.zeros(len(row_sizes)), self.penalty * objective_size / row_sizes**2)
        state = _state(point, Subproblem(point, function, self.penalty, objective_size, row_sizes))
        return replace(state, bfgs=initial_bfgs(point))

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        is_stalled = state.stalled_subproblems >= _MOST_STALLED_SUBPROBLEMS
        is_stuck = is_stalled or state.subproblem.penalty > _LARGEST_PENALTY
        return Stop() if is_stuck or state.point.has_converged(state.multipliers, self.tol) else None

    def step(self, problem: Problem, state: State) -> State:
        function, bfgs = state.subproblem.function, state.bfgs
        found = newton_step(function, state.point, state.radius, bfgs)
        if found and bfgs:
            bfgs = bfgs.after(state.point, found[0], function.next_multipliers(found[0]))
        return replace(self._after_step(state, found), bfgs=bfgs)

    def _after_step(self, state: State, found: tuple[Point, float] | None) -> State:
        current = state.subproblem
        point, radius = found or (state.point, FIRST_RADIUS)
        if current.violation(point) > max(_DIVERGING_VIOLATION * current.violation(current.start), 1):
            return _state(current.start, self._with_larger_penalty(current))

        gradient = point.projected(current.function.gradient(point))
        gradient_norm = np.linalg.norm(gradient * point.sizes) / current.objective_size
        residual_norm = np.linalg.norm(current.function.residuals(point) / current.row_sizes)
        # The subproblem is solved well enough once its gradient is below the change of the multipliers over ρ.
        if found and gradient_norm > residual_norm:
            return _state(point, current, radius)
        residual = float(np.hypot(gradient_norm, residual_norm))
        following = replace(
            current,
            start=point,
            function=replace(current.function, multipliers=current.function.next_multipliers(point)),
            least_residual=min(residual, current.least_residual),
        )
        if residual > self.progress * current.least_residual and point.scaled_violations.max(initial=0) > self.tol:
            following = self._with_larger_penalty(following)
        after = _state(point, following, radius)
        return replace(
            after,
            multipliers=following.function.multipliers,
            stalled_subproblems=0 if found else state.stalled_subproblems + 1,
        )

    def _with_larger_penalty(self, current: Subproblem) -> Subproblem:
        function = replace(current.function, penalties=self.growth * current.function.penalties)
        return replace(current, function=function, penalty=self.growth * current.penalty)


def _state(point: Point, current: Subproblem, radius: float = FIRST_RADIUS) -> State:
    return State(
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=current.function.next_multipliers(point),
        point=point,
        subproblem=current,
        radius=radius,
    )
