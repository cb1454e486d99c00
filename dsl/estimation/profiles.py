"""This module computes profile likelihood intervals, by moving one unknown in steps and fitting the others at each.

The 95% interval is where the fit is not significantly worse than the best. Unlike one from a standard error, it
follows a curved valley, keeps to the bounds, and is the same however the model is parametrised.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from dsl.estimation.estimates import Estimates
from dsl.problems.interface import Problem, Vector
from dsl.problems.least_squares import CompiledFit
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status

Solve = Callable[[Problem], SolverResult]

_TARGET_STEP = 0.22  # of the way to the threshold, in one step
_MOST_GROWTH = 4
_LONGEST_LOG_STEP = math.log(10)
_FURTHEST = 1e6  # times an unknown's size
_MOST_STEPS = 100
_MOST_FAILURES = 20
_TOLERANCE = 1e-6
_BETTER = -1e-3  # a rise below this is no rounding, but a better fit


class Limit(StrEnum):
    """A Limit says what ends a profile interval on one side. With any but `DATA`, that end is open."""

    DATA = "data"
    BOUND = "bound"
    FLAT = "flat"
    FAILED = "failed"


@dataclass(frozen=True)
class End:
    """An End is one end of a profile interval, with what limits it there."""

    value: float
    """For an open end, how far the search got."""
    limit: Limit

    @property
    def is_open(self) -> bool:
        """Returns whether the search ended before the objective had reached its threshold."""
        return self.limit is not Limit.DATA


@dataclass(frozen=True)
class Profile:
    """A Profile holds the least objective as a function of one unknown, and the 95% interval that follows from it."""

    estimate: float
    lower: End
    upper: End
    values: Vector
    """The values of the unknown, increasing."""
    objectives: Vector
    """The least objective at each value."""
    best: float
    threshold: float
    """The objective at the ends of the interval."""
    logscale: bool

    @property
    def found_better(self) -> bool:
        """Returns whether the profile came upon a clearly better fit than the one that it started from."""
        return bool(self.objectives.min() - self.best < _BETTER * (self.threshold - self.best))


def _allowed_rise(problem: CompiledFit, estimates: Estimates, objective: float) -> float:
    """Returns by how much the objective may exceed its minimum inside an interval, exactly for a linear model."""
    square = estimates.critical_value**2
    return square / 2 if problem.is_likelihood else objective * square / estimates.degrees_of_freedom


def profile(problem: CompiledFit, estimates: Estimates, objective: float, unknown: int, solve: Solve) -> Profile:
    """Returns the profile likelihood of one unknown, by fits with that unknown fixed on both sides of its estimate."""
    rise = _allowed_rise(problem, estimates, objective)
    down, up = (_Branch(problem, estimates, unknown, side, objective, rise, solve) for side in (-1, 1))
    ends = down.end(), up.end()
    points = {float(point.x[unknown]): objective + rise * point.rise for point in down.points + up.points}
    values, objectives = np.array(sorted(points.items())).T
    is_log = bool(problem.logscale[unknown])
    return Profile(float(estimates.x[unknown]), *ends, values, objectives, objective, objective + rise, is_log)


@dataclass(frozen=True)
class _Point:
    """A _Point is the best fit with the profiled unknown at one distance from its estimate."""

    distance: float
    """The distance from the estimate, in the logarithm under `logscale`."""
    x: Vector
    rise: float
    """The rise of the objective, as a fraction of the allowed one."""

    @property
    def root_rise(self) -> float:
        """Returns the square root of the rise, which is nearly linear in the distance, and 1 at the interval's end."""
        return math.sqrt(max(self.rise, 0))


