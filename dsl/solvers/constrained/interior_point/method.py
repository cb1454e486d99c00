"""This module implements a primal-dual interior-point method, after Wächter and Biegler (2006)."""

from dataclasses import dataclass, replace

import numpy as np

from dsl.linalg.kkt_system import KktSystem
from dsl.problems.interface import Problem, Vector
from dsl.solvers.constrained.interior_point.barrier_problem import BarrierPoint, BarrierProblem
from dsl.solvers.constrained.interior_point.filter_line_search import Filter, filter_line_search, fraction_to_boundary
from dsl.solvers.constrained.interior_point.newton_step import NewtonSystem
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_FIRST_MU, _LEAST_MU = 0.1, 1e-18
_CHECKED_FROM = 1e-5  # the μ under which an answer is near enough to be worth testing
_NEGLIGIBLE_MU = 1e-12  # below this, the barrier is lost in rounding
_CENTRED = 10  # times μ: the error at which one barrier problem counts as solved
_MOST_SPREAD = 1e10  # between a bound's multiplier and the barrier's own slope
_TINY_STEP, _SHORT_STEP = 1e-11, 1e-3
_MOST_STALLED_STEPS = 10


@dataclass(frozen=True)
class PrimalDual:
    """A PrimalDual holds the method's variables, multipliers and filter, all in the units of the barrier problem."""

    iterate: BarrierPoint
    multipliers: Vector
    bound_multipliers: Vector
    """One for each bound that has a barrier."""
    mu: float
    """The barrier parameter."""
    filter: Filter
    kkt: KktSystem | None = None
    shift: float = 0.0
    """The last shift that the inertia correction needed."""
    is_at_precision: bool = False
    """Whether rounding keeps the method from solving this barrier problem any better."""
    stalled_steps: int = 0


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of the interior-point method holds its primal-dual iterate, and whether that has converged."""

    primal_dual: PrimalDual
    has_converged: bool


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Solver[Problem, State]):
    """The InteriorPoint solver applies Newton's method to barrier problems with a decreasing barrier parameter μ.

    Each step is one sparse factorisation, however many constraints are active. It suits large smooth problems with
    exact Hessians. It is local, makes little use of a good start, and fails at kinks.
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
        iterate = barrier.first_iterate()
        bound_multipliers = np.ones(len(iterate.distances))
        multipliers = -barrier.sum_by_variable(barrier.signs * bound_multipliers)[barrier.unknowns :]
        return self._state(
            PrimalDual(iterate, multipliers, bound_multipliers, _FIRST_MU, Filter(max(iterate.infeasibility, 1)))
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        return Stop() if state.has_converged or state.primal_dual.stalled_steps >= _MOST_STALLED_STEPS else None

    def describe(self, problem: Problem, state: State) -> str:
        return f"barrier {state.primal_dual.mu:.1e}"

    def step(self, problem: Problem, state: State) -> State:
        """Lowers μ if the barrier problem is solved, and takes one primal-dual Newton step by the filter."""
        primal_dual = _with_smaller_mu(state.primal_dual)
        here, barrier, mu = primal_dual.iterate, primal_dual.iterate.barrier, primal_dual.mu
        newton = NewtonSystem.at(
            here, primal_dual.multipliers, primal_dual.bound_multipliers, primal_dual.kkt, primal_dual.shift
        )
        accepted = newton and filter_line_search(newton, primal_dual.multipliers, mu, primal_dual.filter)
        if not (newton and accepted):
            # Old entries of the filter may be all that is in the way.
            stalled = primal_dual.stalled_steps + (3 if primal_dual.filter.entries else _MOST_STALLED_STEPS)
            return self._state(replace(primal_dual, filter=Filter(primal_dual.filter.scale), stalled_steps=stalled))
        z = primal_dual.bound_multipliers
        change = (mu - z * barrier.signs * accepted.step[barrier.bounded_variables]) / here.distances - z
        bound_multipliers = z + fraction_to_boundary(z, change, mu) * change
        central = mu / accepted.iterate.distances
        is_at_precision = here.is_small_step(accepted.step, _TINY_STEP)
        has_stalled = accepted.fraction < _SHORT_STEP or mu == _LEAST_MU
        return self._state(
            PrimalDual(
                accepted.iterate,
                primal_dual.multipliers + accepted.fraction * accepted.multiplier_step,
                np.clip(bound_multipliers, central / _MOST_SPREAD, central * _MOST_SPREAD),
                mu,
                accepted.filter,
                newton.kkt,
                newton.shift or primal_dual.shift,
                is_at_precision,
                primal_dual.stalled_steps + 1 if has_stalled else 0,
            )
        )

    def _state(self, primal_dual: PrimalDual) -> State:
        barrier, point, has_converged = primal_dual.iterate.barrier, primal_dual.iterate.point, False
        multipliers = primal_dual.multipliers * barrier.objective_unit / barrier.units[barrier.unknowns :]
        if primal_dual.mu < _CHECKED_FROM:
            projected, binding = _projected_onto_active_set(primal_dual, multipliers)
            if projected.has_converged(binding, TOLERANCE):
                is_at_end = primal_dual.is_at_precision and primal_dual.mu < _NEGLIGIBLE_MU
                point, multipliers = projected, binding
                has_converged = is_at_end or projected.has_converged(binding, self.tol)
        return State(
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            multipliers=multipliers,
            primal_dual=primal_dual,
            has_converged=has_converged,
        )


def _with_smaller_mu(primal_dual: PrimalDual) -> PrimalDual:
    """Returns the iterate with μ lowered for as long as the barrier problem counts as solved at its point."""
    iterate, mu = primal_dual.iterate, primal_dual.mu
    multipliers, bound_multipliers = primal_dual.multipliers, primal_dual.bound_multipliers
    typical = (abs(multipliers).sum() + bound_multipliers.sum()) / max(len(multipliers) + len(bound_multipliers), 1)
    scale, products = max(typical / 100, 1), iterate.distances * bound_multipliers
    gradient_norm = abs(iterate.lagrangian_gradient(multipliers, bound_multipliers)).max() / scale
    error, is_at_precision = max(gradient_norm, abs(iterate.residuals).max(initial=0)), primal_dual.is_at_precision
    while mu > _LEAST_MU and (
        is_at_precision or max(error, abs(products - mu).max(initial=0) / scale) <= _CENTRED * mu
    ):
        mu, is_at_precision = max(min(mu / 5, mu**1.5), _LEAST_MU), False
    return primal_dual if mu == primal_dual.mu else replace(primal_dual, mu=mu, filter=Filter(primal_dual.filter.scale))


def _projected_onto_active_set(primal_dual: PrimalDual, multipliers: Vector) -> tuple[Point, Vector]:
    """Returns the point with its active bounds met exactly, and the multipliers with 0 for inactive constraints.

    The barrier leaves both the distance to a bound and its multiplier a little above 0. The smaller of the two is 0.
    """
    iterate, barrier, n = primal_dual.iterate, primal_dual.iterate.barrier, primal_dual.iterate.barrier.unknowns
    is_active = primal_dual.bound_multipliers > iterate.distances
    variables, binds = iterate.variables.copy(), ~barrier.is_variable
    active = barrier.bounded_variables[is_active]
    variables[active], binds[active] = barrier.bounds[is_active], True
    point = BarrierPoint(barrier, variables).point if (active < n).any() else iterate.point
    return point, np.where(binds[n:], multipliers, 0)
