"""How far a point is from feasible and from stationary, in measures that do not flatter small or large units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsl.problems.interface import Mask, Problem, Vector

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

TOLERANCE = 1e-6

_CANCELLATION = 1e-4  # large terms that cancel in a constraint widen its tolerance by this share of their size
_ROUNDING = 1e-15
_GAP = 10 * TOLERANCE


def sizes(problem: Problem, x: Vector) -> Vector:
    """A natural unit for each unknown: its value, but no less than its start or 1, whichever is smaller."""
    return np.maximum(abs(x), np.minimum(problem.start_sizes, 1))


def magnitudes(problem: Problem, x: Vector) -> Vector:
    """Returns the size of each unknown or of its start, whichever is larger."""
    return np.maximum(abs(x), problem.start_sizes)


def excess(problem: Problem, constraints: Vector) -> Vector:
    """By how much each constraint lies above its upper bound, or (negative) below its lower."""
    return constraints - np.clip(constraints, problem.constraint_lower, problem.constraint_upper)


def largest_over_time(problem: Problem, units: Vector) -> Vector:
    """One unit for all rows of a constraint: at some instants the unknowns have yet to act, or no longer do."""
    if len(problem.written_names) >= len(units):
        return units
    owners = problem.constraint_owners
    return np.maximum.reduceat(units, np.flatnonzero(np.diff(owners, prepend=-1)))[owners]


@dataclass(frozen=True)
class Point:
    """A problem's values and first derivatives at `x`, each computed when it is first needed."""

    problem: Problem
    x: Vector

    @cached_property
    def _value_and_gradient(self) -> tuple[float, Vector]:
        value, gradient = self.problem.value_and_gradient(self.x)
        if not np.isfinite(gradient).all():  # the slope in an unknown that cannot move is of no account
            gradient = np.where(self.problem.lower == self.problem.upper, 0, gradient)
        return value, gradient

    @property
    def objective(self) -> float:
        return self._value_and_gradient[0]

    @property
    def gradient(self) -> Vector:
        return self._value_and_gradient[1]

    @cached_property
    def constraints(self) -> Vector:
        return self.problem.constraints(self.x) if self.problem.constraint_names else np.empty(0)

    @cached_property
    def jacobian(self) -> csr_array:
        from scipy.sparse import csr_array

        return self.problem.jacobian(self.x) if self.problem.constraint_names else csr_array((0, len(self.x)))

    @cached_property
    def absolute_jacobian(self) -> csr_array:
        return abs(self.jacobian)

    @cached_property
    def _transposed_jacobian(self) -> csc_array:
        """SciPy would build it anew for each product from the left, which costs more than a small product does."""
        return self.jacobian.T

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(x).all() for x in (self.objective, self.gradient, self.constraints, self.jacobian.data))

    @cached_property
    def sizes(self) -> Vector:
        return sizes(self.problem, self.x)

    @cached_property
    def is_exact(self) -> Mask:
        """An unknown has no error for a tolerance to excuse if it is an integer, or fixed by its bounds."""
        return np.asarray(self.problem.integer | (self.problem.lower == self.problem.upper))

    @cached_property
    def moves(self) -> Vector:
        """These are the sizes, with 0 for each exact unknown."""
        return np.where(self.is_exact, 0, self.sizes)

    @cached_property
    def excess(self) -> Vector:
        return excess(self.problem, self.constraints)

    @property
    def violation(self) -> float:
        return float(abs(self.excess).max(initial=0))

    @cached_property
    def constraint_sizes(self) -> Vector:
        """A natural unit for each constraint: how far it moves with the unknowns, or is broken; else 1."""
        found = largest_over_time(self.problem, np.maximum(self.absolute_jacobian @ self.moves, abs(self.excess)))
        return np.where(found <= _ROUNDING * abs(self.constraints), 1, found)

    @cached_property
    def constraint_scales(self) -> Vector:
        """At most the bound or 1; less for a constraint whose terms are all small."""
        if not self.problem.constraint_names:
            return np.empty(0)
        value, terms = self.constraints - self.excess, self._terms(self.sizes)
        if not self.is_exact.any():
            return np.asarray(np.maximum(abs(value), np.maximum(np.minimum(terms, 1), _CANCELLATION * terms)) + 1e-300)
        # Exact terms excuse only their rounding, or the 1e9 of `x <= 1e9 * open` would let `x` pass when it is shut.
        exact, inexact = np.where(self.is_exact, self.x, 0), self._terms(self.moves)
        rounding = _ROUNDING / TOLERANCE * (abs(value) + np.nan_to_num(self.absolute_jacobian @ abs(exact), posinf=0))
        if self.problem.structure.constraint_degree <= 1:  # the bound that is left for the other unknowns
            value = np.where(inexact > 0, self.jacobian @ (self.x - exact) - self.excess, 0)
        elif not self.problem.structure.needs_runs:
            value = np.minimum(abs(value), inexact)
        least = np.minimum(np.where(inexact > 0, inexact, terms), 1)
        return np.asarray(np.maximum.reduce([abs(value), least, _CANCELLATION * inexact, rounding]) + 1e-300)

    def _terms(self, moves: Vector) -> Vector:
        """Each constraint changes by at most this much, to first order, when the unknowns make these moves."""
        terms = np.nan_to_num(self.absolute_jacobian @ moves, posinf=0)
        # A bound other than 0 tells the size of the terms better than a start does, as in `x^2 == 1e-18`.
        has_no_zero = (self.problem.constraint_lower != 0) & (self.problem.constraint_upper != 0)
        own = np.nan_to_num(self.absolute_jacobian @ np.minimum(abs(self.x), moves), posinf=0)
        if self.problem.structure.constraint_degree <= 1:  # unless it is a 0 that was rounded
            own = np.maximum(own, _ROUNDING / TOLERANCE * np.minimum(terms, 1))
        return largest_over_time(self.problem, np.where(has_no_zero, own, terms))

    @cached_property
    def scaled_violations(self) -> Vector:
        return np.nan_to_num(abs(self.excess) / self.constraint_scales, nan=np.inf)

    @property
    def is_feasible(self) -> bool:
        return not self.problem.constraint_names or bool(self.scaled_violations.max() <= TOLERANCE)

    @cached_property
    def active_constraints(self) -> tuple[Mask, Mask]:
        """Those at their lower bound, and those at their upper."""
        problem, slack = self.problem, TOLERANCE * self.constraint_scales
        return (
            self.constraints <= problem.constraint_lower + slack,
            self.constraints >= problem.constraint_upper - slack,
        )

    @cached_property
    def active_bounds(self) -> tuple[Mask, Mask]:
        slack = TOLERANCE * np.minimum(self.sizes, self.problem.upper - self.problem.lower)
        return self.x <= self.problem.lower + slack, self.x >= self.problem.upper - slack

    def admissible(self, multipliers: Vector) -> Vector:
        """Without those of slack constraints, and those of the wrong sign."""
        at_lower, at_upper = self.active_constraints
        return np.clip(multipliers, np.where(at_lower, -np.inf, 0), np.where(at_upper, np.inf, 0))

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """The gradient of the Lagrangian."""
        return self.gradient + self._transposed_jacobian @ multipliers if multipliers.any() else self.gradient

    def projected(self, slopes: Vector) -> Vector:
        """Without those that press an unknown against its bound."""
        at_lower, at_upper = self.active_bounds
        return np.where((at_lower & (slopes > 0)) | (at_upper & (slopes < 0)), 0, slopes)

    @cached_property
    def _steepness(self) -> Vector:
        return np.asarray(np.nan_to_num(abs(self.gradient) * self.sizes, posinf=0))

    @cached_property
    def objective_scale(self) -> float:
        """The steepest slope that no bound opposes; or 1, unless the objective was flatter at the start."""
        at_start, is_free = self.problem.steepness_at_start, self.projected(self.gradient) != 0
        return max(float(self._steepness[is_free].max(initial=0)), min(at_start, 1) if at_start > 0 else 1)

    @cached_property
    def slope_scales(self) -> Vector:
        return np.asarray(np.maximum(self._steepness, self.objective_scale) / self.sizes)

    def stationarity(self, multipliers: Vector) -> Vector:
        """The scaled KKT residual of each unknown."""
        slopes = self.projected(self.lagrangian_gradient(self.admissible(multipliers)))
        return np.nan_to_num(abs(slopes) / self.slope_scales, nan=np.inf)

    def gap(self, multipliers: Vector) -> float:
        """What the objective could gain or lose if the active constraints and bounds were met exactly."""
        problem, slopes = self.problem, self.lagrangian_gradient(multipliers)
        limits = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
        worth = abs(multipliers * np.where(multipliers != 0, self.constraints - limits, 0)).sum()
        room = np.where(
            self.projected(slopes) == slopes, 0, self.x - np.where(slopes > 0, problem.lower, problem.upper)
        )
        worth += abs(np.where(room != 0, slopes, 0) * room).sum()
        return float(worth)

    def has_small_gap(self, multipliers: Vector) -> bool:
        """Whether it is small beside the objective; or, as that may be 0, beside its slopes and its first value."""
        gap = self.gap(multipliers) / _GAP
        if gap <= abs(self.objective):
            return True
        return gap <= self.objective_scale and gap <= (10 * abs(self.objective_at_start) or np.inf)

    @cached_property
    def objective_at_start(self) -> float:
        return float(np.nan_to_num(Point(self.problem, self.problem.x0).objective))

    def has_converged(self, multipliers: Vector, tolerance: float) -> bool:
        """The test for a solver, which should aim well inside the final check."""
        multipliers = self.admissible(multipliers)
        problem, slopes = self.problem, self.lagrangian_gradient(multipliers)
        if max(self.scaled_violations.max(initial=0), self.stationarity(multipliers).max()) > tolerance:
            return False
        # Whatever has a multiplier must be on its bound, and not merely near it.
        limits = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
        slacks = abs(np.where(multipliers != 0, self.constraints - limits, 0)) / self.constraint_scales
        is_pressed = abs(slopes) > tolerance * self.slope_scales
        gaps = abs(np.where(is_pressed, self.x - np.where(slopes > 0, problem.lower, problem.upper), 0)) / self.sizes
        return bool(max(slacks.max(initial=0), gaps.max()) <= tolerance and self.has_small_gap(multipliers))
