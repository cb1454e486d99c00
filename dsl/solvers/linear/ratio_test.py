"""Choosing the variable that leaves the basis."""

from typing import NamedTuple

import numpy as np

from dsl.problems.interface import Vector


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
