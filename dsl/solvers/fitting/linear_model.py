"""The linear model of a fit's residuals, and the steps that are best for it inside the bounds.

Its arithmetic is machine code. Most fits have a few unknowns, and NumPy's calls would cost more than the model's runs.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsl.native.pointers import address, packed_reals
from dsl.native.target import Target, host
from dsl.problems.interface import LeastSquares, Residuals, Vector
from dsl.runtime.support_kernels import load_support_kernel
from dsl.solvers.fitting.block import FACTOR, STEP, Field, Part, block_size, place


class Step(NamedTuple):
    x: Vector
    """Where it ends."""
    length: float
    """Scaled, and in search coordinates: an unknown itself, or its logarithm under `logscale`."""
    decrease: float
    """That the model predicts."""


class _Code(NamedTuple):
    factor: Callable[..., int]
    step: Callable[..., int]
    x: slice
    trial: slice


def _module(target: Target) -> str:
    from dsl.solvers.fitting.model_code import module

    return module(target)


@functools.lru_cache
def _code(target: Target, unknowns: int) -> _Code:
    code = load_support_kernel(_module, target)
    return _Code(code.function(FACTOR, 3), code.function(STEP, 1), place(Part.X, unknowns), place(Part.TRIAL, unknowns))


class LinearModel:
    def __init__(self, at: Residuals, code: _Code, block: Vector) -> None:
        self.at, self._code, self._block, self._address = at, code, block, address(block)
        block[Field.ROWS], block[code.x] = len(at.values), at.x
        has_slopes = code.factor(self._address, packed_reals(at.jacobian), packed_reals(at.values))
        self.is_finite = bool(has_slopes) and at.has_value
        self.offset: float = block.item(Field.OFFSET)
        """The length of that part of the residuals which the free unknowns could still remove."""

    @staticmethod
    def of(problem: LeastSquares, at: Residuals) -> LinearModel:
        unknowns = len(at.x)
        block = np.zeros(block_size(unknowns))
        block[Field.UNKNOWNS] = unknowns
        given = (problem.lower, problem.upper, problem.logscale, problem.start_sizes)
        for part, values in zip((Part.LOWER, Part.UPPER, Part.IS_LOG, Part.START_SIZE), given, strict=True):
            block[place(part, unknowns)] = values
        return LinearModel(at, _code(host(), unknowns), block)

    def moved(self, at: Residuals) -> LinearModel:
        """At another point, where no unknown's scale is less than here."""
        return LinearModel(at, self._code, self._block.copy())

    @property
    def size(self) -> float:
        """The scaled length of a step that would about double the unknowns."""
        return float(self._block[Field.SIZE])

    def step(self, radius: float = math.inf, share: float = 1.0) -> Step | None:
        """A share of the best one that is no longer than the radius. `None` if it is too short to matter."""
        block = self._block
        block[Field.RADIUS], block[Field.SHARE] = radius, share
        moves = self._code.step(self._address)
        length, decrease = block.item(Field.LENGTH), block.item(Field.DECREASE)
        matters = moves and decrease > 0 and length > 1e-3 * self.at.noise
        return Step(block[self._code.trial].copy(), length, decrease) if matters else None
