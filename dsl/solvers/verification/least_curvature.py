"""This module finds the direction of least curvature at a stationary point, from first derivatives alone.

A descent from a perturbed point undoes the perturbation in every direction of positive curvature, and makes it grow in
any of negative curvature. That takes about as many runs as Lanczos' method would, and spares compiling the second-order
adjoint.
"""

import numpy as np

from dsl.problems.interface import Mask, Vector
from dsl.solvers.optimality import Point

_PERTURBATION = 1e-2  # of the unknowns' sizes: its effect must stand out from an integrator's error
_MOST_RUNS, _MOST_LARGE_RUNS = 40, 10
_LARGE = 5000  # unknowns


def least_curvature_direction(point: Point, multipliers: Vector, is_strongly_active: Mask, is_free: Mask) -> Vector:
    """Returns the direction of least curvature along the active constraints as one row, or else no row."""
    from scipy import linalg, optimize

    problem, free = point.problem, np.flatnonzero(is_free)
    units, none = point.sizes[free], np.empty((0, len(point.x)))
    if not len(free):
        return none
    normals = point.jacobian[np.flatnonzero(is_strongly_active)][:, free].toarray() * units
    normal_basis = linalg.orth((normals / (abs(normals).sum(axis=1, keepdims=True) + 1e-300)).T, 1e-9)
    if normal_basis.shape[1] == len(free):
        return none

    def along_constraints(vector: Vector) -> Vector:
        return np.asarray(vector - normal_basis @ (vector @ normal_basis))

    # An unknown that is on a bound can only be perturbed inwards.
    (at_lower, at_upper), perturbation = point.active_bounds, np.random.default_rng(0).normal(size=len(free))
    perturbation = along_constraints(
        np.where(at_lower[free], abs(perturbation), np.where(at_upper[free], -abs(perturbation), perturbation))
    )
    perturbation /= np.linalg.norm(perturbation)
    units = units * _PERTURBATION / abs(perturbation).max()

    def step(coordinates: Vector) -> Vector:
        whole = np.zeros(len(point.x))
        whole[free] = units * along_constraints(coordinates)
        return whole

    def lagrangian(coordinates: Vector) -> tuple[float, Vector]:
        unclipped = point.x + step(coordinates)
        there = Point(problem, problem.clipped(unclipped))
        rise = there.objective - point.objective + float(multipliers @ (there.constraints - point.constraints))
        gradient = np.where(there.x == unclipped, there.lagrangian_gradient(multipliers), 0)[free]
        if not np.isfinite(rise + gradient.sum()):
            return np.inf, np.zeros(len(free))
        return rise, along_constraints(units * gradient)

    is_large = len(point.x) > _LARGE
    options = {"maxfun": _MOST_LARGE_RUNS if is_large else _MOST_RUNS, "maxls": 5, "ftol": 0, "gtol": 0}
    end = optimize.minimize(lagrangian, perturbation, jac=True, method="L-BFGS-B", options=options)
    # So few runs cannot single out a flat direction among so many, and only a fall is worth following up.
    if (is_large and not end.fun < 0) or not (direction := step(end.x)).any():
        return none
    return direction[np.newaxis]
