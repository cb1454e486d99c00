"""This module estimates the Lagrange multipliers that best show a point to be stationary, also at kinks."""

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.optimality import TOLERANCE, Point

_LAST_DIGITS = 1e-9  # a slope that moving the unknowns by this fraction would remove is no slope
_KINK_RADIUS = 1e-7
_MOST_KINK_SAMPLES = 200
_MOST_KINK_NUMBERS = 5_000_000
_LARGEST_DENSE = 500


def estimate_multipliers(point: Point, offered: Vector | None) -> tuple[Vector, Vector]:
    """Returns the multipliers that leave the least scaled KKT residuals, and those residuals.

    The solver's own are `offered`. If they are absent or fall short, others are fitted by bounded least squares.
    """
    multipliers = np.zeros(len(point.constraints)) if offered is None else point.admissible_multipliers(offered)
    residuals = point.stationarity(multipliers)
    if residuals.max() <= TOLERANCE or not point.is_finite:
        return multipliers, residuals
    if len(point.constraints):
        fitted, _ = _fit_multipliers(point, point.gradient[np.newaxis])
        if (remaining := point.stationarity(fitted)).max() < residuals.max():
            multipliers, residuals = fitted, remaining
    if residuals.max() > TOLERANCE and point.problem.structure.has_kinks:
        return _sample_gradients(point, multipliers)
    if residuals.max() > TOLERANCE:
        signs = np.random.default_rng(0).choice([-1, 1], len(point.x))
        rounding = np.fmax(*(abs(point.problem.hessian_vector(point.x, point.x * x)) for x in (1, signs)))
        is_rounding = residuals * point.gradient_scales <= _LAST_DIGITS * np.nan_to_num(rounding, posinf=0)
        residuals = np.where(is_rounding, 0, residuals)
    return multipliers, residuals


def _fit_multipliers(point: Point, gradients: Vector) -> tuple[Vector, Vector]:
    """Returns the admissible multipliers and the convex combination of gradients that leave the least KKT residual."""
    from scipy import sparse
    from scipy.optimize import lsq_linear

    (at_lower, at_upper), (low, high) = point.active_constraints, point.active_bounds
    rows, held, count = np.flatnonzero(at_lower | at_upper), np.flatnonzero(low | high), len(gradients)
    weights = sparse.diags_array(1 / point.gradient_scales).tocsr()
    if point.problem.structure.needs_runs and len(held) > _LARGEST_DENSE:
        # Dense rows leave no room for a multiplier for each bound. The unknowns between their bounds then decide.
        weights, held = weights[np.flatnonzero(~(low | high))], held[:0]
    normals = weights @ sparse.hstack([point.jacobian[rows].T, sparse.eye_array(len(point.x), format="csc")[:, held]])
    lengths = np.sqrt(np.asarray(normals.power(2).sum(axis=0)))
    lengths[lengths == 0] = 1
    # The last row makes the gradients' weights add up to 1.
    matrix = sparse.block_array(
        [[weights @ gradients.T, normals / lengths], [sparse.csr_array(np.ones((1, count))), None]]
    )
    lower = np.r_[np.zeros(count), np.where(np.r_[at_lower[rows], low[held]], -np.inf, 0)]
    upper = np.r_[np.full(count, np.inf), np.where(np.r_[at_upper[rows], high[held]], np.inf, 0)]
    target = np.r_[np.zeros(weights.shape[0]), 1]
    if min(matrix.shape) <= _LARGEST_DENSE:
        solution = lsq_linear(matrix.toarray(), target, (lower, upper), "bvls", tol=1e-15).x
    else:
        solution = lsq_linear(matrix.tocsr(), target, (lower, upper), tol=1e-12, max_iter=30).x
    solution = solution / solution[:count].sum()
    multipliers = np.zeros(len(point.constraints))
    multipliers[rows] = (solution[count:] / lengths)[: len(rows)]
    return multipliers, solution[:count] @ gradients


def _sample_gradients(point: Point, multipliers: Vector) -> tuple[Vector, Vector]:
    """Returns multipliers and KKT residuals at a kink by gradient sampling, in which any nearby gradients may be mixed.

    Each round samples just downhill of the best combination so far. Either the gradient there differs, or the point is
    no minimum.
    """
    problem = point.problem
    if problem.structure.has_only_abs_terms:  # then each unknown has its own interval of slopes
        projected, widths = point.lagrangian_gradient(multipliers), np.where(point.x == 0, problem.abs_weights, 0)
        residuals = abs(point.projected(projected - np.clip(projected, -widths, widths))) / point.gradient_scales
        if residuals.max() <= TOLERANCE:
            return multipliers, residuals
    gradients, mean, least = [point.gradient], point.gradient, np.inf
    for _ in range(min(_MOST_KINK_SAMPLES, _MOST_KINK_NUMBERS // len(point.x) + 1)):
        projected = point.projected(mean + multipliers @ point.jacobian) / point.gradient_scales
        if abs(projected).max() <= TOLERANCE or not projected @ projected < least:
            break
        least, downhill = float(projected @ projected), -projected / point.gradient_scales / point.sizes
        step = _KINK_RADIUS * point.sizes * downhill / abs(downhill).max()
        nearby = Point(problem, problem.clipped(point.x + step))
        if not nearby.is_finite:
            break
        gradients.append(nearby.gradient + multipliers @ (nearby.jacobian - point.jacobian))
        multipliers, mean = _fit_multipliers(point, np.array(gradients))
    return multipliers, abs(projected)
