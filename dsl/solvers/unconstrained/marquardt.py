"""Marquardt's method for a general objective."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsl.linalg.sparse_cholesky import cholesky
from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Stop
from dsl.solvers.unconstrained.bounded_point import Position
from dsl.solvers.unconstrained.line_search import gains_enough
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.newton import free_block
from dsl.solvers.unconstrained.scaling import natural_metric

_FACTOR = 10.0
_LEAST_DAMPING = 1e-300
_FRESH_START = 1e-40  # times a damping with which no step gained


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    metric: Vector
    damping: float


@dataclass(frozen=True, kw_only=True)
class Marquardt(LocalMethod[State]):
    """Solves `(H + αI)·p = -g`: a short gradient step for a large `α`, and Newton's for a small one.

    A gain lowers `α` and a loss raises it, so there is no line search. It is safe far from a minimum, but each loss
    costs a factorisation.
    """

    name = "marquardt"

    damping: float = 0.0
    """The first `α`. With 0, it is the one whose gradient step is as long as the unknowns."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.damping < np.inf, "damping", "finite")

    def init(self, problem: Problem, x: Vector) -> State | None:
        here = Position(problem, x)
        if not here.is_usable:
            return None
        metric = natural_metric(here)
        damping = self.damping or 1 / here.gradient_step(metric)
        return State(
            x=x, objective=here.objective, here=here, progress=Progress().after(here), metric=metric, damping=damping
        )

    def step(self, problem: Problem, state: State) -> State:
        hessian = free_block(state.here, problem.hessian(state.x))
        # Damping that suits a stiff unknown can make the step of a soft one vanish, so less of it may still gain.
        found = _gain(state, hessian, state.damping) or _gain(state, hessian, _FRESH_START * state.damping)
        if found is None:
            return replace(state, stop=Stop())
        here, damping = found
        progress = state.progress.after(here)
        return replace(
            state, x=here.x, objective=here.objective, here=here, progress=progress, damping=damping / _FACTOR
        )

    def describe(self, problem: Problem, state: State) -> str:
        return f"damping {state.damping:.3g}"


def _gain(state: State, hessian: sparse.csr_array, damping: float) -> tuple[Position, float] | None:
    """Raise the damping until a step gains, or is too short to change anything."""
    here, free, damping = state.here, ~state.here.held, max(damping, _LEAST_DAMPING)
    move = here.onto_bounds.copy()
    while damping < np.inf:
        solve = cholesky(hessian + sparse.diags_array(damping / state.metric[free])) if free.any() else np.zeros_like
        if solve:
            move[free] = -solve(here.gradient[free])
            if (there := here.moved_to(here.x + move)).is_at(here):
                return None
            if gains_enough(here, there):
                return there, damping
            move /= _FACTOR
        damping *= _FACTOR
    return None
