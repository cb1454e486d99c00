"""Rules for how far to go along a downhill line. Each takes a first guess, and gives `None` if no step gains."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.bounded_point import Position

SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 100
_GROWTH = 4.0
_MOST_GROWTH = 100.0
_RETREAT = 0.25  # from a point that has no value, and so nothing to interpolate
_FARTHEST = 1e20  # times the unknowns' sizes: past where a problem counts as unbounded, and short of overflow


@dataclass(frozen=True)
class Trial:
    """A point of a line, with the objective's derivatives along it."""

    step: float
    position: Position
    heading: Vector
    """The direction, without the unknowns that have met a bound."""

    @cached_property
    def slope(self) -> float:
        return float(self.position.finite_gradient @ self.heading)

    @cached_property
    def curvature(self) -> float:
        return float(self.heading @ self.position.problem.hessian_vector(self.position.x, self.heading))


class Line:
    def __init__(self, origin: Position, direction: Vector) -> None:
        room = origin.room(direction)
        self.direction = np.where(room > 0, direction, 0)
        self.start = Trial(0.0, origin, self.direction)
        self._steps_to_bounds = np.divide(room, abs(self.direction), np.zeros_like(room), where=self.direction != 0)
        # A little over, or rounding could leave the last unknown just short of its bound.
        self.longest_step = float(self._steps_to_bounds.max()) * (1 + 1e-12)

    @property
    def is_downhill(self) -> bool:
        return -np.inf < self.start.slope < 0

    def at(self, step: float) -> Trial:
        origin, step = self.start.position, min(step, self.longest_step)
        # The end of the path has the slope with which it is reached, which tells if a minimum was passed.
        is_moving = self._steps_to_bounds >= min(step, self.longest_step * (1 - 2e-12))
        return Trial(step, origin.moved_to(origin.x + step * self.direction), self.direction * is_moving)


def gains_enough(origin: Position, there: Position) -> bool:
    """Armijo's condition: the objective falls by a share of what its slope promises."""
    promised = min(float(origin.finite_gradient @ (there.x - origin.x)), 0)
    return there.is_usable and origin.rise_to(there) <= SUFFICIENT_DECREASE * promised


LineSearch = Callable[[Line, float], Trial | None]


def armijo(line: Line, guess: float) -> Trial | None:
    """Shortens the step until it gains enough. It lengthens one only where the line does not curve up."""
    origin, trial = line.start.position, line.at(guess)
    if gains_enough(origin, trial.position):
        while trial.slope <= line.start.slope and _can_grow(line, trial):
            longer = line.at(_GROWTH * trial.step)
            if not gains_enough(trial.position, longer.position):
                break
            trial = longer
        return _if_moved(line, trial)
    for _ in range(_MOST_TRIALS):
        vertex = _parabola_minimum(line.start, trial) if trial.position.is_usable else np.nan
        trial = line.at(np.clip(vertex, 0.1 * trial.step, 0.5 * trial.step) if vertex > 0 else _RETREAT * trial.step)
        if gains_enough(origin, trial.position):
            return _if_moved(line, trial)
    return None


@dataclass(frozen=True)
class Bracketing:
    """Finds a step that meets the strong Wolfe conditions: it goes out until a minimum is enclosed, then closes in."""

    flatness: float
    """The share of the first slope that may remain."""
    uses_curvature: bool = False
    """Whether to take Newton's steps on the slope, where they are safe, instead of interpolating."""

    def __call__(self, line: Line, guess: float) -> Trial | None:
        best, beyond = line.start, None  # the slope at `best` falls towards `beyond`
        widths = [np.inf, np.inf]
        step = newton if 0 < (newton := self._newton_step(best)) < np.inf else guess
        for _ in range(_MOST_TRIALS):
            trial, previous = line.at(step), best
            if beyond and trial.position.is_at(best.position):
                break
            if not gains_enough(line.start.position, trial.position) or best.position.rise_to(trial.position) > 0:
                beyond = trial
            else:
                best = trial
                if abs(trial.slope) <= -self.flatness * line.start.slope:
                    break
                if trial.slope * (trial.step - previous.step) > 0:
                    beyond = previous
            if beyond is None:
                if not _can_grow(line, best):
                    break
                step = self._further(previous, best)
                continue
            widths.append(abs(beyond.step - best.step))
            if widths[-1] <= 0.1 * self.flatness * best.step:  # at a kink, no slope is flat
                break
            step = self._between(best, beyond, is_slow=widths[-1] > widths[-3] / 2)
        return _if_moved(line, best)

    def _newton_step(self, trial: Trial) -> float:
        return trial.step - trial.slope / trial.curvature if self.uses_curvature and trial.curvature > 0 else np.nan

    def _further(self, previous: Trial, best: Trial) -> float:
        for step in (self._newton_step(best), _cubic_minimum(previous, best)):
            if step > best.step:
                return min(step, _MOST_GROWTH * best.step)
        return _GROWTH * best.step

    def _between(self, best: Trial, beyond: Trial, is_slow: bool) -> float:
        low, high = sorted((best.step, beyond.step))
        if not is_slow and low < (step := self._newton_step(best)) < high:
            return step
        if not beyond.position.is_usable:
            return best.step + _RETREAT * (beyond.step - best.step)
        step, vertex = _cubic_minimum(best, beyond), _parabola_minimum(best, beyond)
        # Against a steep wall the cubic retreats too little, and the parabola too much.
        if abs(vertex - best.step) < abs(step - best.step) / 2:
            step = (step + vertex) / 2
        return step if low < step < high and not is_slow else (low + high) / 2


LINE_SEARCHES: dict[str, LineSearch] = {
    "armijo": armijo,
    "wolfe": Bracketing(flatness=0.9),
    "strict_wolfe": Bracketing(flatness=0.1),
    "exact": Bracketing(flatness=1e-9),
    "newton": Bracketing(flatness=1e-6, uses_curvature=True),
}


def line_search_option(default: str) -> Any:
    return field(default=default, metadata={"choices": tuple(LINE_SEARCHES)})


def _if_moved(line: Line, trial: Trial) -> Trial | None:
    return None if trial.position.is_at(line.start.position) else trial


def _can_grow(line: Line, trial: Trial) -> bool:
    return 0 < trial.step < min(line.longest_step, _FARTHEST * line.start.position.step_of_own_size(line.direction))


def _parabola_minimum(one: Trial, other: Trial) -> float:
    """Of the parabola with both values and the first slope."""
    width = other.step - one.step
    bend = one.position.rise_to(other.position) - one.slope * width
    return one.step - width * (one.slope * width / (2 * bend)) if bend > 0 else np.nan


def _cubic_minimum(one: Trial, other: Trial) -> float:
    """Of the cubic with both values and both slopes; NaN if it has none."""
    width = other.step - one.step
    # On [0, 1] it is slope·u + square·u² + cube·u³.
    slope, end_slope, rise = np.array([one.slope * width, other.slope * width, one.position.rise_to(other.position)])
    square, cube = 3 * rise - 2 * slope - end_slope, slope + end_slope - 2 * rise
    return float(one.step - width * slope / (square + np.sqrt(square * square - 3 * slope * cube)))
