"""This module implements the proximal point method, with the Euclidean distance or one that keeps to the interior."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from dsl.problems.interface import Mask, Problem, Vector
from dsl.solvers.constrained.sqp.method import Sqp
from dsl.solvers.loop import descend
from dsl.solvers.optimality import TOLERANCE
from dsl.solvers.proximal.distances import DISTANCES, Distance, burg, euclidean, weighted
from dsl.solvers.proximal.interior_newton import InteriorNewton
from dsl.solvers.proximal.slacks import bound_slacks, constraint_slacks, inner_bounds, is_interior, move_inside
from dsl.solvers.proximal.subproblem import ProximalSubproblem, ProximalTerm
from dsl.solvers.solver import Solver, Status, Stop, integer_unknown, nonlinear_constraint
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.newton import Newton

_RULES: dict[str, Callable[[int], float]] = {
    "constant": lambda k: 1.0,
    "harmonic": lambda k: 1 / k,
    "halving": lambda k: 0.5 ** (k - 1),
}
_INNER_STEPS = 100  # a step that is cut short still descends
_GUARD = 1e-10  # about the share of a constraint's terms below which its slack stops shrinking fast
_LONGEST_ROW = 2000  # a slack's distance puts a dense block in the Hessian


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    """The State of the proximal point method counts the subproblems so far, which sets the next weight."""

    count: int = 0


@dataclass(frozen=True, kw_only=True)
class ProximalPoint(LocalMethod[State]):
    """The ProximalPoint solver minimises `f(x) + λ·d(x, last point)` at each step, which is better behaved than `f`.

    With any distance but `euclidean` the points stay strictly inside the bounds and linear inequalities, which suits an
    objective that has no value or slope on them. Each step is a whole solve, so it is slower than a direct method.
    """

    name = "proximal"

    distance: str = field(default="euclidean", metadata={"choices": tuple(DISTANCES)})
    weight: float = 1.0
    """The first λ. A smaller one gives a longer step."""
    rule: str = field(default="halving", metadata={"choices": tuple(_RULES)})
    """How λ changes. Halving soon reaches a value that suits the problem's units."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(0 < self.weight < np.inf, "weight", "finite and above 0")

    def obstacle(self, problem: Problem) -> str:
        if problem.has_integers or self.distance == "euclidean" or not problem.constraint_names:
            return integer_unknown(problem)
        names, lengths = problem.constraint_names, np.diff(problem.jacobian(problem.x0).indptr)
        if (is_equality := problem.constraint_lower == problem.constraint_upper).any():
            feature = f"the equality `{names[is_equality.argmax()]}`"
        elif lengths.max() > _LONGEST_ROW:
            feature = f"the {lengths.max()} terms of `{names[lengths.argmax()]}`"
        else:
            feature = nonlinear_constraint(problem)
        return feature and f"{feature}, except with `distance=euclidean`"

    def init(self, problem: Problem, x: Vector) -> State | None:
        here = BoundedPoint(problem, x)
        if self.distance != "euclidean":
            here = move_inside(here)
            if not is_interior(here):
                message = (
                    f"`distance={self.distance}` needs a point strictly inside the constraints, and none was found"
                )
                stop = Stop(Status.FAILED, f"{message}; try `distance=euclidean`")
                return replace(_state(here, None, Progress(), 0), stop=stop)
        return _state(here, None, Progress(), 0) if here.is_usable and here.is_finite else None

    def step(self, problem: Problem, state: State) -> State:
        count = state.count + 1
        subproblem, inner = self._subproblem(state.here, self._weight(count))
        if (solved := descend(inner, subproblem, state.x)) is None:
            return replace(state, stop=Stop())
        here = BoundedPoint(problem, solved[0].x)
        if self.distance != "euclidean" and not is_interior(here):  # by rounding alone
            return replace(state, stop=Stop())
        multipliers = solved[0].multipliers if subproblem.constraint_names else _fitted_multipliers(here)
        new = _state(here, multipliers, state.progress, count)
        is_stuck_outside = not here.is_feasible and here.violation > 0.99 * state.violation > 0
        # Stalled steps are too costly to wait out, once the point would pass the final check.
        has_converged = new.progress.stalled_steps > 1 and new.progress.residual <= TOLERANCE / 2
        return replace(new, stop=Stop()) if is_stuck_outside or has_converged else new

    def describe(self, problem: Problem, state: State) -> str:
        return f"lambda {self._weight(state.count):.7g}" if state.count else ""

    def _weight(self, count: int) -> float:
        return self.weight * _RULES[self.rule](count)

    def _subproblem(self, here: BoundedPoint, weight: float) -> tuple[ProximalSubproblem, Solver[Problem, Any]]:
        """Returns the subproblem around a point, and the solver for it."""
        problem = here.problem
        limits: dict[str, Any] = {"tol": self.tol / 10, "max_iterations": _INNER_STEPS, "time_limit": self.time_limit}
        if self.distance == "euclidean":
            kind = Sqp if problem.constraint_names else Newton
            subproblem = ProximalSubproblem(problem, _euclidean_term(here, weight, np.ones(len(here.x), bool)))
            return subproblem, kind(**limits)
        barrier = _barrier(here, weight, DISTANCES[self.distance])
        unbounded = _euclidean_term(here, weight, np.isinf(problem.lower) & np.isinf(problem.upper))
        subproblem = ProximalSubproblem(problem, barrier, unbounded).without_constraints(*inner_bounds(here))
        return subproblem, InteriorNewton(barrier=barrier, **limits)


