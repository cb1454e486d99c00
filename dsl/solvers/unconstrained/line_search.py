"""This module holds the line searches, which choose a step length along a descent direction within the bounds.

Each takes a first guess, and returns `None` if no step lowers the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.bounded_point import BoundedPoint

SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 100
_GROWTH = 4.0
_MOST_GROWTH = 100.0
_CONTRACTION = 0.25  # from a point that has no value, and so nothing to interpolate
_FARTHEST = 1e20  # times the unknowns' sizes: past where a problem counts as unbounded, and short of overflow


@dataclass(frozen=True)
class Trial:
    """A Trial is one point of a line, with the objective's derivatives along the line."""

    step: float
    point: BoundedPoint
    active_direction: Vector
    """The direction, without the unknowns that have met a bound."""

    @cached_property
    def slope(self) -> float:
        """Returns the objective's first derivative in the step length."""
        return float(self.point.finite_gradient @ self.active_direction)

    @cached_property
    def curvature(self) -> float:
        """Returns the objective's second derivative in the step length."""
        return float(self.active_direction @ self.point.problem.hessian_vector(self.point.x, self.active_direction))


class Line:
    """A Line is the projected path of a line search: a ray that bends along each bound that it meets."""

    def __init__(self, origin: BoundedPoint, direction: Vector) -> None:
        distances = origin.distance_to_bounds(direction)
        self.direction = np.where(distances > 0, direction, 0)
        self.start = Trial(0.0, origin, self.direction)
        self._steps_to_bounds = np.divide(
            distances, abs(self.direction), np.zeros_like(distances), where=self.direction != 0
        )
        # A little over, or rounding could leave the last unknown just short of its bound.
        self.longest_step = float(self._steps_to_bounds.max()) * (1 + 1e-12)

    @property
    def is_downhill(self) -> bool:
        """Returns whether the slope at the start is finite and negative."""
        return -np.inf < self.start.slope < 0

    def at(self, step: float) -> Trial:
        """Returns the trial at a step length, or at the end of the path if that comes first."""
        origin, step = self.start.point, min(step, self.longest_step)
        # The end of the path has the slope with which it is reached, which tells if a minimum was passed.
        is_moving = self._steps_to_bounds >= min(step, self.longest_step * (1 - 2e-12))
        return Trial(step, origin.moved_to(origin.x + step * self.direction), self.direction * is_moving)


def satisfies_armijo(origin: BoundedPoint, there: BoundedPoint) -> bool:
    """Returns whether the objective falls by a fraction of what its gradient predicts, which is Armijo's condition."""
    predicted = min(float(origin.finite_gradient @ (there.x - origin.x)), 0)
    return there.is_usable and origin.objective_change_to(there) <= SUFFICIENT_DECREASE * predicted


LineSearch = Callable[[Line, float], Trial | None]


def armijo(line: Line, guess: float) -> Trial | None:
    """Returns a trial that meets Armijo's condition, by backtracking; or `None` if there is none.

    It lengthens the first guess only where the line does not curve up.
    """
    origin, trial = line.start.point, line.at(guess)
    if satisfies_armijo(origin, trial.point):
        while trial.slope <= line.start.slope and _can_grow(line, trial):
            longer = line.at(_GROWTH * trial.step)
            if not satisfies_armijo(trial.point, longer.point):
                break
            trial = longer
        return _if_moved(line, trial)
    for _ in range(_MOST_TRIALS):
        vertex = _parabola_minimum(line.start, trial) if trial.point.is_usable else np.nan
        step = np.clip(vertex, 0.1 * trial.step, 0.5 * trial.step) if vertex > 0 else _CONTRACTION * trial.step
        trial = line.at(step)
        if satisfies_armijo(origin, trial.point):
            return _if_moved(line, trial)
    return None


