"""This module finds how far each cost and each constraint's bound can move before the optimal basis changes."""

import numpy as np

from dsl.problems.interface import Indices, Mask, Vector
from dsl.solvers.linear.simplex.primal import PrimalSimplex
from dsl.solvers.solver import Ranging

_ENTRIES_AT_ONCE = 100_000
_ZERO = 1e-11  # an entry of the scaled tableau under this is taken for rounding


def ranging(primal: PrimalSimplex) -> Ranging:
    """Returns the ranges of the costs and of the constraints' bounds, from one pass over the optimal tableau."""
    form, basic, values = primal.form, primal.basis.variables, primal.values
    n, is_basic = form.unknowns, np.isin(np.arange(len(values)), basic)
    can_rise, can_fall = ~is_basic & (values < form.upper), ~is_basic & (values > form.lower)
    # By how much each reduced cost can change before its variable would enter.
    margins = _interval(can_rise, -primal.reduced_costs, can_fall, -primal.reduced_costs)
    cost_changes, bound_changes = margins.copy(), _own_bound_ranges(primal, is_basic)
    distances = np.array([np.minimum(form.lower - values, 0), np.maximum(form.upper - values, 0)])
    for positions in np.array_split(np.arange(form.rows), form.rows * len(values) // _ENTRIES_AT_ONCE + 1):
        tableau = form.transposed @ primal.basis.inverse_rows(positions)
        tableau[basic] = 0
        nonbasics, columns = (abs(tableau) > _ZERO).nonzero()
        basics, falls = basic[positions[columns]], -tableau[nonbasics, columns]
        # A rise in a basic variable's cost lowers the reduced costs by its row.
        _narrow(cost_changes, basics, _divided(margins[:, nonbasics], falls))
        # A rise in a nonbasic slack variable lowers the basic ones by its column.
        slacks = slice(nonbasics.searchsorted(n), None)
        _narrow(bound_changes, nonbasics[slacks], _divided(distances[:, basics[slacks]], falls[slacks]))
    costs = (form.cost + cost_changes)[:, :n] * form.scaling.objective / form.scaling.columns
    return Ranging(costs.T, ((values + bound_changes)[:, n:] * form.scaling.rows).T)


def _own_bound_ranges(primal: PrimalSimplex, is_basic: Mask) -> Vector:
    """Returns how far each variable's bound can move from its value, before the other variables are considered."""
    below, above = primal.form.lower - primal.values, primal.form.upper - primal.values
    is_fixed, is_upper = below == above, abs(above) <= abs(below)
    # A slack bound can come as far as the value. An active one can go as far as the opposite bound.
    slack = _interval(is_upper | is_fixed, 0 * primal.values, ~is_upper | is_fixed, 0 * primal.values)
    active = _interval(is_upper & ~is_fixed, below, ~is_upper & ~is_fixed, above)
    return np.where(is_basic, slack, active)


def _interval(has_low: Mask, low: Vector, has_high: Mask, high: Vector) -> Vector:
    """Returns two rows, of low and high ends, which enclose 0 in spite of rounding."""
    return np.array([np.where(has_low, np.minimum(low, 0), -np.inf), np.where(has_high, np.maximum(high, 0), np.inf)])


def _narrow(intervals: Vector, columns: Indices, limits: Vector) -> None:
    np.maximum.at(intervals[0], columns, limits[0])
    np.minimum.at(intervals[1], columns, limits[1])


def _divided(intervals: Vector, divisors: Vector) -> Vector:
    return np.where(divisors > 0, intervals, intervals[::-1]) / divisors
