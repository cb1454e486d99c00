"""This module implements the quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.quasi_newton import QuasiNewton


@dataclass(frozen=True, kw_only=True)
class Bfgs(QuasiNewton):
    """The Bfgs solver updates a dense inverse Hessian by the BFGS formula, at a cost of n² for each step.

    It suits smooth problems of up to some hundreds of unknowns, and tolerates an inexact line search.
    """

    name = "bfgs"

    def updated(self, inverse: Vector, s: Vector, y: Vector) -> Vector:
        """Returns `(I - ρsyᵀ) B (I - ρysᵀ) + ρssᵀ` with `ρ = 1/sᵀy`, multiplied out."""
        mapped, scaled = inverse @ y, s / (s @ y)
        half = np.outer(scaled, (s + (y @ mapped) * scaled) / 2 - mapped)
        return np.asarray(inverse + (half + half.T))
