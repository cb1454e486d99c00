"""This module tells apart the local optima at which the descents from many starts end."""

from dataclasses import replace

import numpy as np

from dsl.problems.interface import Problem
from dsl.solvers.optimality import Point, sizes
from dsl.solvers.solver import LocalOptimum

_SAME_POINT = 1e-4  # of an unknown's size
_SAME_LEVEL = 1e-7  # of the objective: above the noise of an integration at the default tolerance
_BETWEEN = (3 - 5**0.5) / 2  # no simple fraction, which could land on a third optimum of a periodic objective


def add_optimum(problem: Problem, optima: tuple[LocalOptimum, ...], new: LocalOptimum) -> tuple[LocalOptimum, ...]:
    """Returns the optima, best first, with a new one added or merged into the one that it repeats."""
    known = next((old for old in optima if _are_same(problem, old, new)), None)
    if known:
        new = replace(new if new.objective < known.objective else known, count=known.count + new.count)
    return tuple(sorted([*(old for old in optima if old is not known), new], key=lambda found: found.objective))


def _are_same(problem: Problem, one: LocalOptimum, other: LocalOptimum) -> bool:
    """Returns whether two optima coincide, or are joined by a flat valley such as an unidentifiable unknown's."""
    gap = other.x - one.x
    if gap[problem.integer].any():
        return False
    if (abs(gap) <= _SAME_POINT * np.minimum(sizes(problem, one.x), problem.upper - problem.lower)).all():
        return True
    margin = _SAME_LEVEL * max(abs(one.objective), min(problem.steepness_at_start or 1, 1))
    if abs(other.objective - one.objective) > margin:
        return False
    between = one.x + _BETWEEN * gap
    return problem.objective(between) <= one.objective + margin and Point(problem, between).is_feasible
