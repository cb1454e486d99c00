"""This module linearises the constraints as equations `c(x) - s = 0`, and solves each for one basic variable.

The variables are the unknowns followed by the slacks. A slack has its constraint's bounds, so that of an equality is
fixed; it stays basic only if its row is redundant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsl.problems.interface import Indices, Mask, Vector
from dsl.solvers.optimality import Point

SMALLEST_PIVOT = 1e-8
_LARGEST_ENTRY = 10.0
_SINGULAR = 1e10
_ACTIVE_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Tableau:
    """A Tableau holds the linearised constraints at a point, solved for the basic variables."""

    point: Point
    basic: Indices
    units: Vector
    """The size of each variable. Entries are measured in these units, so that pivots can be compared."""
    entries: Vector
    """`B⁻¹·[J, -I]`: by how much each basic variable falls as each variable rises."""

    @staticmethod
    def of_slacks(point: Point) -> Tableau:
        """Returns the tableau at a point with all the slacks basic."""
        jacobian = point.jacobian.toarray() * point.sizes
        terms = np.maximum(abs(jacobian).sum(axis=1), abs(point.constraints))
        terms[terms == 0] = 1
        entries = np.hstack([-jacobian / terms[:, np.newaxis], np.eye(len(terms))])
        return Tableau(point, len(point.x) + np.arange(len(terms)), np.r_[point.sizes, terms], entries)

    @staticmethod
    def at(point: Point, basic: Indices) -> Tableau | None:
        """Returns the tableau at a point for a basis, or `None` if that basis is singular there."""
        plain = Tableau.of_slacks(point)
        try:
            entries = np.asarray(np.linalg.solve(plain.entries[:, basic], plain.entries), float)
        except np.linalg.LinAlgError:
            return None
        return replace(plain, basic=basic, entries=entries) if abs(entries).max(initial=0) < _SINGULAR else None

    @cached_property
    def values(self) -> Vector:
        """Returns the values of the variables: the unknowns, and then the constraints."""
        return np.concatenate([self.point.x, self.point.constraints])

    @cached_property
    def lower(self) -> Vector:
        """Returns the lower bounds of the variables."""
        return np.concatenate([self.point.problem.lower, self.point.problem.constraint_lower])

    @cached_property
    def upper(self) -> Vector:
        """Returns the upper bounds of the variables."""
        return np.concatenate([self.point.problem.upper, self.point.problem.constraint_upper])

    @cached_property
    def at_lower(self) -> Mask:
        """Returns which variables are on their lower bound, or below it."""
        return self.values <= self.lower + _ACTIVE_TOLERANCE * self.units

    @cached_property
    def at_upper(self) -> Mask:
        """Returns which variables are on their upper bound, or above it."""
        return self.values >= self.upper - _ACTIVE_TOLERANCE * self.units

    @cached_property
    def nonbasic(self) -> Indices:
        """Returns the indices of the variables that are not basic."""
        return np.delete(np.arange(len(self.units)), self.basic)

    @cached_property
    def is_superbasic(self) -> Mask:
        """Returns which variables are neither basic nor on a bound."""
        is_inside = ~(self.at_lower | self.at_upper)
        is_inside[self.basic] = False
        return is_inside

    @cached_property
    def reduced_gradient(self) -> Vector:
        """Returns the objective's derivative in each variable, as the basic ones follow it to keep the constraints."""
        gradient = np.r_[self.point.gradient, np.zeros(len(self.basic))] * self.units
        return np.asarray((gradient - gradient[self.basic] @ self.entries) / self.units)

    @property
    def multipliers(self) -> Vector:
        """Returns the Lagrange multipliers, which are the slacks' reduced gradient with its sign changed."""
        return -self.reduced_gradient[len(self.point.x) :]

    @cached_property
    def tangents(self) -> Vector:
        """Returns a null-space basis, whose columns say how all variables move as one nonbasic rises by 1."""
        tangents = np.eye(len(self.units))[:, self.nonbasic]
        tangents[self.basic] = -self.entries[:, self.nonbasic]
        return self.units[:, np.newaxis] * tangents / self.units[self.nonbasic]

    def correction(self, residuals: Vector) -> Vector:
        """Returns Newton's step in the basic variables, for these values of `c(x) - s`."""
        count = len(self.point.x)
        return self.units[self.basic] * (self.entries[:, count:] @ (residuals / self.units[count:]))

    def pivoted(self, row: int, entering: int) -> Tableau:
        """Returns the tableau with the entering variable basic in this row."""
        pivot_row = self.entries[row] / self.entries[row, entering]
        entries, basic = self.entries - np.outer(self.entries[:, entering], pivot_row), self.basic.copy()
        entries[row], basic[row] = pivot_row, entering
        return replace(self, basic=basic, entries=entries)

    def pivoted_out(self, row: int, candidates: Mask) -> Tableau | None:
        """Returns the tableau with the candidate of largest pivot basic in this row, or `None` if none can be."""
        pivots = abs(self.entries[row]) * candidates
        return self.pivoted(row, int(pivots.argmax())) if pivots.max() > SMALLEST_PIVOT else None

    def with_stable_basis(self) -> Tableau:
        """Returns the tableau after the pivots that make its basis much better conditioned, for Newton's method."""
        tableau = self
        for _ in range(len(self.basic)):
            pivots = abs(tableau.entries) * tableau.is_superbasic
            if pivots.max() <= _LARGEST_ENTRY:
                break
            tableau = tableau.pivoted(*divmod(int(pivots.argmax()), len(self.units)))
        return tableau
