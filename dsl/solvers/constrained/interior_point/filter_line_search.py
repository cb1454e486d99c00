"""This module implements the filter line search of Wächter and Biegler (2006).

A step must lower either the barrier objective or the infeasibility.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.constrained.interior_point.barrier_problem import BarrierPoint
from dsl.solvers.constrained.interior_point.newton_step import NewtonSystem

_MARGIN = 1e-5
_SUFFICIENT_DECREASE = 1e-8
_SHORTEST_STEP = 1e-9
_MOST_CORRECTIONS = 4
_ROUNDING, _NOISE = 1e-14, 1e-9
_NEAR = 1e-5


@dataclass(frozen=True)
class Filter:
    """A Filter holds the pairs of infeasibility and barrier objective that a trial point must improve on."""

    scale: float
    """The infeasibility at the start, or 1."""
    entries: tuple[tuple[float, float], ...] = ()
    """No trial point may be worse than one of these pairs in both."""

    def admits(self, infeasibility: float, objective: float) -> bool:
        """Returns whether a trial point is not too infeasible, and is dominated by no entry."""
        return infeasibility <= 1e4 * self.scale and all(infeasibility < x or objective < y for x, y in self.entries)


@dataclass(frozen=True)
class AcceptedStep:
    """An AcceptedStep holds the iterate that the line search accepted, the step to it, and the filter after it."""

    iterate: BarrierPoint
    fraction: float
    """The fraction of `step` that was taken."""
    step: Vector
    multiplier_step: Vector
    """The change of the multipliers for the whole step."""
    filter: Filter


def fraction_to_boundary(values: Vector, changes: Vector, mu: float) -> float:
    """Returns the largest fraction of a step that keeps some values positive, by the fraction-to-boundary rule."""
    return float(min(1, max(0.99, 1 - mu) / max((-changes / values).max(initial=0), 1e-300)))


def filter_line_search(
    newton: NewtonSystem, multipliers: Vector, mu: float, step_filter: Filter
) -> AcceptedStep | None:
    """Returns Newton's step, shortened or corrected until the filter accepts it; or `None` if it never does."""
    here, barrier = newton.iterate, newton.iterate.barrier
    central = here.central_bound_multipliers(mu)
    gradient = here.lagrangian_gradient(multipliers, central)
    step, multiplier_step = newton.step(gradient, here.residuals)
    objective, infeasibility = here.barrier_objective(mu), here.infeasibility
    slope = float((here.lagrangian_gradient(np.zeros(len(multipliers)), central) * step).sum())
    # Near the end, a sum of many terms cannot show what a step gains, and Newton's method needs no guard.
    is_near = not newton.shift and here.is_small_step(step, _NEAR)
    noise = (_NOISE if is_near else _ROUNDING) * (abs(objective) + float(abs(here.variables).sum()))

    def longest(step: Vector) -> float:
        return fraction_to_boundary(here.distances, barrier.signs * step[barrier.bounded_variables], mu)

    def filter_after(trial: BarrierPoint, fraction: float) -> Filter | None:
        """Returns the filter after accepting a trial point, or `None` if that point is refused."""
        reached = trial.barrier_objective(mu) - noise
        if not (np.isfinite(reached) and step_filter.admits(trial.infeasibility, reached)):
            return None
        is_descent = slope < 0 and fraction * np.float64(-slope) ** 2.3 > infeasibility**1.1
        if is_descent and infeasibility <= 1e-4 * step_filter.scale:
            is_lower = reached <= objective + _SUFFICIENT_DECREASE * fraction * slope
            return step_filter if is_lower and trial.point.is_finite else None
        to_beat = (1 - _MARGIN) * infeasibility, objective - _MARGIN * infeasibility
        if (trial.infeasibility <= to_beat[0] or reached <= to_beat[1]) and trial.point.is_finite:
            return replace(step_filter, entries=(*step_filter.entries, to_beat))
        return None

    def corrected(trial: BarrierPoint, first: float) -> AcceptedStep | None:
        """Returns an accepted second-order correction of a step that failed only because the constraints curve."""
        residuals, fraction, worst = here.residuals, first, np.inf
        for _ in range(_MOST_CORRECTIONS):
            if not trial.infeasibility < 0.99 * worst:
                break
            residuals, worst = fraction * residuals + trial.residuals, trial.infeasibility
            step, multiplier_step = newton.step(gradient, residuals)
            trial = BarrierPoint(barrier, here.variables + (fraction := longest(step)) * step)
            if after := filter_after(trial, first):
                return AcceptedStep(trial, fraction, step, multiplier_step, after)
        return None

    first = fraction = longest(step)
    while fraction > _SHORTEST_STEP * first:
        trial = BarrierPoint(barrier, here.variables + fraction * step)
        if after := filter_after(trial, fraction):
            return AcceptedStep(trial, fraction, step, multiplier_step, after)
        if fraction == first and trial.infeasibility > infeasibility and (accepted := corrected(trial, first)):
            return accepted
        fraction /= 2
    return None
