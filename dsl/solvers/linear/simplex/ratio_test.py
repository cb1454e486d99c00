"""This module implements the ratio tests that choose the leaving variable of the primal simplex method."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsl.problems.interface import Vector

_STABLE_PIVOT = 1e-9  # relative to its column; a smaller one is the last resort
_PIVOT_AGREEMENT = 1e-8


class Blocking(NamedTuple):
    """A Blocking names the basic variable that ends a step along an edge, the bound that it reaches, and the step."""

    position: int
    bound: float
    step: float


def harris_ratio_test(values: Vector, rates: Vector, lower: Vector, upper: Vector, tolerance: float) -> Blocking | None:
    """Returns the blocking variable by Harris's ratio test (1973), or `None` if the edge has no end.

    Of the variables that reach a bound at about the same step, the fastest leaves. That gives the largest pivot, at the
    price of letting the others overshoot by up to the tolerance.
    """
    bounds = np.where(rates > 0, upper, lower)
    steps, speeds = (bounds - values) / rates, abs(rates)
    longest = max((steps + tolerance / speeds).min(initial=np.inf), 0)
    if longest == np.inf:
        return None
    position = int((speeds * (steps <= longest)).argmax())
    return Blocking(position, bounds[position], max(steps[position], 0))


def phase_one_ratio_test(
    values: Vector, rates: Vector, lower: Vector, upper: Vector, infeasibilities: Vector, tolerance: float
) -> Blocking | None:
    """Returns the blocking variable in phase one, where the step goes on while the sum of infeasibilities falls.

    `infeasibilities` is -1 for a variable below its bounds and 1 for one above. Such variables may come back inside on
    the way.
    """
    gains = -infeasibilities * rates
    (returning,) = (gains > 0).nonzero()
    near = np.where(infeasibilities > 0, upper, lower)[returning]
    # A variable that moves further outside meets no bound.
    lower, upper = np.where(infeasibilities < 0, -np.inf, lower), np.where(infeasibilities > 0, np.inf, upper)
    if len(returning):
        order = ((near - values[returning]) / rates[returning]).argsort()
        gained = gains[returning[order]].cumsum()
        last = min(gained.searchsorted((1 - 1e-9) * gains.sum()), len(order) - 1)
        # From there on the sum no longer falls, so these block where they come inside.
        stops = order[last:]
        lower[returning[stops]] = upper[returning[stops]] = near[stops]
    return harris_ratio_test(values, rates, lower, upper, tolerance)


@dataclass(frozen=True)
class Pivot:
    """A Pivot is one simplex iteration: the entering variable changes until the leaving one reaches `bound`.

    In a bound flip, the two are the same variable, and the basis stays.
    """

    entering: int
    leaving: int
    bound: float
    change: float
    """The change of the entering variable."""
    column: Vector
    """The entering variable's column of the tableau."""
    position: int = -1
    row: Vector | None = None
    """The leaving variable's row of the tableau, over the pivot element. A bound flip has none."""

    @cached_property
    def relative_pivot(self) -> float:
        """Returns the magnitude of the pivot element beside the largest of its column, or 1 for a bound flip."""
        return 1.0 if self.row is None else float(abs(self.column[self.position]) / abs(self.column).max())

    @property
    def is_stable(self) -> bool:
        """Returns whether the pivot element is large enough to be numerically stable."""
        return self.relative_pivot >= _STABLE_PIVOT

    @property
    def is_accurate(self) -> bool:
        """Returns whether the row and the column, which come from different solves, agree on the pivot element."""
        return self.row is None or abs(self.row[self.entering] - 1) <= _PIVOT_AGREEMENT
