"""This module implements the proximal gradient method, accelerated as FISTA with O'Donoghue and Candès's restart."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Status, Stop
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.scaling import diagonal_metric, equilibrating_metric

_GROWTH = 1.1
_MOST_HALVINGS = 200
_FIRST_RESCALING = 32  # steps; an easy problem is done before it needs second derivatives


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    """The State of the proximal gradient method holds its step lengths, its momentum and its previous point."""

    steps: Vector
    """A step length for each unknown, so that their units do not matter."""
    previous: Vector
    momentum: float = 1.0
    count: int = 0
    next_rescaling: int = _FIRST_RESCALING


@dataclass(frozen=True, kw_only=True)
class ProximalGradient(LocalMethod[State]):
    """The ProximalGradient solver takes a gradient step on the smooth part, then soft-thresholds and clips.

    It suits the lasso and its kin, whose zeros it gives exactly. It is slow if the unknowns that are not 0 are almost
    dependent, and it can stall at any other kind of kink.
    """

    name = "proximal_gradient"

    max_iterations: int = 50_000
    step_size: float = 0.0
    """A fixed step, which is safe up to 1 over the greatest curvature. With 0, steps are found by backtracking."""
    accelerate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.step_size < np.inf, "step_size", "finite")

    def obstacle(self, problem: Problem) -> str:
        if obstacle := super().obstacle(problem):
            return obstacle
        rewarded = problem.abs_weights < 0
        return f"a term that rewards `abs({problem.names[int(rewarded.argmax())]})`" if rewarded.any() else ""

    def init(self, problem: Problem, x: Vector) -> State | None:
        here = BoundedPoint(problem, x)
        if not (here.is_usable and np.isfinite(problem.abs_weights).all()):
            return None
        metric = diagonal_metric(here)
        steps = np.full(len(x), self.step_size or metric * here.gradient_step(metric))
        progress = Progress().after(here, _least_subgradient(here))
        return State(x=x, objective=here.objective, here=here, progress=progress, steps=steps, previous=x)

    def step(self, problem: Problem, state: State) -> State:
        if not self.step_size and state.count >= state.next_rescaling:
            state = _rescaled(problem, state)
        here, momentum = state.here, (1 + np.sqrt(1 + 4 * state.momentum**2)) / 2
        if self.accelerate and state.momentum > 1:
            ahead = here.moved_to(here.x + (state.momentum - 1) / momentum * (here.x - state.previous))
            if ahead.is_usable and (found := self._descend(ahead, state.steps)) and not _rises(here, found[0]):
                has_overshot = (ahead.x - found[0].x) / state.steps @ (found[0].x - here.x) > 0
                return _advanced(state, *found, 1.0 if has_overshot else momentum)
        if found := self._descend(here, state.steps):
            return _advanced(state, *found, (1 + 5**0.5) / 2)
        if self.step_size:
            message = f"a `step_size` of {self.step_size:g} makes the objective worse; lower it, or leave it out"
            return replace(state, stop=Stop(Status.FAILED, message))
        return replace(state, stop=Stop())

    def _descend(self, origin: BoundedPoint, steps: Vector) -> tuple[BoundedPoint, Vector] | None:
        """Returns the next point by backtracking, with the step lengths to try from there; or else `None`."""
        gradient, weights = _smooth_gradient(origin), origin.problem.abs_weights
        for _ in range(1 if self.step_size else _MOST_HALVINGS):
            there = origin.moved_to(_soft_threshold(origin.x - steps * gradient, steps * weights))
            if there.is_usable and not _rises(origin, there):
                if self.step_size:
                    return there, steps
                # Curvature is read from the slopes, which keep their digits when the values have lost theirs.
                displacement = there.x - origin.x
                if (_smooth_gradient(there) - gradient) @ displacement <= displacement @ (displacement / steps):
                    return there, _GROWTH * steps
            steps = steps / 2
        return None


def _soft_threshold(values: Vector, by: Vector) -> Vector:
    return values - np.clip(values, -by, by)


def _smooth_gradient(here: BoundedPoint) -> Vector:
    return np.asarray(here.finite_gradient - here.problem.abs_weights * np.sign(here.x))


def _least_subgradient(here: BoundedPoint) -> Vector:
    """Returns the subgradient of least norm. At 0, the kink of `abs` absorbs any slope up to its weight."""
    return _soft_threshold(here.finite_gradient, np.where(here.x == 0, here.problem.abs_weights, 0))


def _rises(here: BoundedPoint, there: BoundedPoint) -> bool:
    return there.objective > here.objective and not here.ties_with(there)


def _advanced(state: State, here: BoundedPoint, steps: Vector, momentum: float) -> State:
    return replace(
        state,
        x=here.x,
        objective=here.objective,
        here=here,
        progress=state.progress.after(here, _least_subgradient(here)),
        steps=steps,
        previous=state.x,
        momentum=momentum,
        count=state.count + 1,
    )


def _rescaled(problem: Problem, state: State) -> State:
    """Returns the state with equilibrated step lengths. That costs the momentum, so it is done ever more rarely."""
    steps = equilibrating_metric(problem, state.x, state.steps)
    return replace(state, steps=steps, momentum=1.0, next_rescaling=4 * state.count)
