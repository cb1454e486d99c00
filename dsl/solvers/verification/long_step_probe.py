"""A slope is small only in some unit. This test of a stationary point has none: it asks what the slope can gain.

Each unknown moves as far as its slope needs to promise a set fraction of the objective. Near an optimum that is out of
bounds, or far beyond the bottom. If instead the objective falls as promised, the slope was gentle but long.
"""

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.optimality import TOLERANCE, Point, magnitudes

_GAIN, _GAIN_NEARBY = 1e-5, 1e-4  # of the objective
_LEAST_MOVE = 1e-2  # of an unknown's size; anything less is nearby
_CANCELLED = 1e-4  # a slope that is this small beside its terms is balanced by the multipliers
_LONGEST_WITH_RUNS = 1e3  # times an unknown's size; further out a run may crawl
_MOST_ROUNDS = 6
_MOST_DOUBLINGS = 40


def down_gentle_slope(point: Point, multipliers: Vector) -> Vector | None:
    """The result is a point that is clearly lower, if the slopes that the multipliers leave lead to one."""
    problem, slopes = point.problem, point.lagrangian_gradient(multipliers)
    weights = abs(multipliers) @ point.absolute_jacobian if multipliers.any() else np.zeros(len(slopes))
    is_tried = abs(slopes) > _CANCELLED * (abs(point.gradient) + weights)
    to_bound = np.where(slopes > 0, point.x - problem.lower, problem.upper - point.x)
    if problem.structure.needs_runs:
        to_bound = np.minimum(to_bound, _LONGEST_WITH_RUNS * magnitudes(problem, point.x))
    is_tried &= abs(slopes) * np.where(is_tried, to_bound, 0) > _GAIN * abs(point.objective)
    if not is_tried.any():
        return None
    lengths = _telling_lengths(point, np.where(is_tried, abs(slopes), 1), weights)
    is_tried &= lengths <= to_bound
    room = _room_in_constraints(point, multipliers, slopes)
    is_tried &= lengths <= room
    for _ in range(_MOST_ROUNDS):
        if not is_tried.any():
            break
        move = np.where(is_tried, -np.sign(slopes) * lengths, 0)
        there = Point(problem, point.x + move)
        # A slope that has turned has passed its bottom. One that has grown much belongs to another valley.
        ratios = there.lagrangian_gradient(multipliers) / np.where(is_tried, slopes, 1)
        is_steady = (ratios > 0) & (ratios < 4)
        if is_steady[is_tried].all():
            return _furthest(point, multipliers, move, float((room / lengths)[is_tried].min()))
        # The worst go first, since their moves may be what turned the others.
        misses = np.where(is_tried, np.nan_to_num(abs(ratios - 1), nan=np.inf), 0)
        is_tried &= is_steady | (misses < np.sqrt(misses.max()))
    return None


def _telling_lengths(point: Point, slopes: Vector, weights: Vector) -> Vector:
    """Each unknown must move this far for its gain to tell against the point."""
    # The errors of multipliers leave slopes too. Those can gain only a fraction of what the rows are worth.
    at_stake = max(abs(point.objective), float(weights @ abs(point.x)))
    worth = np.maximum(at_stake, _GAIN * point.objective_scale * (point.gradient == 0))
    lengths: Vector = np.maximum(_GAIN * worth / slopes, _LEAST_MOVE * magnitudes(point.problem, point.x))
    # Where the least objective is 0, any point can gain all that is left. A short move must gain more than that.
    at_start = abs(point.objective_at_start)
    if at_start > 0 or point.objective < 0:
        lengths = np.fmin(lengths, _GAIN_NEARBY * np.maximum(worth, at_start) / slopes)
    return lengths


def _room_in_constraints(point: Point, multipliers: Vector, slopes: Vector) -> Vector:
    """Each unknown can go so far downhill by itself. A row with a multiplier is paid for, and may move by its size."""
    problem, room = point.problem, np.full(len(point.x), np.inf)
    if not problem.constraint_names:
        return room
    entries = point.jacobian.tocoo()
    i, j, rates = entries.row, entries.col, -entries.data * np.sign(slopes)[entries.col]
    above, below = problem.constraint_upper - point.constraints, point.constraints - problem.constraint_lower
    slack = np.where(multipliers[i] != 0, point.constraint_sizes[i], np.where(rates > 0, above[i], below[i]))
    np.minimum.at(room, j[rates != 0], slack[rates != 0] / abs(rates[rates != 0]))
    return room


def _furthest(point: Point, multipliers: Vector, move: Vector, most: float) -> Vector | None:
    """If the move keeps its promise, it is lengthened for as long as that gains, up to `most` times."""
    problem, is_free = point.problem, multipliers == 0

    def rise(x: Vector) -> float:
        there = Point(problem, x)
        if problem.constraint_names and there.scaled_violations[is_free].max(initial=0) > TOLERANCE:
            return np.inf
        return there.objective - point.objective + float(multipliers @ (there.constraints - point.constraints))

    best, promise = point.x + move, float(point.lagrangian_gradient(multipliers) @ move)
    if not 4 * promise <= (least := rise(best)) <= promise / 4:
        return None
    for factor in 2.0 ** np.arange(1, _MOST_DOUBLINGS):
        further = problem.clipped(point.x + factor * move)
        if factor > most or not (level := rise(further)) < least:
            break
        best, least = further, level
    return best