def _euclidean_term(here: BoundedPoint, weight: float, unknowns: Mask) -> ProximalTerm:
    rows = sparse.eye_array(len(here.x), format="csr")[np.flatnonzero(unknowns)]
    return ProximalTerm(weighted((weight, euclidean)), here.x, rows, np.zeros(rows.shape[0]))


def _barrier(here: BoundedPoint, weight: float, distance: Distance) -> ProximalTerm:
    """Returns the proximal term of the slacks.

    A trace of Burg's distance keeps a constraint's slack above its rounding error, and moves no fixed point.
    """
    bounds, to_bounds = bound_slacks(here)
    constraints, slacks = constraint_slacks(here)
    guards = _GUARD * ((constraints != 0) @ abs(here.free_gradient * here.sizes))
    return ProximalTerm(
        weighted((weight, distance), (np.r_[np.zeros(len(to_bounds)), guards], burg)),
        here.x,
        sparse.vstack([bounds, constraints], format="csr"),
        np.r_[to_bounds, slacks],
    )


def _state(here: BoundedPoint, multipliers: Vector | None, progress: Progress, count: int) -> State:
    admissible = here.admissible_multipliers(np.zeros(len(here.constraints)) if multipliers is None else multipliers)
    # An infeasible point sets no record for the feasible ones to beat.
    progress = progress.after(here, here.lagrangian_gradient(admissible)) if here.is_feasible else Progress()
    return State(
        x=here.x,
        objective=here.objective,
        violation=here.violation,
        multipliers=admissible,
        here=here,
        progress=replace(progress, residual=max(progress.residual, _complementarity(here, admissible))),
        count=count,
    )


def _complementarity(here: BoundedPoint, multipliers: Vector) -> float:
    """Returns the most that closing the slack of an active constraint would still gain, scaled as a gradient is."""
    problem, values = here.problem, here.constraints
    slacks = np.where(multipliers > 0, problem.constraint_upper - values, values - problem.constraint_lower)
    gains = (abs(multipliers) * slacks)[multipliers != 0]
    return float(gains.max(initial=0) / (here.gradient_scales * here.sizes).max())


def _fitted_multipliers(here: BoundedPoint) -> Vector:
    """Returns least-squares multipliers, since those from the distance would carry a tiny slack's rounding."""
    multipliers, rows = np.zeros(len(here.constraints)), np.flatnonzero(np.logical_or(*here.active_constraints))
    if len(rows):
        weights = ~np.logical_or(*here.active_bounds) / here.gradient_scales
        normals = sparse.diags_array(weights) @ here.jacobian[rows].T
        fit = sparse.linalg.lsmr(normals, -weights * here.gradient, atol=1e-14, btol=1e-14, maxiter=10 * len(rows))
        multipliers[rows] = fit[0]
    return multipliers
