"""The constraints as equations `c(x) - s = 0`, linearised and solved for one basic variable each.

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
_TOUCHING = 1e-10


@dataclass(frozen=True)
class Tableau:
    point: Point
    basic: Indices
    units: Vector
    """Of the variables. Entries are measured in them, so that pivots can be compared."""
    entries: Vector
    """`B⁻¹·[J, -I]`: by how much each basic variable falls as each variable rises."""

    @staticmethod
    def of_slacks(point: Point) -> Tableau:
        jacobian = point.jacobian.toarray() * point.sizes
        terms = np.maximum(abs(jacobian).sum(axis=1), abs(point.constraints))
        terms[terms == 0] = 1
        entries = np.hstack([-jacobian / terms[:, np.newaxis], np.eye(len(terms))])
        return Tableau(point, len(point.x) + np.arange(len(terms)), np.r_[point.sizes, terms], entries)

    @staticmethod
    def at(point: Point, basic: Indices) -> Tableau | None:
        """`None` if the basis is singular there."""
        plain = Tableau.of_slacks(point)
        try:
            entries = np.asarray(np.linalg.solve(plain.entries[:, basic], plain.entries), float)
        except np.linalg.LinAlgError:
            return None
        return replace(plain, basic=basic, entries=entries) if abs(entries).max(initial=0) < _SINGULAR else None

    @cached_property
    def values(self) -> Vector:
        return np.concatenate([self.point.x, self.point.constraints])

    @cached_property
    def lower(self) -> Vector:
        return np.concatenate([self.point.problem.lower, self.point.problem.constraint_lower])

    @cached_property
    def upper(self) -> Vector:
        return np.concatenate([self.point.problem.upper, self.point.problem.constraint_upper])

    @cached_property
    def at_lower(self) -> Mask:
        return self.values <= self.lower + _TOUCHING * self.units

    @cached_property
    def at_upper(self) -> Mask:
        return self.values >= self.upper - _TOUCHING * self.units

    @cached_property
    def nonbasic(self) -> Indices:
        return np.delete(np.arange(len(self.units)), self.basic)

    @cached_property
    def is_superbasic(self) -> Mask:
        """Neither basic nor on a bound."""
        is_inside = ~(self.at_lower | self.at_upper)
        is_inside[self.basic] = False
        return is_inside

    @cached_property
    def reduced_gradient(self) -> Vector:
        """The objective's slope in each variable, as the basic ones follow it to keep the constraints."""
        slopes = np.r_[self.point.gradient, np.zeros(len(self.basic))] * self.units
        return np.asarray((slopes - slopes[self.basic] @ self.entries) / self.units)

    @property
    def multipliers(self) -> Vector:
        return -self.reduced_gradient[len(self.point.x) :]

    @cached_property
    def tangents(self) -> Vector:
        """A column for each nonbasic variable: how all variables move as it rises by 1."""
        tangents = np.eye(len(self.units))[:, self.nonbasic]
        tangents[self.basic] = -self.entries[:, self.nonbasic]
        return self.units[:, np.newaxis] * tangents / self.units[self.nonbasic]

    def correction(self, residuals: Vector) -> Vector:
        """Newton's step in the basic variables, for these values of `c(x) - s`."""
        count = len(self.point.x)
        return self.units[self.basic] * (self.entries[:, count:] @ (residuals / self.units[count:]))

    def swapped(self, row: int, entering: int) -> Tableau:
        pivot_row = self.entries[row] / self.entries[row, entering]
        entries, basic = self.entries - np.outer(self.entries[:, entering], pivot_row), self.basic.copy()
        entries[row], basic[row] = pivot_row, entering
        return replace(self, basic=basic, entries=entries)

    def swapped_out(self, row: int, candidates: Mask) -> Tableau | None:
        """With the candidate that has the largest pivot made basic in this row; `None` if none can be."""
        pivots = abs(self.entries[row]) * candidates
        return self.swapped(row, int(pivots.argmax())) if pivots.max() > SMALLEST_PIVOT else None

    def steadied(self) -> Tableau:
        """Swap while that makes the basis much less singular, and so Newton's method surer to converge."""
        tableau = self
        for _ in range(len(self.basic)):
            pivots = abs(tableau.entries) * tableau.is_superbasic
            if pivots.max() <= _LARGEST_ENTRY:
                break
            tableau = tableau.swapped(*divmod(int(pivots.argmax()), len(self.units)))
        return tableau
