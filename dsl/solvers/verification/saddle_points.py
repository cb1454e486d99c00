"""This module looks for descent from a stationary point, in case it is a saddle point or a maximum."""

from collections.abc import Callable

import numpy as np

from dsl.linalg.dense import null_space
from dsl.problems.interface import Problem, Vector, is_small_fit
from dsl.solvers.optimality import TOLERANCE, Point, excess, magnitudes
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status
from dsl.solvers.verification.least_curvature import least_curvature_direction
from dsl.solvers.verification.least_squares import flat_directions
from dsl.solvers.verification.long_step_probe import probe_long_step
from dsl.solvers.verification.multipliers import estimate_multipliers

_DISTANCES = (1e-3, 1e-2, 1e-1, 1.0)
_MIXTURES = 4
_FLAT = 1e-7
_LARGEST_DENSE = 400


def escape_saddle(problem: Problem, result: SolverResult) -> Vector | None:
    """Returns a point near a result from which a new descent should end lower, or `None` if none is found."""
    x = result.x
    if not result.status.is_success or problem.has_integers or problem.structure.is_linear:
        return None
    if is_small_fit(problem) and not problem.constraint_names:
        at = problem.residuals(x)
        directions = flat_directions(at, has_moved=bool(np.count_nonzero(x != problem.x0)))
        return _probe(problem, x, directions, lambda x: problem.residuals(x).objective, 10 * at.objective_noise)

    point = Point(problem, x)
    if not point.is_finite:
        return None
    multipliers = estimate_multipliers(point, result.multipliers)[0]
    if result.status is Status.FEASIBLE and (lower := probe_long_step(point, multipliers)) is not None:
        return lower
    scale = float((point.gradient_scales * point.sizes).max())
    norms = point.absolute_jacobian @ point.sizes + 1e-300
    is_equality = problem.constraint_lower == problem.constraint_upper
    is_strongly_active = (abs(multipliers) * norms > TOLERANCE * scale) | is_equality

    def merit(trial: Vector) -> float:
        """Returns the Lagrangian, which follows the strongly active constraints, plus a penalty on the others."""
        if not problem.constraint_names:
            return problem.objective(trial)
        constraints = problem.constraints(trial)
        violation = (abs(excess(problem, constraints)) / norms)[~is_strongly_active].sum()
        return float(
            problem.objective(trial) + multipliers @ (constraints - point.constraints) + 10 * scale * violation
        )

    noise = 1e-10 * (abs(point.objective) + scale)
    directions = _nonpositive_curvature_directions(point, multipliers, is_strongly_active, scale)
    return _probe(problem, x, directions, merit, noise)


def _nonpositive_curvature_directions(
    point: Point, multipliers: Vector, is_strongly_active: np.ndarray, scale: float
) -> Vector:
    """Returns, as rows, the directions along the active constraints that may not curve up, the worst first."""
    from scipy import sparse

    from dsl.linalg.sparse_cholesky import negative_curvature_direction

    problem, gradient = point.problem, point.lagrangian_gradient(multipliers)
    is_held = abs(gradient - point.projected(gradient)) > TOLERANCE * point.gradient_scales
    is_free = ~is_held & (problem.lower < problem.upper)
    if problem.structure.needs_runs:
        return least_curvature_direction(point, multipliers, is_strongly_active, is_free)
    basis = sparse.diags_array(point.sizes).tocsc()[:, np.flatnonzero(is_free)]
    hessian = basis.T @ problem.hessian(point.x, multipliers) @ basis
    normals = point.jacobian[np.flatnonzero(is_strongly_active)] @ basis
    normals = sparse.diags_array(1 / (abs(normals).sum(axis=1) + 1e-300)) @ normals
    if not basis.shape[1] or not np.isfinite(hessian.data).all():
        return np.empty((0, len(point.x)))
    flat = _FLAT * max(abs(hessian.data).max(initial=0), scale)
    if problem.structure.has_kinks and basis.shape[1] > _LARGEST_DENSE:
        return np.asarray(basis @ np.random.default_rng(0).normal(size=(basis.shape[1], _MIXTURES))).T
    if basis.shape[1] > _LARGEST_DENSE:
        found = negative_curvature_direction(hessian, normals, flat)
        return np.empty((0, len(point.x))) if found is None else (basis @ found)[np.newaxis]
    tangents = null_space(normals.toarray(), 1e-9)
    curvatures, axes = np.linalg.eigh(tangents.T @ (hessian @ tangents))
    # A kink can point upwards, whatever the curvature on its two sides.
    return np.asarray(basis @ (tangents @ axes[:, (curvatures < flat) | problem.structure.has_kinks])).T


def _probe(
    problem: Problem, x: Vector, directions: Vector, merit: Callable[[Vector], float], noise: float
) -> Vector | None:
    """Returns a point of lower merit along the directions or their combinations, at the first distance that has one."""
    if not len(directions):
        return None
    sizes = magnitudes(problem, x)
    directions = directions / abs(directions / sizes).max(axis=1, keepdims=True)
    mixtures = np.random.default_rng(0).normal(size=(_MIXTURES * (len(directions) > 1), len(directions))) @ directions
    # A product of unknowns that are all on a bound falls only if they all leave it.
    inwards = np.where(x <= problem.lower, 1, -1) * ((x <= problem.lower) | (x >= problem.upper))
    together = np.where(directions @ inwards < 0, -1, 1) @ directions
    steps = np.vstack([directions[:1], mixtures, together]) if len(directions) > 1 else directions
    level = merit(x) - noise
    for distance in _DISTANCES:
        trials = problem.clipped(x + distance * np.vstack([steps, -steps]))
        merits = np.nan_to_num([merit(trial) for trial in trials], nan=np.inf)
        if merits.min() < level:
            return np.asarray(trials[merits.argmin()])
    return None
