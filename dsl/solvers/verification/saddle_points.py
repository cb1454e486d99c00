"""Looks for a way down from a point where the slope vanishes, in case it is a saddle or a maximum."""

from collections.abc import Callable

import numpy as np

from dsl.linalg.dense import null_space
from dsl.problems.interface import Problem, Vector, is_small_fit
from dsl.solvers.optimality import TOLERANCE, Point, excess, magnitudes
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status
from dsl.solvers.verification.least_curvature import softest_direction
from dsl.solvers.verification.least_squares import blind_directions
from dsl.solvers.verification.long_step_probe import down_gentle_slope
from dsl.solvers.verification.multipliers import best_multipliers

_DISTANCES = (1e-3, 1e-2, 1e-1, 1.0)
_MIXTURES = 4
_FLAT = 1e-7
_LARGEST_DENSE = 400


def lower_neighbour(problem: Problem, outcome: SolverResult) -> Vector | None:
    """A point from which a new descent should end lower."""
    x = outcome.x
    if not outcome.status.is_success or problem.has_integers or problem.structure.is_linear:
        return None
    if is_small_fit(problem) and not problem.constraint_names:
        at = problem.residuals(x)
        directions = blind_directions(at, has_moved=bool(np.count_nonzero(x != problem.x0)))
        return _probe(problem, x, directions, lambda x: problem.residuals(x).objective, 10 * at.objective_noise)

    point = Point(problem, x)
    if not point.is_finite:
        return None
    multipliers = best_multipliers(point, outcome.multipliers)[0]
    if outcome.status is Status.FEASIBLE and (lower := down_gentle_slope(point, multipliers)) is not None:
        return lower
    steepness = float((point.slope_scales * point.sizes).max())
    norms = point.absolute_jacobian @ point.sizes + 1e-300
    is_binding = (abs(multipliers) * norms > TOLERANCE * steepness) | (
        problem.constraint_lower == problem.constraint_upper
    )

    def merit(trial: Vector) -> float:
        """The Lagrangian, which follows the binding constraints to second order. The others must still hold."""
        if not problem.constraint_names:
            return problem.objective(trial)
        constraints = problem.constraints(trial)
        broken = (abs(excess(problem, constraints)) / norms)[~is_binding].sum()
        return float(
            problem.objective(trial) + multipliers @ (constraints - point.constraints) + 10 * steepness * broken
        )

    noise = 1e-10 * (abs(point.objective) + steepness)
    return _probe(problem, x, _flat_or_falling(point, multipliers, is_binding, steepness), merit, noise)


def _flat_or_falling(point: Point, multipliers: Vector, is_binding: np.ndarray, steepness: float) -> Vector:
    """Directions along the binding constraints in which the Lagrangian does not curve up, the worst first."""
    from scipy import sparse

    from dsl.linalg.sparse_cholesky import negative_curvature

    problem, slopes = point.problem, point.lagrangian_gradient(multipliers)
    is_pressed = abs(slopes - point.projected(slopes)) > TOLERANCE * point.slope_scales
    is_free = ~is_pressed & (problem.lower < problem.upper)
    if problem.structure.needs_runs:
        return softest_direction(point, multipliers, is_binding, is_free)
    basis = sparse.diags_array(point.sizes).tocsc()[:, np.flatnonzero(is_free)]
    hessian = basis.T @ problem.hessian(point.x, multipliers) @ basis
    normals = point.jacobian[np.flatnonzero(is_binding)] @ basis
    normals = sparse.diags_array(1 / (abs(normals).sum(axis=1) + 1e-300)) @ normals
    if not basis.shape[1] or not np.isfinite(hessian.data).all():
        return np.empty((0, len(point.x)))
    flat = _FLAT * max(abs(hessian.data).max(initial=0), steepness)
    if problem.structure.has_kinks and basis.shape[1] > _LARGEST_DENSE:
        return np.asarray(basis @ np.random.default_rng(0).normal(size=(basis.shape[1], _MIXTURES))).T
    if basis.shape[1] > _LARGEST_DENSE:
        found = negative_curvature(hessian, normals, flat)
        return np.empty((0, len(point.x))) if found is None else (basis @ found)[np.newaxis]
    tangents = null_space(normals.toarray(), 1e-9)
    curvatures, axes = np.linalg.eigh(tangents.T @ (hessian @ tangents))
    # A kink can point upwards, whatever the curvature on its two sides.
    return np.asarray(basis @ (tangents @ axes[:, (curvatures < flat) | problem.structure.has_kinks])).T


def _probe(
    problem: Problem, x: Vector, directions: Vector, merit: Callable[[Vector], float], noise: float
) -> Vector | None:
    if not len(directions):
        return None
    sizes = magnitudes(problem, x)
    directions = directions / abs(directions / sizes).max(axis=1, keepdims=True)
    mixtures = np.random.default_rng(0).normal(size=(_MIXTURES * (len(directions) > 1), len(directions))) @ directions
    # A product of unknowns that are all on a bound falls only if they all leave it.
    inwards = np.where(x <= problem.lower, 1, -1) * ((x <= problem.lower) | (x >= problem.upper))
    together = np.where(directions @ inwards < 0, -1, 1) @ directions
    moves = np.vstack([directions[:1], mixtures, together]) if len(directions) > 1 else directions
    level = merit(x) - noise
    for distance in _DISTANCES:
        trials = problem.clipped(x + distance * np.vstack([moves, -moves]))
        merits = np.nan_to_num([merit(trial) for trial in trials], nan=np.inf)
        if merits.min() < level:
            return np.asarray(trials[merits.argmin()])
    return None