@dataclass(frozen=True)
class WolfeSearch:
    """A WolfeSearch finds a step that meets the strong Wolfe conditions, by bracketing and then zooming in."""

    curvature_factor: float
    """The constant `c₂` of the curvature condition: the fraction of the first slope that may remain."""
    uses_curvature: bool = False
    """Whether to take Newton's steps on the slope, where they are safe, instead of interpolating."""

    def __call__(self, line: Line, guess: float) -> Trial | None:
        best, beyond = line.start, None  # the slope at `best` falls towards `beyond`
        widths = [np.inf, np.inf]
        step = newton if 0 < (newton := self._newton_step(best)) < np.inf else guess
        for _ in range(_MOST_TRIALS):
            trial, previous = line.at(step), best
            if beyond and trial.point.is_at(best.point):
                break
            if not satisfies_armijo(line.start.point, trial.point) or best.point.objective_change_to(trial.point) > 0:
                beyond = trial
            else:
                best = trial
                if abs(trial.slope) <= -self.curvature_factor * line.start.slope:
                    break
                if trial.slope * (trial.step - previous.step) > 0:
                    beyond = previous
            if beyond is None:
                if not _can_grow(line, best):
                    break
                step = self._extrapolate(previous, best)
                continue
            widths.append(abs(beyond.step - best.step))
            if widths[-1] <= 0.1 * self.curvature_factor * best.step:  # at a kink, no slope is flat
                break
            step = self._zoom(best, beyond, is_slow=widths[-1] > widths[-3] / 2)
        return _if_moved(line, best)

    def _newton_step(self, trial: Trial) -> float:
        return trial.step - trial.slope / trial.curvature if self.uses_curvature and trial.curvature > 0 else np.nan

    def _extrapolate(self, previous: Trial, best: Trial) -> float:
        for step in (self._newton_step(best), _cubic_minimum(previous, best)):
            if step > best.step:
                return min(step, _MOST_GROWTH * best.step)
        return _GROWTH * best.step

    def _zoom(self, best: Trial, beyond: Trial, is_slow: bool) -> float:
        low, high = sorted((best.step, beyond.step))
        if not is_slow and low < (step := self._newton_step(best)) < high:
            return step
        if not beyond.point.is_usable:
            return best.step + _CONTRACTION * (beyond.step - best.step)
        step, vertex = _cubic_minimum(best, beyond), _parabola_minimum(best, beyond)
        # Against a steep wall the cubic retreats too little, and the parabola too much.
        if abs(vertex - best.step) < abs(step - best.step) / 2:
            step = (step + vertex) / 2
        return step if low < step < high and not is_slow else (low + high) / 2


LINE_SEARCHES: dict[str, LineSearch] = {
    "armijo": armijo,
    "wolfe": WolfeSearch(curvature_factor=0.9),
    "strict_wolfe": WolfeSearch(curvature_factor=0.1),
    "exact": WolfeSearch(curvature_factor=1e-9),
    "newton": WolfeSearch(curvature_factor=1e-6, uses_curvature=True),
}


def line_search_option(default: str) -> Any:
    """Returns the dataclass field for a solver's option `line_search`, with this default."""
    return field(default=default, metadata={"choices": tuple(LINE_SEARCHES)})


def _if_moved(line: Line, trial: Trial) -> Trial | None:
    return None if trial.point.is_at(line.start.point) else trial


def _can_grow(line: Line, trial: Trial) -> bool:
    return 0 < trial.step < min(line.longest_step, _FARTHEST * line.start.point.unit_relative_step(line.direction))


def _parabola_minimum(one: Trial, other: Trial) -> float:
    """Returns the step at the minimum of the parabola with both values and the first slope, or NaN if it has none."""
    width = other.step - one.step
    quadratic = one.point.objective_change_to(other.point) - one.slope * width
    return one.step - width * (one.slope * width / (2 * quadratic)) if quadratic > 0 else np.nan


def _cubic_minimum(one: Trial, other: Trial) -> float:
    """Returns the step at the minimum of the cubic with both values and both slopes, or NaN if it has none."""
    width = other.step - one.step
    # On [0, 1] it is slope·u + square·u² + cube·u³.
    change = one.point.objective_change_to(other.point)
    slope, end_slope, rise = np.array([one.slope * width, other.slope * width, change])
    square, cube = 3 * rise - 2 * slope - end_slope, slope + end_slope - 2 * rise
    return float(one.step - width * slope / (square + np.sqrt(square * square - 3 * slope * cube)))
