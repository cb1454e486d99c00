"""Choosing the variable that leaves the basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsl.problems.interface import Vector

_SOUND_PIVOT = 1e-9  # relative to its column; a smaller one is the last resort
_PIVOT_AGREEMENT = 1e-8


class Block(NamedTuple):
    """Where a move along an edge ends."""

    position: int
    bound: float
    step: float


def first_block(values: Vector, rates: Vector, lower: Vector, upper: Vector, tolerance: float) -> Block | None:
    """Harris's test (1973): of the variables that reach a bound at about the same step, the fastest leaves.

    That gives the largest pivot, at the price of letting the others overshoot by up to the tolerance.
    """
    bounds = np.where(rates > 0, upper, lower)
    steps, speeds = (bounds - values) / rates, abs(rates)
    reach = max((steps + tolerance / speeds).min(initial=np.inf), 0)
    if reach == np.inf:
        return None
    position = int((speeds * (steps <= reach)).argmax())
    return Block(position, bounds[position], max(steps[position], 0))


def least_infeasible_block(
    values: Vector, rates: Vector, lower: Vector, upper: Vector, breaches: Vector, tolerance: float
) -> Block | None:
    """For the first phase, where `breaches` is -1 for a variable below its bounds and 1 for one above.

    Such variables may come back inside, and the move goes on, for as long as the sum of the breaches falls.
    """
    gains = -breaches * rates
    (returning,) = (gains > 0).nonzero()
    near = np.where(breaches > 0, upper, lower)[returning]
    # A variable that moves further outside meets no bound.
    lower, upper = np.where(breaches < 0, -np.inf, lower), np.where(breaches > 0, np.inf, upper)
    if len(returning):
        order = ((near - values[returning]) / rates[returning]).argsort()
        gained = gains[returning[order]].cumsum()
        last = min(gained.searchsorted((1 - 1e-9) * gains.sum()), len(order) - 1)
        # From there on the sum no longer falls, so these stop the move where they come inside.
        stops = order[last:]
        lower[returning[stops]] = upper[returning[stops]] = near[stops]
    return first_block(values, rates, lower, upper, tolerance)


@dataclass(frozen=True)
class Move:
    """Along the edge on which one nonbasic variable changes, until `leaving` reaches `bound`."""

    entering: int
    leaving: int
    bound: float
    change: float
    """Of the entering variable."""
    column: Vector
    """The tableau's."""
    position: int = -1
    row: Vector | None = None
    """The tableau's, over the pivot. There is none if the entering variable reaches its own other bound."""

    @cached_property
    def relative_pivot(self) -> float:
        return 1.0 if self.row is None else float(abs(self.column[self.position]) / abs(self.column).max())

    @property
    def is_sound(self) -> bool:
        return self.relative_pivot >= _SOUND_PIVOT

    @property
    def is_accurate(self) -> bool:
        """Whether the row and the column, which come from different solves, agree on the pivot."""
        return self.row is None or abs(self.row[self.entering] - 1) <= _PIVOT_AGREEMENT
