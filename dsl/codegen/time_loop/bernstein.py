"""This module bounds a smooth value over an interval, by the Bernstein form of the polynomial through five samples."""

import math
from collections.abc import Sequence

import numpy as np

from dsl.codegen.integrators.stepper import weighted_sum
from dsl.native.values import Value

DEGREE = 4
NODES = (1 - np.cos(np.linspace(0, math.pi, DEGREE + 1))) / 2
"""The fractions of the interval at which to sample."""

_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(DEGREE, k) * x**k * (1 - x) ** (DEGREE - k) for k in range(DEGREE + 1)] for x in NODES]
).tolist()
# The highest Chebyshev coefficients, weighted to bound what the polynomial misses.
_TO_DOUBT = (np.linalg.inv(np.cos(np.outer(np.arccos(2 * NODES - 1), range(DEGREE + 1))))[-2:] * [[0.5], [2]]).tolist()

KINKED = 3.0
"""The factor on the error bound of a value that has a kink: enough to reach the tip of any V between the samples."""


def bernstein_hull(samples: Sequence[Value]) -> tuple[list[Value], Value]:
    """Returns the Bernstein coefficients of the polynomial through the samples, and how far that may be off.

    A polynomial lies between its Bernstein coefficients, and rises if they do.
    """
    doubt = weighted_sum((1, 1), [abs(weighted_sum(row, samples)) for row in _TO_DOUBT])
    return [samples[0], *(weighted_sum(row, samples) for row in _TO_BERNSTEIN[1:-1]), samples[-1]], doubt