class _Branch:
    """A _Branch follows a profile from the estimate to one end of its interval."""

    def __init__(
        self,
        problem: CompiledFit,
        estimates: Estimates,
        unknown: int,
        side: int,
        best: float,
        rise: float,
        solve: Solve,
    ) -> None:
        self.points = [_Point(0, estimates.x, 0)]
        self._problem, self._unknown, self._side, self._solve = problem, unknown, side, solve
        self._best, self._rise = best, rise
        self._origin = float(estimates.x[unknown])
        self._bound = float((problem.upper if side > 0 else problem.lower)[unknown])
        self._is_log = bool(problem.logscale[unknown])
        margin = float(estimates.critical_value * estimates.std_errors[unknown])
        if self._is_log:
            self._to_bound, self._furthest = abs(math.log(self._bound / self._origin)), math.log(_FURTHEST**2)
            size, margin = 1.0, margin / self._origin
        else:
            size = max(abs(self._origin), float(problem.start_sizes[unknown]))
            self._to_bound, self._furthest = abs(self._bound - self._origin), _FURTHEST * max(size, margin)
        self._first_step = _TARGET_STEP * min(size, margin if margin > 0 else size, self._to_bound)

    def end(self) -> End:
        """Steps outwards until the objective reaches its threshold or the search must stop, and returns that end."""
        before = last = self.points[0]
        step, failures = self._first_step, 0
        for _ in range(_MOST_STEPS):
            if last.distance >= self._to_bound:
                return self._end(last, Limit.BOUND)
            if last.distance >= self._furthest:
                return self._end(last, Limit.FLAT)
            point = self._fitted(min(last.distance + step, self._to_bound), before, last)
            if point is None:
                step, failures = step / 4, failures + 1
                if failures > _MOST_FAILURES:
                    break
                continue
            self.points.append(point)
            if point.root_rise >= 1:
                return self._crossing(last, point)
            step *= _TARGET_STEP / max(abs(point.root_rise - last.root_rise), _TARGET_STEP / _MOST_GROWTH)
            step = min(step, _LONGEST_LOG_STEP) if self._is_log else step
            before, last = last, point
        return self._end(last, Limit.FAILED)

    def _crossing(self, inside: _Point, outside: _Point) -> End:
        """Returns the end between a point inside the interval and one outside, by Illinois false position."""
        below, above, kept = 1 - inside.root_rise, outside.root_rise - 1, None
        for _ in range(_MOST_STEPS):
            gap = outside.distance - inside.distance
            point = self._fitted(inside.distance + gap * below / (below + above), outside, inside)
            if point is None:
                break
            self.points.append(point)
            if abs(point.root_rise - 1) <= _TOLERANCE or gap <= _TOLERANCE * outside.distance:
                return self._end(point, Limit.DATA)
            if point.root_rise < 1:
                inside, below, above, kept = point, 1 - point.root_rise, above / (2 if kept is outside else 1), outside
            else:
                outside, above, below, kept = point, point.root_rise - 1, below / (2 if kept is inside else 1), inside
        return self._end(inside, Limit.FAILED)

    def _end(self, point: _Point, limit: Limit) -> End:
        return End(float(point.x[self._unknown]), limit)

    def _fitted(self, distance: float, other: _Point, last: _Point) -> _Point | None:
        """Returns the best fit at a distance, started on the line through two points or at the last; or `None`."""
        problem, move = self._problem, self._side * distance
        value = self._origin * math.exp(move) if self._is_log else self._origin + move
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self._unknown] = upper[self._unknown] = self._bound if distance >= self._to_bound else value
        held = problem.with_bounds(lower, upper)
        held.integer = problem.integer

        starts = [last.x]
        if other is not last:
            starts.insert(
                0, last.x + (last.x - other.x) * (distance - last.distance) / (last.distance - other.distance)
            )
        found = None
        for start in starts:
            result = self._solve(held.with_start(np.clip(start, lower, upper)))
            if result.was_interrupted:
                raise KeyboardInterrupt
            point = _Point(distance, result.x, (result.objective - self._best) / self._rise)
            # Any feasible point shows that a value is inside the interval. Only an optimum shows that it is outside.
            if result.status.is_success and point.rise < 1:
                return point
            if result.status is Status.OPTIMAL and (found is None or point.rise < found.rise):
                found = point
        return found
