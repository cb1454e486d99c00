"""This module holds what the methods for one unknown share, which differ only in where they probe a bracket."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown, unbounded_unknown
from dsl.solvers.unconstrained.bounded_point import BoundedPoint

GOLDEN_FRACTION = (3 - 5**0.5) / 2

_MOST_SCANNED = 64


@dataclass(frozen=True, kw_only=True)
class Bracket(Iterate):
    """A Bracket is an interval around a minimum, with the best point found inside it."""

    left: BoundedPoint
    best: BoundedPoint
    right: BoundedPoint
    runners_up: tuple[BoundedPoint, ...] = ()
    """The next two lowest probes."""
    offsets: tuple[float, float] = (0.0, 0.0)
    """How far the last two probes were from the best point of their time, the older first."""

    @staticmethod
    def around(left: BoundedPoint, best: BoundedPoint, right: BoundedPoint) -> Bracket:
        """Returns the bracket of three points, with no record of earlier probes."""
        return Bracket(x=best.x, objective=best.objective, left=left, best=best, right=right)

    @property
    def points(self) -> tuple[float, float, float]:
        """Returns the unknown's values at the left end, the best point and the right end."""
        return float(self.left.x[0]), float(self.best.x[0]), float(self.right.x[0])

    @property
    def longer_side(self) -> float:
        """Returns the offset from the best point to the farther end."""
        left, best, right = self.points
        return max(right - best, left - best, key=abs)

    def to_vertex(self, one: BoundedPoint, other: BoundedPoint) -> float:
        """Returns the offset from the best point to the minimum of its parabola with two others, or else NaN."""
        a, b = one.x[0] - self.x[0], other.x[0] - self.x[0]
        slope_to_a, slope_to_b = self.best.objective_change_to(one) / a, self.best.objective_change_to(other) / b
        quadratic = (slope_to_b - slope_to_a) / (b - a)
        return float((a - slope_to_a / quadratic) / 2) if 0 < quadratic < np.inf else np.nan

    def narrowed(self, probe: BoundedPoint) -> Bracket:
        """Returns the bracket after a probe, in which the worse of the probe and the best point becomes an end."""
        best, loser = (probe, self.best) if self.best.objective_change_to(probe) < 0 else (self.best, probe)
        left, right = (loser, self.right) if loser.x[0] < best.x[0] else (self.left, loser)
        return replace(
            Bracket.around(left, best, right),
            runners_up=tuple(sorted((loser, *self.runners_up), key=best.objective_change_to)[:2]),
            offsets=(self.offsets[1], abs(probe.x[0] - self.x[0])),
        )


@dataclass(frozen=True, kw_only=True)
class BracketMethod(Solver[Problem, Bracket]):
    """A BracketMethod minimises in one bounded unknown, by probing a bracket where its subclass says."""

    is_local = False

    tol: float = 1e-10
    """Stop when the bracket is this narrow, relative to the unknown."""

    def __post_init__(self) -> None:
        self.require(self.tol < 1, "tol", "less than 1")

    @abstractmethod
    def next_offset(self, bracket: Bracket) -> float:
        """Returns the offset from the best point to the next probe."""

    def first_probe(self, lower: float, start: float, upper: float) -> float:
        """Returns the first point to try, which by default is the golden section of the interval."""
        return (1 - GOLDEN_FRACTION) * lower + GOLDEN_FRACTION * upper

    def obstacle(self, problem: Problem) -> str:
        several = "more than one unknown" if len(problem.names) > 1 else ""
        return several or integer_unknown(problem) or any_constraint(problem) or unbounded_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> Bracket | None:
        left, right = BoundedPoint(problem, problem.lower), BoundedPoint(problem, problem.upper)
        lower, upper = problem.lower[0], problem.upper[0]
        for probe in (self.first_probe(lower, x[0], upper), x[0], *np.linspace(lower, upper, _MOST_SCANNED)):
            if np.isfinite((best := left.moved_to(np.array([probe]))).objective):
                return Bracket.around(left, best, right)
        return None

    def step(self, problem: Problem, state: Bracket) -> Bracket:
        offset, least = self.next_offset(state), self._resolution(problem, state)
        left, best, right = state.points
        # A probe that all but repeats a point tells nothing, but one just beside the best can close the long side.
        if abs(offset) < least or not left + least / 2 < best + offset < right - least / 2:
            offset = np.copysign(least, state.longer_side)
        state = state.narrowed(state.best.moved_to(state.x + offset))
        if not self.terminate(problem, state):
            return state
        # Probes only approach a minimum that is on a bound.
        lowest = min((state.best, state.left, state.right), key=state.best.objective_change_to)
        return state if lowest is state.best else Bracket.around(lowest, lowest, lowest)

    def terminate(self, problem: Problem, state: Bracket) -> Stop | None:
        return Stop() if abs(state.longer_side) <= 2 * self._resolution(problem, state) else None

    def describe(self, problem: Problem, state: Bracket) -> str:
        left, _, right = state.points
        return f"bracket [{left:.10g}, {right:.10g}]"

    def _resolution(self, problem: Problem, state: Bracket) -> float:
        """Returns the least distance between probes, with a floor so that a minimum at 0 can be reached."""
        tol = max(self.tol, 1e-15)
        return float(tol * (abs(state.x[0]) + tol * min(problem.upper[0] - problem.lower[0], 1)))
