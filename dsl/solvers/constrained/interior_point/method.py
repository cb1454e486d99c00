"""A primal-dual interior-point method, after Wächter and Biegler (2006)."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.linalg.kkt_system import KktSystem
from dsl.problems.interface import Problem, Vector
from dsl.solvers.constrained.interior_point.barrier_problem import BarrierProblem, Place
from dsl.solvers.constrained.interior_point.filter_line_search import Filter, longest_fraction, search
from dsl.solvers.constrained.interior_point.newton_step import Linearisation
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_FIRST_WEIGHT, _LEAST_WEIGHT = 0.1, 1e-18
_CHECKED_FROM = 1e-5  # the weight under which an answer is near enough to be worth testing
_FAINT = 1e-12  # a weight under which the barrier is lost in rounding
_CENTRED = 10  # times the weight: the error at which one barrier problem counts as solved
_MOST_SPREAD = 1e10  # between a bound's multiplier and the barrier's own slope
_TINY_MOVE, _SHORT_STEP = 1e-11, 1e-3
_MOST_IDLE_STEPS = 10


@dataclass(frozen=True)
class CentralPath:
    """Where the method is. All is in the units of the barrier problem."""

    place: Place
    multipliers: Vector
    pressures: Vector
    """The multipliers of the bounds."""
    weight: float
    """Of the barrier."""
    filter: Filter
    system: KktSystem | None = None
    shift: float = 0.0
    """The last one that was needed."""
    is_settled: bool = False
    """Whether rounding keeps it from solving this barrier problem any better."""
    idle_steps: int = 0


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    path: CentralPath
    has_converged: bool


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Solver[Problem, State]):
    """Newton's method on a barrier that fades. Each step is one sparse factorisation, however many constraints bind.

    It suits large smooth problems with exact Hessians. It is local, makes little use of a good start, and fails at
    kinks.
    """

    name = "interior_point"
    is_second_order = True

    tol: float = 1e-9
    max_iterations: int = 1000

    def obstacle(self, problem: Problem) -> str:
        return "unknowns that act through a run" if problem.structure.needs_runs else integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        barrier = BarrierProblem(problem, x)
        if not barrier.start.is_finite:
            return None
        place = barrier.first_place()
        pressures = np.ones(len(place.room))
        multipliers = -barrier.by_variable(barrier.inwards * pressures)[barrier.unknowns :]
        return self._state(
            CentralPath(place, multipliers, pressures, _FIRST_WEIGHT, Filter(max(place.infeasibility, 1)))
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        return Stop() if state.has_converged or state.path.idle_steps >= _MOST_IDLE_STEPS else None

    def describe(self, problem: Problem, state: State) -> str:
        return f"barrier {state.path.weight:.1e}"

    def step(self, problem: Problem, state: State) -> State:
        path = _with_lighter_barrier(state.path)
        here, barrier, weight = path.place, path.place.barrier, path.weight
        linear = Linearisation.at(here, path.multipliers, path.pressures, path.system, path.shift)
        found = linear and search(linear, path.multipliers, weight, path.filter)
        if not (linear and found):
            # Old entries of the filter may be all that is in the way.
            idle = path.idle_steps + (3 if path.filter.barred else _MOST_IDLE_STEPS)
            return self._state(replace(path, filter=Filter(path.filter.scale), idle_steps=idle))
        change = (weight - path.pressures * barrier.inwards * found.move[barrier.owners]) / here.room - path.pressures
        pressures = path.pressures + longest_fraction(path.pressures, change, weight) * change
        central = weight / found.place.room
        is_settled = here.is_beside(found.move, _TINY_MOVE)
        is_idle = found.fraction < _SHORT_STEP or weight == _LEAST_WEIGHT
        return self._state(
            CentralPath(
                found.place,
                path.multipliers + found.fraction * found.change,
                np.clip(pressures, central / _MOST_SPREAD, central * _MOST_SPREAD),
                weight,
                found.filter,
                linear.system,
                linear.shift or path.shift,
                is_settled,
                path.idle_steps + 1 if is_idle else 0,
            )
        )

    def _state(self, path: CentralPath) -> State:
        barrier, point, has_converged = path.place.barrier, path.place.point, False
        multipliers = path.multipliers * barrier.objective_unit / barrier.units[barrier.unknowns :]
        if path.weight < _CHECKED_FROM:
            snapped, binding = _on_bounds(path, multipliers)
            if snapped.has_converged(binding, TOLERANCE):
                is_at_end = path.is_settled and path.weight < _FAINT
                point, multipliers = snapped, binding
                has_converged = is_at_end or snapped.has_converged(binding, self.tol)
        return State(
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            multipliers=multipliers,
            path=path,
            has_converged=has_converged,
        )


def _with_lighter_barrier(path: CentralPath) -> CentralPath:
    """As light as the present place is good for."""
    place, weight = path.place, path.weight
    typical = (abs(path.multipliers).sum() + path.pressures.sum()) / max(len(path.multipliers) + len(path.pressures), 1)
    scale, products = max(typical / 100, 1), place.room * path.pressures
    slope = abs(place.slopes(path.multipliers, path.pressures)).max() / scale
    error, is_settled = max(slope, abs(place.residuals).max(initial=0)), path.is_settled
    while weight > _LEAST_WEIGHT and (
        is_settled or max(error, abs(products - weight).max(initial=0) / scale) <= _CENTRED * weight
    ):
        weight, is_settled = max(min(weight / 5, weight**1.5), _LEAST_WEIGHT), False
    return path if weight == path.weight else replace(path, weight=weight, filter=Filter(path.filter.scale))


def _on_bounds(path: CentralPath, multipliers: Vector) -> tuple[Point, Vector]:
    """The barrier leaves both the room at a bound and its multiplier a little above 0. The smaller of the two is 0."""
    place, barrier, n = path.place, path.place.barrier, path.place.barrier.unknowns
    is_held = path.pressures > place.room
    variables, binds = place.variables.copy(), ~barrier.moves
    variables[barrier.owners[is_held]], binds[barrier.owners[is_held]] = barrier.bounds[is_held], True
    point = Place(barrier, variables).point if (barrier.owners[is_held] < n).any() else place.point
    return point, np.where(binds[n:], multipliers, 0)
