"""This module tightens the bounds and coefficients of a mixed-integer program, and loses no solution.

The techniques are those of Savelsbergh (1994). A big-M constraint such as `x <= 1e9 * open` lets `x` be 10 while `open`
is 0 to a solver's tolerance. If other rows or the cost of a known solution show that `x` is at most 50, then `x <= 50 *
open` says the same, and allows no such thing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem

_MOST_ROUNDS = 20
_LEAST_PROGRESS = 0.01  # the fraction by which some bound must move for another round to follow
_ROUNDING = 1e-14  # of the size of a row's terms; each conclusion is weakened by this much
_NEARLY_WHOLE = 1e-6
_MARGIN = 0.1  # of an implied bound, so that it is never the one that binds


def implied_bounds(program: LinearProblem, cutoff: float) -> tuple[Vector, Vector] | None:
    """Returns bounds on every feasible point whose objective is at most `cutoff`, or `None` if there can be none.

    They come from propagating the bounds through each row in turn.
    """
    rows = sparse.vstack([program.matrix, -program.matrix, sparse.csr_array(program.cost[np.newaxis])], format="csr")
    limits = np.r_[program.constraint_upper, -program.constraint_lower, cutoff - program.offset]
    entries, limits = rows[np.isfinite(limits)].tocoo(), limits[np.isfinite(limits)]
    i, j, weights = (part[entries.data != 0] for part in (entries.row, entries.col, entries.data))
    (lower, upper), rises = program.attainable_bounds, weights > 0
    for _ in range(_MOST_ROUNDS):
        least = weights * np.where(rises, lower[j], upper[j])
        is_infinite = np.isinf(least)
        least[is_infinite], infinities = 0, np.bincount(i, is_infinite, len(limits))
        slack = limits - np.bincount(i, least, len(limits))
        slack += _ROUNDING * (abs(limits) + np.bincount(i, abs(least), len(limits)))
        # With integers alone, a row may be violated by a tiny fraction of a step, as it may in the final check.
        if (slack < -_NEARLY_WHOLE * np.minimum(np.bincount(i, abs(weights), len(limits)), 1))[infinities == 0].any():
            return None
        usable = np.where(infinities > 0, slack, slack.clip(0))
        implied = np.where(infinities[i] > is_infinite, np.inf, usable[i] + least) / weights
        new_lower, new_upper = lower.copy(), upper.copy()
        np.minimum.at(new_upper, j[rises], implied[rises])
        np.maximum.at(new_lower, j[~rises], implied[~rises])
        new_lower = np.where(program.integer, np.ceil(new_lower - _NEARLY_WHOLE), new_lower)
        new_upper = np.where(program.integer, np.floor(new_upper + _NEARLY_WHOLE), new_upper)
        if (new_lower > new_upper).any():  # two rows conflict, perhaps only by rounding: a solver must judge that
            return None if (new_lower > new_upper)[program.integer].any() else (lower, upper)
        has_converged = np.allclose(np.r_[lower, upper], np.r_[new_lower, new_upper], _LEAST_PROGRESS, 0)
        lower, upper = new_lower, new_upper
        if has_converged:
            break
    return lower, upper


def with_tight_coefficients(program: LinearProblem, lower: Vector, upper: Vector) -> LinearProblem:
    """Returns the program with each integer's coefficient cut to what makes its inequality redundant within the bounds.

    An inequality that is always redundant is emptied. The implied bounds on which either change rests become the
    program's own.
    """
    lower = np.where(program.integer, lower, np.maximum(lower - _MARGIN * abs(lower), program.lower))
    upper = np.where(program.integer, upper, np.minimum(upper + _MARGIN * abs(upper), program.upper))
    has_lower, has_upper = np.isfinite(program.constraint_lower), np.isfinite(program.constraint_upper)
    signs, limits = np.where(has_upper, 1, -1), np.where(has_upper, program.constraint_upper, -program.constraint_lower)
    entries, height = program.matrix.tocoo(), len(limits)
    i, j, weights = entries.row, entries.col, entries.data * signs[entries.row]
    worst = np.where(weights > 0, upper[j], np.where(weights < 0, lower[j], 0))
    overshoot = np.asarray(np.bincount(i, weights * worst, height) - limits, float)
    overshoot += _ROUNDING * (abs(limits) + np.bincount(i, abs(weights * worst), height))
    overshoot[has_lower == has_upper] = np.inf
    is_redundant = overshoot <= 0
    is_cut = program.integer[j] & (abs(weights) > overshoot[i]) & ~is_redundant[i]
    tight = np.where(is_redundant[i], 0, np.where(is_cut, np.sign(weights) * overshoot[i], weights))

    old, new = (np.bincount(i[is_cut], (part * worst)[is_cut], height) for part in (weights, tight))
    # The limit of `x + 1e11 * b <= 1e11 - 0.3` has lost the last digits of the 0.3, and must err on the safe side.
    limits = np.where(is_redundant, np.inf, limits - old + new + np.spacing(abs(old)) * (old != 0))
    is_changed = is_redundant | (np.bincount(i, is_cut, height) > 0)
    needs_lower, needs_upper = (
        program.integer | (np.bincount(j, is_changed[i] & side, len(lower)) > 0) for side in (weights < 0, weights > 0)
    )
    matrix = sparse.csr_array((tight * signs[i], (i, j)), entries.shape)
    matrix.eliminate_zeros()
    return replace(
        program,
        matrix=matrix,
        lower=np.where(needs_lower, lower, program.lower),
        upper=np.where(needs_upper, upper, program.upper),
        constraint_lower=np.where(is_changed & has_lower, -limits, program.constraint_lower),
        constraint_upper=np.where(is_changed & has_upper, limits, program.constraint_upper),
    )
