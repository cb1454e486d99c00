"""The tests of a fit's last point. With residuals at hand they need no scale, and no second derivatives."""

import numpy as np

from dsl.problems.interface import LeastSquares, Residuals, Vector
from dsl.solvers.optimality import TOLERANCE

_FLAT = 1e-6  # a singular value this far below the largest leaves the linear model nearly blind


def steepest_unknown(problem: LeastSquares, x: Vector) -> int | None:
    """One that is free to move, and whose column of the Jacobian is not at right angles to the residuals."""
    at = problem.residuals(x)
    gradient, level = at.values.dot(at.jacobian / at.units), TOLERANCE * at.norm + at.noise
    if abs(gradient).max() <= level:
        return None
    is_pressed = ((x == problem.lower) & (gradient >= 0)) | ((x == problem.upper) & (gradient <= 0))
    slopes = np.where(is_pressed, 0, abs(gradient))
    return None if slopes.max() <= level else int(slopes.argmax())


def blind_directions(at: Residuals, has_moved: bool) -> Vector:
    """Where a fit could hide a way down.

    Descent ends at a saddle only by symmetry: where the Jacobian is blind to a direction, as that of `a * b` is at 0,
    or at a start that it never left.
    """
    if not at.is_finite:
        return np.empty((0, len(at.x)))
    singular, directions = at.spectrum
    return np.asarray(directions[np.count_nonzero(singular > _FLAT * singular[0]) if has_moved else 0 :] / at.units)
