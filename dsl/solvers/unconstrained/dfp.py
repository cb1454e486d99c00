"""This module implements the quasi-Newton method of Davidon, Fletcher and Powell."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.line_search import line_search_option
from dsl.solvers.unconstrained.quasi_newton import QuasiNewton


@dataclass(frozen=True, kw_only=True)
class Dfp(QuasiNewton):
    """The Dfp solver updates a dense inverse Hessian by the DFP formula.

    With exact line searches it takes the steps of BFGS. With inexact ones it is slow to correct a poor estimate.
    """

    name = "dfp"

    line_search: str = line_search_option("exact")

    def updated(self, inverse: Vector, s: Vector, y: Vector) -> Vector:
        """Returns `B - ByyᵀB/yᵀBy + ssᵀ/sᵀy`."""
        mapped = inverse @ y
        return np.asarray(inverse - np.outer(mapped, mapped) / (y @ mapped) + np.outer(s, s) / (s @ y))
