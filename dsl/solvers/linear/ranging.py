"""How far each cost and each constraint's bound can move before the optimal basis changes."""

import numpy as np

from dsl.runtime.problem import Mask, Vector
from dsl.solvers.linear.primal import Primal
from dsl.solvers.solver import Ranging

_ZERO = 1e-11  # an entry of the scaled tableau under this is taken for rounding


def ranging(primal: Primal) -> Ranging:
    """From one pass over the rows of the optimal tableau."""
    form, basic, values = primal.form, primal.basis.variables, primal.values
    n, is_basic = form.unknowns, np.isin(np.arange(len(values)), basic)
    can_rise, can_fall = ~is_basic & (values < form.upper), ~is_basic & (values > form.lower)
    # By how much each reduced cost can change before its variable would enter.
    margins = _interval(can_rise, -primal.reduced_costs, can_fall, -primal.reduced_costs)
    cost_changes, bound_changes = margins.copy(), _unhindered_bound_changes(primal, is_basic)
    for position, variable in enumerate(basic):
        row = form.transposed @ primal.basis.inverse_row(position)
        touched = np.flatnonzero((abs(row) > _ZERO) & ~is_basic)
        if variable < n:  # a rise in its cost lowers the reduced costs by the row
            limits = _divided(margins[:, touched], -row[touched])
            cost_changes[:, variable] = limits[0].max(initial=-np.inf), limits[1].min(initial=np.inf)
        # A rise in a nonbasic logical variable lowers this one by its entry in the row.
        logicals = touched[touched >= n]
        room = [[min(form.lower[variable] - values[variable], 0)], [max(form.upper[variable] - values[variable], 0)]]
        limits = _divided(np.array(room), -row[logicals])
        bound_changes[0, logicals] = np.maximum(bound_changes[0, logicals], limits[0])
        bound_changes[1, logicals] = np.minimum(bound_changes[1, logicals], limits[1])
    costs = (form.cost + cost_changes)[:, :n] * form.scaling.objective / form.scaling.columns
    return Ranging(costs.T, ((values + bound_changes)[:, n:] * form.scaling.rows).T)


def _unhindered_bound_changes(primal: Primal, is_basic: Mask) -> Vector:
    """Measured from each variable's value, and before the other variables are considered."""
    below, above = primal.form.lower - primal.values, primal.form.upper - primal.values
    is_fixed, is_upper = below == above, abs(above) <= abs(below)
    # A slack bound can come as far as the value. An active one can go as far as the opposite bound.
    slack = _interval(is_upper | is_fixed, 0 * primal.values, ~is_upper | is_fixed, 0 * primal.values)
    active = _interval(is_upper & ~is_fixed, below, ~is_upper & ~is_fixed, above)
    return np.where(is_basic, slack, active)


def _interval(has_low: Mask, low: Vector, has_high: Mask, high: Vector) -> Vector:
    """Two rows, of low and high ends, which rounding does not keep from enclosing 0."""
    return np.array([np.where(has_low, np.minimum(low, 0), -np.inf), np.where(has_high, np.maximum(high, 0), np.inf)])


def _divided(intervals: Vector, divisors: Vector) -> Vector:
    return np.where(divisors > 0, intervals, intervals[::-1]) / divisors
