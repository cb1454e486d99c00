"""The proximal point method, with the classical distance or one that keeps to the interior."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from dsl.runtime.problem import Problem, Vector
from dsl.solvers.local.method import LocalMethod, LocalState, Progress, require
from dsl.solvers.local.newton import Newton
from dsl.solvers.local.position import Position
from dsl.solvers.loop import descend
from dsl.solvers.nonlinear.sqp import Sqp
from dsl.solvers.proximal import interior
from dsl.solvers.proximal.distances import DISTANCES, burg, euclidean
from dsl.solvers.proximal.projected_gradient import nonlinear_constraint
from dsl.solvers.proximal.regularised import Pull, Regularised
from dsl.solvers.solver import Iterate, Solver, Status, Stop, integer_unknown

_RULES: dict[str, Callable[[int], float]] = {
    "constant": lambda k: 1.0,
    "harmonic": lambda k: 1 / k,
    "halving": lambda k: 0.5 ** (k - 1),
}
_INNER_ITERATIONS = 100  # a step that is cut short still descends
_GUARD = 1e-10  # about the share of a constraint's terms below which its slack stops shrinking fast
_LONGEST_ROW = 2000  # a slack's distance puts a dense block in the Hessian


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    count: int = 0


@dataclass(frozen=True, kw_only=True)
class ProximalPoint(LocalMethod[State]):
    """Each step minimises `f(x) + λ·d(x, last point)`, which is better behaved than `f`.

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
        require(0 < self.weight < np.inf, "weight", self.weight, "finite and above 0")

    def obstacle(self, problem: Problem) -> str:
        if problem.integer.any() or self.distance == "euclidean" or not problem.constraint_names:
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
        here = Position(problem, x)
        if self.distance != "euclidean":
            here = interior.move_inside(here)
            if not interior.is_interior(here):
                message = (
                    f"`distance={self.distance}` needs a point strictly inside the constraints, and none was found"
                )
                stop = Stop(Status.FAILED, f"{message}; try `distance=euclidean`")
                return replace(_state(here, None, Progress(), 0), stop=stop)
        return _state(here, None, Progress(), 0) if here.is_usable and here.is_finite else None

    def step(self, problem: Problem, state: State) -> State:
        count = state.count + 1
        subproblem = self._subproblem(state.here, self._weight(count))
        kind = Sqp if subproblem.constraint_names else Newton
        inner: Solver[Problem, Iterate] = kind(tol=self.tol / 10, max_iterations=_INNER_ITERATIONS)  # type: ignore[assignment]
        if (solved := descend(inner, subproblem, state.x)) is None:
            return replace(state, stop=Stop())
        here = Position(problem, solved[0].x)
        if self.distance != "euclidean" and not interior.is_interior(here):  # by rounding alone
            return replace(state, stop=Stop())
        multipliers = solved[0].multipliers if subproblem.constraint_names else _fitted_multipliers(here)
        new = _state(here, multipliers, state.progress, count)
        is_stuck_outside = not here.is_feasible and here.violation > 0.99 * state.violation > 0
        return replace(new, stop=Stop()) if is_stuck_outside else new

    def describe(self, problem: Problem, state: State) -> str:
        return f"lambda {self._weight(state.count):.7g}" if state.count else ""

    def _weight(self, count: int) -> float:
        return self.weight * _RULES[self.rule](count)

    def _subproblem(self, here: Position, weight: float) -> Regularised:
        problem, identity = here.problem, sparse.eye_array(len(here.x), format="csr")
        if self.distance == "euclidean":
            return Regularised(problem, here.x, [Pull(weight, euclidean, identity, np.zeros(len(here.x)))])
        distance, slacks = DISTANCES[self.distance], interior.constraint_slacks(here)
        unbounded = np.flatnonzero(np.isinf(problem.lower) & np.isinf(problem.upper))
        pulls = [
            Pull(weight, euclidean, identity[unbounded], np.zeros(len(unbounded))),
            Pull(weight, distance, *interior.bound_slacks(here)),
            Pull(weight, distance, *slacks),
            # This keeps a constraint's slack above the rounding error of its terms, and moves no fixed point.
            Pull(_GUARD * float(abs(here.free_gradient * here.sizes).max()), burg, *slacks),
        ]
        return Regularised(problem, here.x, pulls).without_constraints(*interior.floors(here))


def _state(here: Position, multipliers: Vector | None, progress: Progress, count: int) -> State:
    admissible = here.admissible(np.zeros(len(here.constraints)) if multipliers is None else multipliers)
    return State(
        x=here.x,
        objective=here.objective,
        violation=here.violation,
        multipliers=admissible,
        here=here,
        # An infeasible point sets no record for the feasible ones to beat.
        progress=progress.after(here, here.slopes(admissible)) if here.is_feasible else Progress(),
        count=count,
    )


def _fitted_multipliers(here: Position) -> Vector:
    """By least squares. The distance's own slope would give them too, but with the rounding error of a tiny slack."""
    multipliers, rows = np.zeros(len(here.constraints)), np.flatnonzero(np.logical_or(*here.active_constraints))
    if len(rows):
        weights = ~np.logical_or(*here.active_bounds) / here.slope_scales
        normals = sparse.diags_array(weights) @ here.jacobian[rows].T
        fit = sparse.linalg.lsmr(normals, -weights * here.gradient, atol=1e-14, btol=1e-14, maxiter=10 * len(rows))
        multipliers[rows] = fit[0]
    return multipliers
