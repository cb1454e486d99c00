"""This module implements Marquardt's damped Newton method for a general objective."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsl.linalg.sparse_cholesky import cholesky
from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.line_search import satisfies_armijo
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.newton import free_hessian
from dsl.solvers.unconstrained.scaling import diagonal_metric

_FACTOR = 10.0
_LEAST_DAMPING = 1e-300
_FRESH_START = 1e-40  # times a damping with which no step gained


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    """The State of Marquardt's method holds the damping for the next step, and the metric in which it acts."""

    metric: Vector
    damping: float


@dataclass(frozen=True, kw_only=True)
class Marquardt(LocalMethod[State]):
    """The Marquardt solver takes the damped Newton step `(H + αI)·p = -g`, a short gradient step for a large `α`.

    A decrease lowers `α` and a failure raises it, so there is no line search. It is safe far from a minimum, but each
    failure costs a factorisation.
    """

    name = "marquardt"

    damping: float = 0.0
    """The first `α`. With 0, it is the one whose gradient step is as long as the unknowns."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.damping < np.inf, "damping", "finite")

    def init(self, problem: Problem, x: Vector) -> State | None:
        here = BoundedPoint(problem, x)
        if not here.is_usable:
            return None
        metric = diagonal_metric(here)
        damping = self.damping or 1 / here.gradient_step(metric)
        return State(
            x=x, objective=here.objective, here=here, progress=Progress().after(here), metric=metric, damping=damping
        )

    def step(self, problem: Problem, state: State) -> State:
        hessian = free_hessian(state.here, problem.hessian(state.x))
        # Damping that suits a stiff unknown can make the step of a soft one vanish, so less of it may still gain.
        found = _damped_step(state, hessian, state.damping)
        found = found or _damped_step(state, hessian, _FRESH_START * state.damping)
        if found is None:
            return replace(state, stop=Stop())
        here, damping = found
        progress = state.progress.after(here)
        return replace(
            state, x=here.x, objective=here.objective, here=here, progress=progress, damping=damping / _FACTOR
        )

    def describe(self, problem: Problem, state: State) -> str:
        return f"damping {state.damping:.3g}"


def _damped_step(state: State, hessian: sparse.csr_array, damping: float) -> tuple[BoundedPoint, float] | None:
    """Returns a lower point and the damping that reached it, or `None` once the damped step changes nothing."""
    here, free, damping = state.here, ~state.here.is_held, max(damping, _LEAST_DAMPING)
    displacement = here.step_onto_bounds.copy()
    while damping < np.inf:
        solve = cholesky(hessian + sparse.diags_array(damping / state.metric[free])) if free.any() else np.zeros_like
        if solve:
            displacement[free] = -solve(here.gradient[free])
            if (there := here.moved_to(here.x + displacement)).is_at(here):
                return None
            if satisfies_armijo(here, there):
                return there, damping
            displacement /= _FACTOR
        damping *= _FACTOR
    return None
