"""The line search of Wächter and Biegler (2006): a step must lower either the merit or the infeasibility."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.constrained.interior_point.barrier_problem import Place
from dsl.solvers.constrained.interior_point.newton_step import Linearisation

_MARGIN = 1e-5
_SUFFICIENT_DECREASE = 1e-8
_SHORTEST_STEP = 1e-9
_MOST_CORRECTIONS = 4
_ROUNDING, _NOISE = 1e-14, 1e-9
_NEAR = 1e-5


@dataclass(frozen=True)
class Filter:
    scale: float
    """The infeasibility at the start, or 1."""
    barred: tuple[tuple[float, float], ...] = ()
    """Pairs of infeasibility and merit. No place may be worse than one of them in both."""

    def admits(self, infeasibility: float, merit: float) -> bool:
        return infeasibility <= 1e4 * self.scale and all(infeasibility < x or merit < y for x, y in self.barred)


@dataclass(frozen=True)
class Found:
    place: Place
    fraction: float
    """Of the step."""
    move: Vector
    change: Vector
    """Of the multipliers, for the whole step."""
    filter: Filter


def longest_fraction(room: Vector, change: Vector, weight: float) -> float:
    """Of a step, such that some of each positive number is left: the less, the lighter the barrier."""
    return float(min(1, max(0.99, 1 - weight) / max((-change / room).max(initial=0), 1e-300)))


def search(linear: Linearisation, multipliers: Vector, weight: float, known: Filter) -> Found | None:
    here, barrier = linear.place, linear.place.barrier
    central = here.central_pressures(weight)
    slopes = here.slopes(multipliers, central)
    move, change = linear.step(slopes, here.residuals)
    merit, infeasibility = here.merit(weight), here.infeasibility
    slope = float((here.slopes(np.zeros(len(multipliers)), central) * move).sum())
    # Near the end, a sum of many terms cannot show what a step gains, and Newton's method needs no guard.
    is_near = not linear.shift and here.is_beside(move, _NEAR)
    noise = (_NOISE if is_near else _ROUNDING) * (abs(merit) + float(abs(here.variables).sum()))

    def longest(move: Vector) -> float:
        return longest_fraction(here.room, barrier.inwards * move[barrier.owners], weight)

    def filter_after(trial: Place, fraction: float) -> Filter | None:
        """`None` if the trial is refused."""
        reached = trial.merit(weight) - noise
        if not (np.isfinite(reached) and known.admits(trial.infeasibility, reached)):
            return None
        is_descent = slope < 0 and fraction * np.float64(-slope) ** 2.3 > infeasibility**1.1
        if is_descent and infeasibility <= 1e-4 * known.scale:
            is_lower = reached <= merit + _SUFFICIENT_DECREASE * fraction * slope
            return known if is_lower and trial.point.is_finite else None
        to_beat = (1 - _MARGIN) * infeasibility, merit - _MARGIN * infeasibility
        if (trial.infeasibility <= to_beat[0] or reached <= to_beat[1]) and trial.point.is_finite:
            return replace(known, barred=(*known.barred, to_beat))
        return None

    def corrected(trial: Place, first: float) -> Found | None:
        """A good step can fail just because the constraints curve. Aiming at where they really are allows for that."""
        residuals, fraction, worst = here.residuals, first, np.inf
        for _ in range(_MOST_CORRECTIONS):
            if not trial.infeasibility < 0.99 * worst:
                break
            residuals, worst = fraction * residuals + trial.residuals, trial.infeasibility
            move, change = linear.step(slopes, residuals)
            trial = Place(barrier, here.variables + (fraction := longest(move)) * move)
            if after := filter_after(trial, first):
                return Found(trial, fraction, move, change, after)
        return None

    first = fraction = longest(move)
    while fraction > _SHORTEST_STEP * first:
        trial = Place(barrier, here.variables + fraction * move)
        if after := filter_after(trial, fraction):
            return Found(trial, fraction, move, change, after)
        if fraction == first and trial.infeasibility > infeasibility and (found := corrected(trial, first)):
            return found
        fraction /= 2
    return None
