"""This module solves sparse convex quadratic programs with the interior-point library PIQP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from dsl.interruptible import in_process
from dsl.linalg.dense import Reals

_ACCURACY = 1e-11
_USABLE_RESIDUAL = 1e-7  # of a solution that fell short of that accuracy
_LARGEST_QUICK = 3000  # rows and columns
_MOST_QUICK_ENTRIES = 150_000


class QpSolution(NamedTuple):
    """A QpSolution holds the minimiser of a quadratic program with its multipliers, and whether it is accurate."""

    x: Reals
    multipliers: Reals
    """The multipliers of the rows: above 0 at an upper bound, and below 0 at a lower one."""
    bound_multipliers: Reals
    """The multipliers of the bounds, with the same signs."""
    is_accurate: bool


@dataclass(frozen=True)
class QuadraticProgram:
    """A QuadraticProgram minimises `x·hessian·x / 2 + gradient·x`, with bounds on `matrix·x` and on `x`."""

    hessian: sparse.sparray
    gradient: Reals
    matrix: sparse.csr_array
    row_bounds: tuple[Reals, Reals]
    bounds: tuple[Reals, Reals]

    def solve(self) -> QpSolution:
        """Solves the program, in another process if it is so large that Ctrl-C would have to wait."""
        is_quick = (
            sum(self.matrix.shape) <= _LARGEST_QUICK and self.hessian.nnz + self.matrix.nnz <= _MOST_QUICK_ENTRIES
        )
        return self._by_piqp() if is_quick else in_process(self._by_piqp)

    def _by_piqp(self) -> QpSolution:
        lower, upper = self.row_bounds
        equal = np.flatnonzero(lower == upper)
        unequal = np.flatnonzero((lower != upper) & (np.isfinite(lower) | np.isfinite(upper)))
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _ACCURACY
        settings.max_iter, settings.preconditioner_scale_cost = 100, True
        equalities = sparse.csc_matrix(self.matrix[equal]), lower[equal]
        inequalities = sparse.csc_matrix(self.matrix[unequal]), lower[unequal], upper[unequal]
        solver.setup(
            sparse.csc_matrix(sparse.triu(self.hessian)), self.gradient, *equalities, *inequalities, *self.bounds
        )
        status, result = solver.solve(), solver.result
        info = result.info
        error = max(info.primal_res, min(info.dual_res, info.dual_res_rel), min(info.duality_gap, info.duality_gap_rel))
        is_accurate = (status == piqp.PIQP_SOLVED or error < _USABLE_RESIDUAL) and bool(np.isfinite(result.x).all())
        multipliers = np.zeros(len(lower))
        multipliers[equal], multipliers[unequal] = result.y, result.z_u - result.z_l
        return QpSolution(np.array(result.x), multipliers, result.z_bu - result.z_bl, is_accurate)
