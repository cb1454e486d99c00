"""Methods for one unknown, which shrink a bracket around a minimum. They differ in where they probe it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.solver import Iterate, Solver, Stop, any_constraint, integer_unknown, unbounded_unknown
from dsl.solvers.unconstrained.bounded_point import Position

GOLDEN_SHARE = (3 - 5**0.5) / 2

_MOST_SCANNED = 64


@dataclass(frozen=True, kw_only=True)
class Bracket(Iterate):
    left: Position
    best: Position
    right: Position
    runners_up: tuple[Position, ...] = ()
    """The next two lowest probes."""
    strides: tuple[float, float] = (0.0, 0.0)
    """How far the last two probes were from the best point of their time, the older first."""

    @staticmethod
    def around(left: Position, best: Position, right: Position) -> Bracket:
        return Bracket(x=best.x, objective=best.objective, left=left, best=best, right=right)

    @property
    def points(self) -> tuple[float, float, float]:
        return float(self.left.x[0]), float(self.best.x[0]), float(self.right.x[0])

    @property
    def longer_side(self) -> float:
        """The move from the best point to the farther end."""
        left, best, right = self.points
        return max(right - best, left - best, key=abs)

    def to_vertex(self, one: Position, other: Position) -> float:
        """The move from the best point to the minimum of the parabola through it and two others; NaN if it has none."""
        a, b = one.x[0] - self.x[0], other.x[0] - self.x[0]
        slope_to_a, slope_to_b = self.best.rise_to(one) / a, self.best.rise_to(other) / b
        bend = (slope_to_b - slope_to_a) / (b - a)
        return float((a - slope_to_a / bend) / 2) if 0 < bend < np.inf else np.nan

    def narrowed(self, probe: Position) -> Bracket:
        best, loser = (probe, self.best) if self.best.rise_to(probe) < 0 else (self.best, probe)
        left, right = (loser, self.right) if loser.x[0] < best.x[0] else (self.left, loser)
        return replace(
            Bracket.around(left, best, right),
            runners_up=tuple(sorted((loser, *self.runners_up), key=best.rise_to)[:2]),
            strides=(self.strides[1], abs(probe.x[0] - self.x[0])),
        )


@dataclass(frozen=True, kw_only=True)
class IntervalMethod(Solver[Problem, Bracket]):
    is_local = False

    tol: float = 1e-10
    """Stop when the bracket is this narrow, relative to the unknown."""

    def __post_init__(self) -> None:
        self.require(self.tol < 1, "tol", "less than 1")

    @abstractmethod
    def stride(self, bracket: Bracket) -> float:
        """The move from the best point to the next probe."""

    def first_probe(self, lower: float, start: float, upper: float) -> float:
        return (1 - GOLDEN_SHARE) * lower + GOLDEN_SHARE * upper

    def obstacle(self, problem: Problem) -> str:
        several = "more than one unknown" if len(problem.names) > 1 else ""
        return several or integer_unknown(problem) or any_constraint(problem) or unbounded_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> Bracket | None:
        left, right = Position(problem, problem.lower), Position(problem, problem.upper)
        lower, upper = problem.lower[0], problem.upper[0]
        for probe in (self.first_probe(lower, x[0], upper), x[0], *np.linspace(lower, upper, _MOST_SCANNED)):
            if np.isfinite((best := left.moved_to(np.array([probe]))).objective):
                return Bracket.around(left, best, right)
        return None

    def step(self, problem: Problem, state: Bracket) -> Bracket:
        stride, least = self.stride(state), self._resolution(problem, state)
        left, best, right = state.points
        # A probe that all but repeats a point tells nothing, but one just beside the best can close the long side.
        if abs(stride) < least or not left + least / 2 < best + stride < right - least / 2:
            stride = np.copysign(least, state.longer_side)
        state = state.narrowed(state.best.moved_to(state.x + stride))
        if not self.terminate(problem, state):
            return state
        # Probes only approach a minimum that is on a bound.
        lowest = min((state.best, state.left, state.right), key=state.best.rise_to)
        return state if lowest is state.best else Bracket.around(lowest, lowest, lowest)

    def terminate(self, problem: Problem, state: Bracket) -> Stop | None:
        return Stop() if abs(state.longer_side) <= 2 * self._resolution(problem, state) else None

    def describe(self, problem: Problem, state: Bracket) -> str:
        left, _, right = state.points
        return f"bracket [{left:.10g}, {right:.10g}]"

    def _resolution(self, problem: Problem, state: Bracket) -> float:
        """With a floor, or a minimum at 0 would never be close enough."""
        tol = max(self.tol, 1e-15)
        return float(tol * (abs(state.x[0]) + tol * min(problem.upper[0] - problem.lower[0], 1)))
