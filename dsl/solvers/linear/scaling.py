"""Units in which a linear program's numbers are near 1, so that fixed tolerances mean the same everywhere."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from dsl.runtime.linear_problem import LinearProblem
from dsl.runtime.problem import Vector

_PASSES = 8
_LARGEST_TYPICAL_BOUND = 10  # as a power of two; beyond it rounding errors come near the tolerances


@dataclass(frozen=True)
class Scaling:
    """The size of the new unit of each row, each column and the objective. Powers of two lose no digits."""

    rows: Vector
    columns: Vector
    objective: float

    @staticmethod
    def of(problem: LinearProblem) -> "Scaling":
        """Least squares on the entries' logarithms (Curtis and Reid, 1972). Integer columns keep their unit."""
        entries = problem.matrix.tocoo()
        i, j = entries.row[entries.data != 0], entries.col[entries.data != 0]
        sizes, (height, width) = _exponents(entries.data), entries.shape
        columns = np.zeros(width)
        for _ in range(_PASSES):
            rows = _means(i, sizes + columns[j], height)
            columns = np.where(problem.integer, 0, _means(j, rows[i] - sizes, width))
        rows, columns = np.rint(rows), np.rint(columns)
        if not problem.integer.any():
            # Changing all units alike leaves the matrix as it is, and moves the bounds.
            ends = np.array(
                [np.r_[problem.constraint_lower, problem.lower], np.r_[problem.constraint_upper, problem.upper]]
            )
            typical = _typical(ends / np.exp2(np.r_[rows, columns]))
            shift = typical - np.clip(typical, 0, _LARGEST_TYPICAL_BOUND)
            rows, columns = rows + shift, columns + shift
        return Scaling(np.exp2(rows), np.exp2(columns), 2.0 ** _typical(problem.cost * np.exp2(columns)))

    def apply(self, problem: LinearProblem) -> LinearProblem:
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
        """Those of the original problem, from the slopes of the scaled optimum in the scaled rows' bounds."""
        return -self.objective * duals / self.rows


def _exponents(numbers: Vector) -> Vector:
    return np.log2(abs(numbers[np.isfinite(numbers) & (numbers != 0)]))


def _typical(numbers: Vector) -> int:
    """The lower median of the exponents: a huge number that stands for "no limit" must not set the unit."""
    exponents = _exponents(numbers)
    return round(np.quantile(exponents, 0.5, method="lower")) if len(exponents) else 0


def _means(groups: NDArray[np.intp], values: Vector, count: int) -> Vector:
    return np.asarray(np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1))
