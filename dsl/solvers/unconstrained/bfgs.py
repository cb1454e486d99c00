"""The update of Broyden, Fletcher, Goldfarb and Shanno."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.unconstrained.quasi_newton import QuasiNewton


@dataclass(frozen=True, kw_only=True)
class Bfgs(QuasiNewton):
    """Suits smooth problems of up to some hundreds of unknowns, and forgives a rough line search. A step costs n²."""

    name = "bfgs"

    def updated(self, inverse: Vector, s: Vector, y: Vector) -> Vector:
        """`(I - ρsyᵀ) B (I - ρysᵀ) + ρssᵀ` with `ρ = 1/sᵀy`, multiplied out."""
        mapped, scaled = inverse @ y, s / (s @ y)
        half = np.outer(scaled, (s + (y @ mapped) * scaled) / 2 - mapped)
        return np.asarray(inverse + (half + half.T))
