"""The method of multipliers."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.constrained.damped_bfgs import Curvature, first_curvature
from dsl.solvers.constrained.penalty.subproblem import FIRST_RADIUS, Augmented, newton_step
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_LARGEST_PENALTY = 1e14
_STRAYING = 10.0  # a growth of the violation that shows the penalty is too weak to bound the subproblem
_MOST_IDLE_ROUNDS = 8


@dataclass(frozen=True)
class Round:
    """One subproblem. Its `penalty` is for an objective and constraints that are divided by their sizes."""

    start: Point
    function: Augmented
    penalty: float
    objective_size: float
    row_sizes: Vector
    least_residual: float = np.inf

    def violation(self, point: Point) -> float:
        return float(abs(point.excess / self.row_sizes).max(initial=0))


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    multipliers: Vector
    point: Point
    round: Round
    radius: float = FIRST_RADIUS
    curvature: Curvature | None = None
    idle_rounds: int = 0
    """In a row, in which no step could be taken."""


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(Solver[Problem, State]):
    """Minimises the augmented Lagrangian by semismooth Newton-CG, and updates its multipliers in between.

    It suits large problems, indefinite ones, and those whose constraints are degenerate. It is local, and takes more
    steps than `sqp` where constraints curve. Each iteration is one Newton step. Where a Hessian would need runs,
    limited-memory BFGS estimates it.
    """

    name = "auglag"

    tol: float = 1e-9
    penalty: float = 10.0
    """The first one."""
    growth: float = 10.0
    """Multiplies the penalty after a round whose residual is not below `progress` times the least so far."""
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
        function = Augmented(np.zeros(len(row_sizes)), self.penalty * objective_size / row_sizes**2)
        state = _state(point, Round(point, function, self.penalty, objective_size, row_sizes))
        return replace(state, curvature=first_curvature(point))

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        is_stalled = state.idle_rounds >= _MOST_IDLE_ROUNDS or state.round.penalty > _LARGEST_PENALTY
        return Stop() if is_stalled or state.point.has_converged(state.multipliers, self.tol) else None

    def step(self, problem: Problem, state: State) -> State:
        function, curvature = state.round.function, state.curvature
        found = newton_step(function, state.point, state.radius, curvature)
        if found and curvature:
            curvature = curvature.after(state.point, found[0], function.estimates(found[0]))
        return replace(self._after_step(state, found), curvature=curvature)

    def _after_step(self, state: State, found: tuple[Point, float] | None) -> State:
        current = state.round
        point, radius = found or (state.point, FIRST_RADIUS)
        if current.violation(point) > max(_STRAYING * current.violation(current.start), 1):
            return _state(current.start, self._stiffened(current))

        slope = np.linalg.norm(point.projected(current.function.gradient(point)) * point.sizes) / current.objective_size
        shortfall = np.linalg.norm(current.function.shortfall(point) / current.row_sizes)
        # The subproblem is solved well enough once its gradient is below the change of the multipliers over ρ.
        if found and slope > shortfall:
            return _state(point, current, radius)
        residual = float(np.hypot(slope, shortfall))
        following = replace(
            current,
            start=point,
            function=replace(current.function, multipliers=current.function.estimates(point)),
            least_residual=min(residual, current.least_residual),
        )
        if residual > self.progress * current.least_residual and point.scaled_violations.max(initial=0) > self.tol:
            following = self._stiffened(following)
        after = _state(point, following, radius)
        return replace(
            after, multipliers=following.function.multipliers, idle_rounds=0 if found else state.idle_rounds + 1
        )

    def _stiffened(self, current: Round) -> Round:
        function = replace(current.function, penalties=self.growth * current.function.penalties)
        return replace(current, function=function, penalty=self.growth * current.penalty)


def _state(point: Point, current: Round, radius: float = FIRST_RADIUS) -> State:
    return State(
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=current.function.estimates(point),
        point=point,
        round=current,
        radius=radius,
    )
