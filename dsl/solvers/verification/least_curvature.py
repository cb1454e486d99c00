"""Finds where a stationary point curves up the least, with first derivatives alone.

A descent from a nudged point undoes the nudge in every direction that curves up, and makes it grow in any that curves
down. That takes about as many runs as Lanczos' method would, and spares compiling the second-order adjoint.
"""

import numpy as np

from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point

_NUDGE = 1e-2  # of the unknowns' sizes: its effect must stand out from an integrator's error
_MOST_RUNS, _MOST_LARGE_RUNS = 40, 10
_LARGE = 5000  # unknowns


def softest_direction(point: Point, multipliers: Vector, is_binding: Mask, is_free: Mask) -> Vector:
    """As one row; or none, if there is none to follow up."""
    from scipy import linalg, optimize

    problem, free = point.problem, np.flatnonzero(is_free)
    units, nowhere = point.sizes[free], np.empty((0, len(point.x)))
    if not len(free):
        return nowhere
    normals = point.jacobian[np.flatnonzero(is_binding)][:, free].toarray() * units
    across = linalg.orth((normals / (abs(normals).sum(axis=1, keepdims=True) + 1e-300)).T, 1e-9)
    if across.shape[1] == len(free):
        return nowhere

    def along_constraints(vector: Vector) -> Vector:
        return np.asarray(vector - across @ (vector @ across))

    # An unknown that rests on a bound can only be nudged off it.
    (at_lower, at_upper), nudge = point.active_bounds, np.random.default_rng(0).normal(size=len(free))
    nudge = along_constraints(np.where(at_lower[free], abs(nudge), np.where(at_upper[free], -abs(nudge), nudge)))
    nudge /= np.linalg.norm(nudge)
    units = units * _NUDGE / abs(nudge).max()

    def move(coordinates: Vector) -> Vector:
        whole = np.zeros(len(point.x))
        whole[free] = units * along_constraints(coordinates)
        return whole

    def lagrangian(coordinates: Vector) -> tuple[float, Vector]:
        aim = point.x + move(coordinates)
        there = Point(problem, problem.clipped(aim))
        rise = there.objective - point.objective + float(multipliers @ (there.constraints - point.constraints))
        slopes = np.where(there.x == aim, there.lagrangian_gradient(multipliers), 0)[free]
        if not np.isfinite(rise + slopes.sum()):
            return np.inf, np.zeros(len(free))
        return rise, along_constraints(units * slopes)

    is_large = len(point.x) > _LARGE
    options = {"maxfun": _MOST_LARGE_RUNS if is_large else _MOST_RUNS, "maxls": 5, "ftol": 0, "gtol": 0}
    end = optimize.minimize(lagrangian, nudge, jac=True, method="L-BFGS-B", options=options)
    # So few runs cannot single out a flat direction among so many, and only a fall is worth following up.
    if (is_large and not end.fun < 0) or not (direction := move(end.x)).any():
        return nowhere
    return direction[np.newaxis]
