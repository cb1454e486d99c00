"""This module solves the trust-region subproblem of nonlinear least squares with bounds, by compiled code.

The method is that of Moré (1978). With few unknowns, NumPy's calls would cost more than the model's runs.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsl.linalg.dense import Reals
from dsl.linalg.least_squares.layout import FACTORISE, SOLVE, ScalarSlot, VectorSlot, slice_of, workspace_size
from dsl.native.pointers import address, packed_reals
from dsl.native.target import Target, host
from dsl.runtime.support_kernels import load_support_kernel


class Step(NamedTuple):
    """A Step is a solution of the subproblem: the new point, its scaled distance, and the decrease that it predicts."""

    x: Reals
    length: float
    """The scaled length `‖D·d‖`."""
    decrease: float
    """The decrease `‖r‖² - ‖r + J·d‖²`."""


class _Kernel(NamedTuple):
    """A _Kernel holds the two compiled functions, and the layout of the workspace for one number of unknowns."""

    factorise: Callable[..., int]
    solve: Callable[..., int]
    unknowns: int
    workspace_size: int
    slices: tuple[slice, ...]
    """The slice of each `VectorSlot`."""


def _emit_module(target: Target) -> str:
    from dsl.linalg.least_squares.kernel import emit_module  # the IR builder is needed only if the cache lacks the code

    return emit_module(target)


@functools.lru_cache
def _load_kernel(target: Target, unknowns: int) -> _Kernel:
    code = load_support_kernel(_emit_module, target)
    slices = tuple(slice_of(vector, unknowns) for vector in VectorSlot)
    return _Kernel(code.function(FACTORISE, 3), code.function(SOLVE, 1), unknowns, workspace_size(unknowns), slices)


class TrustRegionSubproblem:
    """A TrustRegionSubproblem minimises `‖r + J·d‖` over the steps `d` from `x` with `‖D·d‖ <= radius`, within bounds.

    `J` is factorised once, and `solve` can then try any radius. The diagonal `D` holds the largest norm that each
    column of `J` has had. A logarithmic unknown moves to `x·exp(d)`, and any other to `x + d`.
    """

    def __init__(self, kernel: _Kernel, workspace: Reals, x: Reals, jacobian: Reals, residuals: Reals) -> None:
        rows = len(residuals)
        if jacobian.shape != (rows, kernel.unknowns):  # the compiled code would read past its end
            raise ValueError(f"a Jacobian of shape {jacobian.shape} does not match the residuals and the unknowns")
        self._kernel, self._workspace, self._address = kernel, workspace, address(workspace)
        workspace[ScalarSlot.ROWS], workspace[kernel.slices[VectorSlot.X]] = rows, x
        self.is_finite = bool(kernel.factorise(self._address, packed_reals(jacobian), packed_reals(residuals)))
        """Whether the Jacobian is finite. If it is not, no other result has a meaning."""
        self.reducible_norm: float = workspace.item(ScalarSlot.REDUCIBLE_NORM)
        """The norm of the projection of `r` on the columns of the unknowns that no bound holds."""

    @staticmethod
    def at(
        x: Reals,
        jacobian: Reals,
        residuals: Reals,
        lower: ArrayLike,
        upper: ArrayLike,
        is_log: ArrayLike,
        typical_sizes: ArrayLike,
    ) -> TrustRegionSubproblem:
        """Returns the subproblem at a first point. The Jacobian is in `x` itself, also for a logarithmic unknown."""
        kernel = _load_kernel(host(), len(x))
        workspace = np.zeros(kernel.workspace_size)
        workspace[ScalarSlot.UNKNOWNS] = kernel.unknowns
        workspace[kernel.slices[VectorSlot.LOWER]] = lower
        workspace[kernel.slices[VectorSlot.UPPER]] = upper
        workspace[kernel.slices[VectorSlot.IS_LOG]] = is_log
        workspace[kernel.slices[VectorSlot.TYPICAL_SIZE]] = typical_sizes
        return TrustRegionSubproblem(kernel, workspace, x, jacobian, residuals)

    def relinearised(self, x: Reals, jacobian: Reals, residuals: Reals) -> TrustRegionSubproblem:
        """Returns the subproblem at another point, with the same bounds and with the column norms seen so far."""
        return TrustRegionSubproblem(self._kernel, self._workspace.copy(), x, jacobian, residuals)

    @property
    def scaled_norm(self) -> float:
        """Returns `‖D·x‖`, the scaled length of a step that would about double the unknowns."""
        return float(self._workspace[ScalarSlot.SCALED_NORM])

    def solve(self, radius: float = math.inf, fraction: float = 1.0) -> Step | None:
        """Returns a fraction of the step for a radius, or `None` if that moves no unknown or predicts no decrease.

        The step may be a tenth longer than the radius. If `J` lacks rank, it is the shortest of the best steps. An
        unknown that meets a bound on the way stays there, so the step need not be the exact minimiser in the box.
        """
        workspace = self._workspace
        workspace[ScalarSlot.RADIUS], workspace[ScalarSlot.FRACTION] = radius, fraction
        has_moved = self._kernel.solve(self._address)
        length, decrease = workspace.item(ScalarSlot.LENGTH), workspace.item(ScalarSlot.DECREASE)
        if not (has_moved and decrease > 0):
            return None
        return Step(workspace[self._kernel.slices[VectorSlot.TRIAL]].copy(), length, decrease)
