"""This module tests a fit's last point by its residuals and their Jacobian, which needs no scale and no Hessian."""

import numpy as np

from dsl.problems.interface import LeastSquares, Residuals, Vector
from dsl.solvers.optimality import TOLERANCE

_FLAT = 1e-6  # a singular value this far below the largest counts as 0


def nonstationary_unknown(problem: LeastSquares, x: Vector) -> int | None:
    """Returns the free unknown whose Jacobian column is least orthogonal to the residuals, or `None` if all are."""
    at = problem.residuals(x)
    gradient, tolerance = at.values.dot(at.jacobian / at.units), TOLERANCE * at.norm + at.noise
    if abs(gradient).max() <= tolerance:
        return None
    is_held = ((x == problem.lower) & (gradient >= 0)) | ((x == problem.upper) & (gradient <= 0))
    projected = np.where(is_held, 0, abs(gradient))
    return None if projected.max() <= tolerance else int(projected.argmax())


def flat_directions(at: Residuals, has_moved: bool) -> Vector:
    """Returns, as rows, the directions in which a fit may have negative curvature that its linear model cannot see.

    A descent ends at a saddle only by symmetry: in the Jacobian's null space, as that of `a * b` at 0, or in any
    direction at a start that it never left.
    """
    if not at.is_finite:
        return np.empty((0, len(at.x)))
    singular, directions = at.spectrum
    return np.asarray(directions[np.count_nonzero(singular > _FLAT * singular[0]) if has_moved else 0 :] / at.units)
