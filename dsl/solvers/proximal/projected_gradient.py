"""Gradient projection, with the steps of Barzilai and Borwein."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.proximal.projection import Region
from dsl.solvers.solver import Status, Stop, integer_unknown, nonlinear_constraint
from dsl.solvers.unconstrained.bounded_point import Position
from dsl.solvers.unconstrained.line_search import SUFFICIENT_DECREASE
from dsl.solvers.unconstrained.local_method import LocalMethod, LocalState, Progress
from dsl.solvers.unconstrained.scaling import natural_metric

_RETREAT = 0.25
_MOST_RETREATS = 60
_GROWTH = 10.0  # where the objective does not curve up
_ALIGNED = 0.5  # the squared cosine between a move and the change of slope, above which the long step is safe
_LONGEST = 1e10  # times the unknowns' sizes
_MARGINS = (0.0, 0.1, 1e-3, 1e-6)  # shares of the start's distance from each bound


@dataclass(frozen=True, kw_only=True)
class State(LocalState):
    region: Region
    metric: Vector
    step: float
    """The first that will be tried."""
    target: Vector
    """Where that step ends."""
    slopes: Vector
    """Of the Lagrangian."""


@dataclass(frozen=True, kw_only=True)
class ProjectedGradient(LocalMethod[State]):
    """Steps down the gradient, and back to the nearest feasible point.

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
            here = Position(problem, replace(region, lower=lower, upper=upper).project(x, np.ones_like(x))[0])
            if not here.is_feasible and not margin:
                stop = Stop(Status.INFEASIBLE, conflict=(0,))
                return replace(_state(here, region, np.ones_like(x), 1.0, Progress()), stop=stop)
            if here.is_feasible and here.is_usable:
                metric = natural_metric(here)
                step = here.gradient_step(metric)
                return _state(here, region, metric, step, Progress())
        return None

    def step(self, problem: Problem, state: State) -> State:
        here, step, there = state.here, state.step, Position(problem, state.target)
        for _ in range(_MOST_RETREATS):
            if there.is_at(here):
                break
            if _gains_enough(state, there):
                return _state(there, state.region, state.metric, _next_step(state, there, step), state.progress)
            step *= _RETREAT
            there = Position(problem, _projected_step(here, state.region, state.metric, step)[0])
        if step == state.step and step < (longer := _LONGEST * here.gradient_step(state.metric)):
            # A step that was fitted to stiff unknowns can be too short to move the soft ones at all.
            return _state(here, state.region, state.metric, min(step * _GROWTH, longer), state.progress)
        return replace(state, stop=Stop())

    def describe(self, problem: Problem, state: State) -> str:
        return f"next step {state.step:.3g}"


def _projected_step(here: Position, region: Region, metric: Vector, step: float) -> tuple[Vector, float]:
    return region.project(here.x - step * metric * here.finite_gradient, metric)


def _state(here: Position, region: Region, metric: Vector, step: float, progress: Progress) -> State:
    target, shift = _projected_step(here, region, metric, step)
    multipliers = here.admissible(np.full(len(here.constraints), shift / step))
    slopes = here.finite_gradient + multipliers.sum() * region.normal
    return State(
        x=here.x,
        objective=here.objective,
        violation=here.violation,
        multipliers=multipliers,
        here=here,
        progress=progress.after(here, slopes),
        region=region,
        metric=metric,
        step=step,
        target=target,
        slopes=slopes,
    )


def _gains_enough(state: State, there: Position) -> bool:
    """Armijo's condition on the Lagrangian. In the objective, rounding across the constraint hides the last gains."""
    here, move = state.here, there.x - state.x
    if not there.is_usable:
        return False
    if not here.is_level_with(there):
        return here.rise_to(there) <= SUFFICIENT_DECREASE * min(float(here.finite_gradient @ move), 0)
    promised = state.slopes @ move
    return bool(promised + (there.finite_gradient - here.finite_gradient) @ move / 2 <= SUFFICIENT_DECREASE * promised)


def _next_step(state: State, there: Position, taken: float) -> float:
    """The inverse of the curvature that the last move met: the longer of the two estimates, if they nearly agree."""
    s = there.x - state.x
    y = np.where(s != 0, there.finite_gradient - state.here.finite_gradient, 0)
    longest = _LONGEST * there.gradient_step(state.metric)
    if not s @ y > 0:
        return min(_GROWTH * taken, longest)
    long, short = s @ (s / state.metric) / (s @ y), s @ y / (y @ (state.metric * y))
    return min(float(long if short > _ALIGNED * long else short), longest)
