"""This module implements the gradient projection method, with the step lengths of Barzilai and Borwein."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.proximal.projection import Region
from dsl.solvers.solver import Status, Stop, integer_unknown, nonlinear_constraint
from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.line_search import SUFFICIENT_DECREASE
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.scaling import diagonal_metric

_CONTRACTION = 0.25
_MOST_CONTRACTIONS = 60
_GROWTH = 10.0  # where the objective does not curve up
_ALIGNED = 0.5  # the squared cosine between a step and the change of gradient, above which the long step is safe
_LONGEST = 1e10  # times the unknowns' sizes
_MARGINS = (0.0, 0.1, 1e-3, 1e-6)  # shares of the start's distance from each bound


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    """The State of gradient projection holds the next step length, and the projected point that it leads to."""

    region: Region
    metric: Vector
    step: float
    """The first step length that will be tried."""
    target: Vector
    """The projection of the point at that step length."""
    lagrangian_gradient: Vector
    """The Lagrangian's gradient, with the multiplier that the projection implies."""


@dataclass(frozen=True, kw_only=True)
class ProjectedGradient(LocalMethod[State]):
    """The ProjectedGradient solver steps along the negative gradient, and projects onto the feasible region.

    It suits very many unknowns with bounds and at most one linear constraint, such as a budget, above all if most end
    on a bound. It is slow if the curvatures of the others differ widely.
    """

    name = "projected_gradient"
    proves_infeasibility = True

    def obstacle(self, problem: Problem) -> str:
        if len(problem.constraint_names) > 1:
            return "more than one constraint"
        return integer_unknown(problem) or nonlinear_constraint(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        region = Region.of(problem, x)
        # A projection tends to land on bounds, where `log(x)` has no value.
        for margin in _MARGINS:
            lower, upper = (np.where(np.isfinite(b), b + margin * (x - b), b) for b in (problem.lower, problem.upper))
            here = BoundedPoint(problem, replace(region, lower=lower, upper=upper).project(x, np.ones_like(x))[0])
            if not here.is_feasible and not margin:
                stop = Stop(Status.INFEASIBLE, conflict=(0,))
                return replace(_state(here, region, np.ones_like(x), 1.0, Progress()), stop=stop)
            if here.is_feasible and here.is_usable:
                metric = diagonal_metric(here)
                step = here.gradient_step(metric)
                return _state(here, region, metric, step, Progress())
        return None

    def step(self, problem: Problem, state: State) -> State:
        here, step, there = state.here, state.step, BoundedPoint(problem, state.target)
        for _ in range(_MOST_CONTRACTIONS):
            if there.is_at(here):
                break
            if _satisfies_armijo(state, there):
                return _state(there, state.region, state.metric, _next_step(state, there, step), state.progress)
            step *= _CONTRACTION
            there = BoundedPoint(problem, _projected_step(here, state.region, state.metric, step)[0])
        if step == state.step and step < (longer := _LONGEST * here.gradient_step(state.metric)):
            # A step that was fitted to stiff unknowns can be too short to move the soft ones at all.
            return _state(here, state.region, state.metric, min(step * _GROWTH, longer), state.progress)
        return replace(state, stop=Stop())

    def describe(self, problem: Problem, state: State) -> str:
        return f"next step {state.step:.3g}"


def _projected_step(here: BoundedPoint, region: Region, metric: Vector, step: float) -> tuple[Vector, float]:
    return region.project(here.x - step * metric * here.finite_gradient, metric)


def _state(here: BoundedPoint, region: Region, metric: Vector, step: float, progress: Progress) -> State:
    target, shift = _projected_step(here, region, metric, step)
    multipliers = here.admissible_multipliers(np.full(len(here.constraints), shift / step))
    lagrangian_gradient = here.finite_gradient + multipliers.sum() * region.normal
    return State(
        x=here.x,
        objective=here.objective,
        violation=here.violation,
        multipliers=multipliers,
        here=here,
        progress=progress.after(here, lagrangian_gradient),
        region=region,
        metric=metric,
        step=step,
        target=target,
        lagrangian_gradient=lagrangian_gradient,
    )


def _satisfies_armijo(state: State, there: BoundedPoint) -> bool:
    """Returns whether a point meets Armijo's condition, on the Lagrangian where the two objectives tie.

    In the objective itself, rounding across the constraint would hide the last decreases.
    """
    here, displacement = state.here, there.x - state.x
    if not there.is_usable:
        return False
    if not here.ties_with(there):
        slope = float(here.finite_gradient @ displacement)
        return here.objective_change_to(there) <= SUFFICIENT_DECREASE * min(slope, 0)
    predicted = state.lagrangian_gradient @ displacement
    change = predicted + (there.finite_gradient - here.finite_gradient) @ displacement / 2
    return bool(change <= SUFFICIENT_DECREASE * predicted)


def _next_step(state: State, there: BoundedPoint, taken: float) -> float:
    """Returns a Barzilai-Borwein step length: the long one if the two nearly agree, and else the short one."""
    s = there.x - state.x
    y = np.where(s != 0, there.finite_gradient - state.here.finite_gradient, 0)
    longest = _LONGEST * there.gradient_step(state.metric)
    if not s @ y > 0:
        return min(_GROWTH * taken, longest)
    long, short = s @ (s / state.metric) / (s @ y), s @ y / (y @ (state.metric * y))
    return min(float(long if short > _ALIGNED * long else short), longest)
