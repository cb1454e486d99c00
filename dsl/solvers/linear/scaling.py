"""This module scales a linear program so that its numbers are near 1, and fixed tolerances mean the same everywhere."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem

Groups = NDArray[np.intp]

_PASSES = 8
# These are powers of two.
_BOUND_RANGE = 10  # a typical bound is brought to between 1 and this, unless the smallest would end as far below 1
_COST_RANGE = 20
_MOST_MAGNIFICATION = 30  # beyond this the typical cost's rounding errors would hide the smallest anyway


@dataclass(frozen=True)
class Scaling:
    """A Scaling holds the unit of each row, each column and the objective, as powers of two, which lose no digits."""

    rows: Vector
    columns: Vector
    objective: float

    @staticmethod
    def of(problem: LinearProblem) -> "Scaling":
        """Returns a scaling that balances a program's matrix, bounds and costs. Integer columns keep their unit.

        The matrix determines the units up to one factor in each independent block, and the bounds determine that.
        """
        rows, columns = _balancing_exponents(problem)
        units, blocks, height = np.r_[rows, columns], _independent_blocks(problem.matrix), len(rows)
        ends = np.c_[np.r_[problem.constraint_lower, problem.lower], np.r_[problem.constraint_upper, problem.upper]]
        bounds = np.repeat(blocks, 2), (_exponents(ends) - units[:, np.newaxis]).ravel(), len(units)
        least, typical = _least_and_median(*bounds)
        shifts = np.minimum(typical, np.maximum(np.minimum(typical - _BOUND_RANGE, least + _BOUND_RANGE), 0))
        shifts[blocks[height:][problem.integer]] = 0

        costs = _exponents(problem.cost) + columns
        objective = _objective_exponent(costs + shifts[blocks[height:]])
        # A block whose bounds are all 0 or infinite has only its costs to go by.
        _, typical = _least_and_median(blocks[height:], costs, len(units))
        shifts = np.where(np.isnan(shifts), objective - typical, shifts)
        units = np.exp2(units + np.nan_to_num(shifts)[blocks])
        return Scaling(units[:height], units[height:], 2.0**objective)

    def apply(self, problem: LinearProblem) -> LinearProblem:
        """Returns the program in the scaled units."""
        return replace(
            problem,
            cost=problem.cost * self.columns / self.objective,
            offset=problem.offset / self.objective,
            matrix=csr_array(problem.matrix * self.columns / self.rows[:, np.newaxis]),
            lower=problem.lower / self.columns,
            upper=problem.upper / self.columns,
            constraint_lower=problem.constraint_lower / self.rows,
            constraint_upper=problem.constraint_upper / self.rows,
        )

    def multipliers(self, duals: Vector) -> Vector:
        """Returns the original program's Lagrange multipliers, from the dual values of the scaled one."""
        return -self.objective * duals / self.rows


def _balancing_exponents(problem: LinearProblem) -> tuple[Vector, Vector]:
    """Returns the exponents of the rows' and columns' units, by least squares on the entries' logarithms.

    This is the method of Curtis and Reid (1972). The largest entry of each column is then brought to 1.
    """
    entries, (height, width) = problem.matrix.tocoo(), problem.matrix.shape
    i, j, sizes = (values[entries.data != 0] for values in (entries.row, entries.col, _exponents(entries.data)))
    columns = np.zeros(width)
    for _ in range(_PASSES):
        rows = _means(i, sizes + columns[j], height)
        columns = np.where(problem.integer, 0, _means(j, rows[i] - sizes, width))
    rows, largest = np.rint(rows), np.full(width, -np.inf)
    np.maximum.at(largest, j, sizes - rows[i])
    return rows, np.where(problem.integer | np.isinf(largest), 0, -np.rint(largest))


def _objective_exponent(costs: Vector) -> float:
    """Returns the exponent of a typical cost; or less, so that the smallest cost stays above the tolerances."""
    [least], [typical] = _least_and_median(np.zeros(len(costs), int), costs, 1)
    return float(np.nan_to_num(np.clip(least + _COST_RANGE, typical - _MOST_MAGNIFICATION, typical)))


def _independent_blocks(matrix: csr_array) -> Groups:
    """Returns a block's label for each row and then each column, such that no entry joins two blocks."""
    (i, j), size = matrix.nonzero(), sum(matrix.shape)
    graph = csr_array((np.ones(len(i)), (i, j + matrix.shape[0])), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1])


def _exponents(numbers: Vector) -> Vector:
    """Returns the binary logarithms of the magnitudes, with NaN for 0 and infinity, which are the same in any unit."""
    return np.log2(np.where(np.isfinite(numbers) & (numbers != 0), abs(numbers), np.nan))


def _means(groups: Groups, values: Vector, count: int) -> Vector:
    return np.asarray(np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1))


def _least_and_median(groups: Groups, values: Vector, count: int) -> tuple[Vector, Vector]:
    """Returns each group's least and median value, rounded; or NaN for a group without a number.

    Of two medians it takes the lower, since a huge bound often means "no limit".
    """
    groups, values = groups[~np.isnan(values)], values[~np.isnan(values)]
    sizes, ordered = np.bincount(groups, minlength=count), np.rint(np.r_[values[np.lexsort((values, groups))], np.nan])
    starts = np.cumsum(sizes) - sizes
    return ordered[np.where(sizes, starts, -1)], ordered[np.where(sizes, starts + (sizes - 1) // 2, -1)]


def has_finite_data(problem: LinearProblem) -> bool:
    """Returns whether a program's costs and coefficients are finite, and none of its bounds is NaN."""
    bounds = np.r_[problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper]
    return bool(
        np.isfinite(np.r_[problem.cost, problem.offset, problem.matrix.data]).all() and not np.isnan(bounds).any()
    )
