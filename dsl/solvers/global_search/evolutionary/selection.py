"""This module holds the selection rules, each of which weights the members from their costs in rising order."""

from collections.abc import Callable

import numpy as np

from dsl.problems.interface import Indices, Vector

Selection = Callable[[Vector], Vector]


def tournament(costs: Vector, size: int = 4) -> Vector:
    """Returns each member's chance of being the best of `size` members that are drawn with replacement."""
    return -np.diff(np.linspace(1, 0, len(costs) + 1) ** size)


def rank(costs: Vector) -> Vector:
    """Returns weights that fall linearly with the members' rank."""
    return np.arange(len(costs), 0, -1.0)


def proportional(costs: Vector) -> Vector:
    """Returns the weights `1 - φ/Σφ`, for costs `φ` raised so that none is negative.

    In a large population they are nearly uniform.
    """
    raised = np.where(np.isfinite(costs), costs - min(costs[0], 0), 0)
    return np.asarray(1 - raised / (raised.sum() or 1))


SELECTIONS: dict[str, Selection] = {"tournament": tournament, "rank": rank, "proportional": proportional}


def draw(selection: Selection, costs: Vector, count: int, generator: np.random.Generator) -> Indices:
    """Returns the indices of members drawn with replacement, in proportion to the rule's weights."""
    weights = _weights(selection, costs)
    return generator.choice(len(costs), count, p=weights / weights.sum())


def draw_distinct(selection: Selection, costs: Vector, count: int, generator: np.random.Generator) -> Indices:
    """Returns the indices of members drawn without replacement, by exponential times at the rule's weights."""
    times = generator.exponential(size=len(costs)) / _weights(selection, costs)
    return np.argsort(times, kind="stable")[:count]


def _weights(selection: Selection, costs: Vector) -> Vector:
    """Returns the rule's weights, such that a member with no value is drawn only if there is no other."""
    return np.fmax(np.where(np.isfinite(costs), selection(costs), 0), 1e-200)
