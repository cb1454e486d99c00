"""This module tests stationarity without a scale, by asking whether a long step turns a small gradient into a gain.

Each unknown moves as far as its slope needs to predict a set fraction of the objective. Near an optimum that is out of
bounds, or far past the minimum. If instead the objective falls as predicted, the point is not optimal.
"""

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.optimality import TOLERANCE, Point, magnitudes

_DECREASE, _DECREASE_NEARBY = 1e-5, 1e-4  # of the objective
_LEAST_STEP = 1e-2  # of an unknown's size; anything less is nearby
_CANCELLED = 1e-4  # a slope that is this small beside its terms is balanced by the multipliers
_LONGEST_WITH_RUNS = 1e3  # times an unknown's size; further out a run may be very slow
_MOST_ROUNDS = 6
_MOST_DOUBLINGS = 40


def probe_long_step(point: Point, multipliers: Vector) -> Vector | None:
    """Returns a clearly lower point along the Lagrangian's remaining gradient, or `None` if a long step finds none."""
    problem, gradient = point.problem, point.lagrangian_gradient(multipliers)
    weights = abs(multipliers) @ point.absolute_jacobian if multipliers.any() else np.zeros(len(gradient))
    is_tried = abs(gradient) > _CANCELLED * (abs(point.gradient) + weights)
    to_bound = np.where(gradient > 0, point.x - problem.lower, problem.upper - point.x)
    if problem.structure.needs_runs:
        to_bound = np.minimum(to_bound, _LONGEST_WITH_RUNS * magnitudes(problem, point.x))
    is_tried &= abs(gradient) * np.where(is_tried, to_bound, 0) > _DECREASE * abs(point.objective)
    if not is_tried.any():
        return None
    lengths = _test_lengths(point, np.where(is_tried, abs(gradient), 1), weights)
    is_tried &= lengths <= to_bound
    feasible = _feasible_lengths(point, multipliers, gradient)
    is_tried &= lengths <= feasible
    for _ in range(_MOST_ROUNDS):
        if not is_tried.any():
            break
        step = np.where(is_tried, -np.sign(gradient) * lengths, 0)
        there = Point(problem, point.x + step)
        # A slope that has changed sign has passed its minimum. One that has grown much belongs to another valley.
        ratios = there.lagrangian_gradient(multipliers) / np.where(is_tried, gradient, 1)
        is_steady = (ratios > 0) & (ratios < 4)
        if is_steady[is_tried].all():
            return _extrapolate(point, multipliers, step, float((feasible / lengths)[is_tried].min()))
        # The worst go first, since their steps may be what turned the others.
        deviations = np.where(is_tried, np.nan_to_num(abs(ratios - 1), nan=np.inf), 0)
        is_tried &= is_steady | (deviations < np.sqrt(deviations.max()))
    return None


def _test_lengths(point: Point, gradient: Vector, weights: Vector) -> Vector:
    """Returns how far each unknown must move for its predicted decrease to be significant."""
    # Errors in the multipliers leave slopes too, which can gain only a fraction of the constraints' terms.
    magnitude = max(abs(point.objective), float(weights @ abs(point.x)))
    reference = np.maximum(magnitude, _DECREASE * point.objective_scale * (point.gradient == 0))
    lengths: Vector = np.maximum(_DECREASE * reference / gradient, _LEAST_STEP * magnitudes(point.problem, point.x))
    # Where the least objective is 0, any point can gain all that is left. A short step must gain more than that.
    at_start = abs(point.objective_at_start)
    if at_start > 0 or point.objective < 0:
        lengths = np.fmin(lengths, _DECREASE_NEARBY * np.maximum(reference, at_start) / gradient)
    return lengths


def _feasible_lengths(point: Point, multipliers: Vector, gradient: Vector) -> Vector:
    """Returns how far each unknown can go downhill by itself before the linearised constraints stop it.

    A constraint with a multiplier is accounted for by the Lagrangian, and may move by its own size.
    """
    problem, feasible = point.problem, np.full(len(point.x), np.inf)
    if not problem.constraint_names:
        return feasible
    entries = point.jacobian.tocoo()
    i, j, rates = entries.row, entries.col, -entries.data * np.sign(gradient)[entries.col]
    above, below = problem.constraint_upper - point.constraints, point.constraints - problem.constraint_lower
    slack = np.where(multipliers[i] != 0, point.constraint_sizes[i], np.where(rates > 0, above[i], below[i]))
    np.minimum.at(feasible, j[rates != 0], slack[rates != 0] / abs(rates[rates != 0]))
    return feasible


def _extrapolate(point: Point, multipliers: Vector, step: Vector, most: float) -> Vector | None:
    """Returns the point after a step that is doubled while it gains, up to `most` times its length.

    The result is `None` if the first decrease is far from the predicted one.
    """
    problem, is_inactive = point.problem, multipliers == 0

    def rise(x: Vector) -> float:
        there = Point(problem, x)
        if problem.constraint_names and there.scaled_violations[is_inactive].max(initial=0) > TOLERANCE:
            return np.inf
        return there.objective - point.objective + float(multipliers @ (there.constraints - point.constraints))

    best, predicted = point.x + step, float(point.lagrangian_gradient(multipliers) @ step)
    if not 4 * predicted <= (least := rise(best)) <= predicted / 4:
        return None
    for factor in 2.0 ** np.arange(1, _MOST_DOUBLINGS):
        further = problem.clipped(point.x + factor * step)
        if factor > most or not (level := rise(further)) < least:
            break
        best, least = further, level
    return best
