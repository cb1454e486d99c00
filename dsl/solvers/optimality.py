"""This module measures how far a point is from satisfying the KKT conditions, on scales that suit its units."""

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
    """Returns each unknown's typical size: its magnitude, but at least that of its start or 1, whichever is smaller."""
    return np.maximum(abs(x), np.minimum(problem.start_sizes, 1))


def magnitudes(problem: Problem, x: Vector) -> Vector:
    """Returns the magnitude of each unknown or of its start, whichever is larger."""
    return np.maximum(abs(x), problem.start_sizes)


def excess(problem: Problem, constraints: Vector) -> Vector:
    """Returns by how much each constraint lies above its upper bound or, as a negative number, below its lower one."""
    return constraints - np.clip(constraints, problem.constraint_lower, problem.constraint_upper)


def largest_per_constraint(problem: Problem, units: Vector) -> Vector:
    """Returns for each row the largest value among the rows of the same written constraint.

    The rows of a path constraint need one unit, since at some instants the unknowns have yet to act, or no longer do.
    """
    if len(problem.written_names) >= len(units):
        return units
    owners = problem.constraint_owners
    return np.maximum.reduceat(units, np.flatnonzero(np.diff(owners, prepend=-1)))[owners]


@dataclass(frozen=True)
class Point:
    """A Point holds a problem's values, first derivatives and KKT measures at `x`, each computed when first needed."""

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
        """Returns the value of the objective."""
        return self._value_and_gradient[0]

    @property
    def gradient(self) -> Vector:
        """Returns the objective's gradient. If that is not finite, the entries of fixed unknowns are set to 0."""
        return self._value_and_gradient[1]

    @cached_property
    def constraints(self) -> Vector:
        """Returns the values of the constraints."""
        return self.problem.constraints(self.x) if self.problem.constraint_names else np.empty(0)

    @cached_property
    def jacobian(self) -> csr_array:
        """Returns the sparse Jacobian of the constraints."""
        from scipy.sparse import csr_array

        return self.problem.jacobian(self.x) if self.problem.constraint_names else csr_array((0, len(self.x)))

    @cached_property
    def absolute_jacobian(self) -> csr_array:
        """Returns the magnitudes of the Jacobian's entries."""
        return abs(self.jacobian)

    @cached_property
    def _transposed_jacobian(self) -> csc_array:
        """Returns `Jᵀ`, which SciPy would otherwise build for each product, at more than the product's cost."""
        return self.jacobian.T

    @property
    def is_finite(self) -> bool:
        """Returns whether the objective, the constraints and all their first derivatives are finite."""
        return all(np.isfinite(x).all() for x in (self.objective, self.gradient, self.constraints, self.jacobian.data))

    @cached_property
    def sizes(self) -> Vector:
        """Returns the typical size of each unknown here, by which steps and derivatives are scaled."""
        return sizes(self.problem, self.x)

    @cached_property
    def is_exact(self) -> Mask:
        """Returns which unknowns are integers or fixed, and so have no error for a tolerance to excuse."""
        return np.asarray(self.problem.integer | (self.problem.lower == self.problem.upper))

    @cached_property
    def inexact_sizes(self) -> Vector:
        """Returns the typical sizes, with 0 for each exact unknown."""
        return np.where(self.is_exact, 0, self.sizes)

    @cached_property
    def excess(self) -> Vector:
        """Returns each constraint's signed violation: above 0 past its upper bound, and below 0 past its lower one."""
        return excess(self.problem, self.constraints)

    @property
    def violation(self) -> float:
        """Returns the largest violation of a constraint, in the model's own units."""
        return float(abs(self.excess).max(initial=0))

    @cached_property
    def constraint_sizes(self) -> Vector:
        """Returns each constraint's typical size: how far it moves with the unknowns, or is violated; or else 1."""
        variations = np.maximum(self.absolute_jacobian @ self.inexact_sizes, abs(self.excess))
        found = largest_per_constraint(self.problem, variations)
        return np.where(found <= _ROUNDING * abs(self.constraints), 1, found)

    @cached_property
    def constraint_scales(self) -> Vector:
        """Returns the scale against which each constraint's violation is judged.

        It is the bound's magnitude or 1, whichever is larger. It is less for a constraint whose terms are all small,
        and more where large terms cancel.
        """
        if not self.problem.constraint_names:
            return np.empty(0)
        value, terms = self.constraints - self.excess, self._term_sizes(self.sizes)
        if not self.is_exact.any():
            return np.asarray(np.maximum(abs(value), np.maximum(np.minimum(terms, 1), _CANCELLATION * terms)) + 1e-300)
        # Exact terms excuse only their rounding, or the 1e9 of `x <= 1e9 * open` would let `x` pass when it is shut.
        exact, inexact = np.where(self.is_exact, self.x, 0), self._term_sizes(self.inexact_sizes)
        rounding = _ROUNDING / TOLERANCE * (abs(value) + np.nan_to_num(self.absolute_jacobian @ abs(exact), posinf=0))
        if self.problem.structure.constraint_degree <= 1:  # the bound that is left for the other unknowns
            value = np.where(inexact > 0, self.jacobian @ (self.x - exact) - self.excess, 0)
        elif not self.problem.structure.needs_runs:
            value = np.minimum(abs(value), inexact)
        least = np.minimum(np.where(inexact > 0, inexact, terms), 1)
        return np.asarray(np.maximum.reduce([abs(value), least, _CANCELLATION * inexact, rounding]) + 1e-300)

    def _term_sizes(self, changes: Vector) -> Vector:
        """Returns the most that each constraint changes, to first order, when the unknowns change by these amounts."""
        terms = np.nan_to_num(self.absolute_jacobian @ changes, posinf=0)
        # A bound other than 0 tells the size of the terms better than a start does, as in `x^2 == 1e-18`.
        has_no_zero = (self.problem.constraint_lower != 0) & (self.problem.constraint_upper != 0)
        own = np.nan_to_num(self.absolute_jacobian @ np.minimum(abs(self.x), changes), posinf=0)
        if self.problem.structure.constraint_degree <= 1:  # unless it is a 0 that was rounded
            own = np.maximum(own, _ROUNDING / TOLERANCE * np.minimum(terms, 1))
        return largest_per_constraint(self.problem, np.where(has_no_zero, own, terms))

    @cached_property
    def scaled_violations(self) -> Vector:
        """Returns each constraint's violation over its scale, which is infinite where the constraint has no value."""
        return np.nan_to_num(abs(self.excess) / self.constraint_scales, nan=np.inf)

    @property
    def is_feasible(self) -> bool:
        """Returns whether every scaled violation is within `TOLERANCE`."""
        return not self.problem.constraint_names or bool(self.scaled_violations.max() <= TOLERANCE)

    @cached_property
    def active_constraints(self) -> tuple[Mask, Mask]:
        """Returns which constraints are at or past their lower bound, and which their upper, within the tolerance."""
        problem, slack = self.problem, TOLERANCE * self.constraint_scales
        return (
            self.constraints <= problem.constraint_lower + slack,
            self.constraints >= problem.constraint_upper - slack,
        )

    @cached_property
    def active_bounds(self) -> tuple[Mask, Mask]:
        """Returns which unknowns are at their lower bound, and which at their upper, within the tolerance."""
        slack = TOLERANCE * np.minimum(self.sizes, self.problem.upper - self.problem.lower)
        return self.x <= self.problem.lower + slack, self.x >= self.problem.upper - slack

    def admissible_multipliers(self, multipliers: Vector) -> Vector:
        """Returns the multipliers with 0 for each inactive constraint, and for each that has the wrong sign."""
        at_lower, at_upper = self.active_constraints
        return np.clip(multipliers, np.where(at_lower, -np.inf, 0), np.where(at_upper, np.inf, 0))

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """Returns the gradient of the Lagrangian, `∇f + Jᵀλ`."""
        return self.gradient + self._transposed_jacobian @ multipliers if multipliers.any() else self.gradient

    def projected(self, gradient: Vector) -> Vector:
        """Returns the projected gradient, with 0 for each entry that presses an unknown against an active bound."""
        at_lower, at_upper = self.active_bounds
        return np.where((at_lower & (gradient > 0)) | (at_upper & (gradient < 0)), 0, gradient)

    @cached_property
    def _scaled_gradient(self) -> Vector:
        return np.asarray(np.nan_to_num(abs(self.gradient) * self.sizes, posinf=0))

    @cached_property
    def objective_scale(self) -> float:
        """Returns the largest entry of the scaled projected gradient.

        Its floor is 1, or the largest scaled entry at the start if that is less.
        """
        at_start, is_free = self.problem.steepness_at_start, self.projected(self.gradient) != 0
        return max(float(self._scaled_gradient[is_free].max(initial=0)), min(at_start, 1) if at_start > 0 else 1)

    @cached_property
    def gradient_scales(self) -> Vector:
        """Returns the scale against which each entry of the Lagrangian's gradient is judged."""
        return np.asarray(np.maximum(self._scaled_gradient, self.objective_scale) / self.sizes)

    def stationarity(self, multipliers: Vector) -> Vector:
        """Returns each unknown's scaled KKT residual: its entry of the Lagrangian's projected gradient."""
        gradient = self.projected(self.lagrangian_gradient(self.admissible_multipliers(multipliers)))
        return np.nan_to_num(abs(gradient) / self.gradient_scales, nan=np.inf)

    def complementarity_gap(self, multipliers: Vector) -> float:
        """Returns what the objective could gain or lose if the active constraints and bounds were met exactly."""
        problem, gradient = self.problem, self.lagrangian_gradient(multipliers)
        limits = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
        gap = abs(multipliers * np.where(multipliers != 0, self.constraints - limits, 0)).sum()
        bounds = np.where(gradient > 0, problem.lower, problem.upper)
        distances = np.where(self.projected(gradient) == gradient, 0, self.x - bounds)
        gap += abs(np.where(distances != 0, gradient, 0) * distances).sum()
        return float(gap)

    def has_small_gap(self, multipliers: Vector) -> bool:
        """Returns whether the complementarity gap is small beside the objective.

        As the objective may be 0, the gap may instead be small beside both its gradient and its value at the start.
        """
        gap = self.complementarity_gap(multipliers) / _GAP
        if gap <= abs(self.objective):
            return True
        return gap <= self.objective_scale and gap <= (10 * abs(self.objective_at_start) or np.inf)

    @cached_property
    def objective_at_start(self) -> float:
        """Returns the objective at the problem's start, or 0 if it has no value there."""
        return float(np.nan_to_num(Point(self.problem, self.problem.x0).objective))

    def has_converged(self, multipliers: Vector, tolerance: float) -> bool:
        """Returns whether feasibility, stationarity and complementarity all hold within a scaled tolerance.

        This is the stopping test for a solver, which should aim well inside the final check's `TOLERANCE`.
        """
        multipliers = self.admissible_multipliers(multipliers)
        problem, gradient = self.problem, self.lagrangian_gradient(multipliers)
        if max(self.scaled_violations.max(initial=0), self.stationarity(multipliers).max()) > tolerance:
            return False
        # Whatever has a multiplier must be on its bound, and not merely near it.
        limits = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
        slacks = abs(np.where(multipliers != 0, self.constraints - limits, 0)) / self.constraint_scales
        has_multiplier = abs(gradient) > tolerance * self.gradient_scales
        bounds = np.where(gradient > 0, problem.lower, problem.upper)
        gaps = abs(np.where(has_multiplier, self.x - bounds, 0)) / self.sizes
        return bool(max(slacks.max(initial=0), gaps.max()) <= tolerance and self.has_small_gap(multipliers))
