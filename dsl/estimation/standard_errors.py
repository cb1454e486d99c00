"""This module computes the covariance at the optimum of a fit, and finds the unknowns that are not identifiable."""

import math
from typing import NamedTuple

import numpy as np

from dsl.diagnostics import listing
from dsl.estimation.estimates import Estimates
from dsl.linalg.dense import null_space, spectrum, without_zeros
from dsl.problems.interface import LeastSquares, Mask, Residuals, Vector
from dsl.problems.least_squares import CompiledFit
from dsl.solvers.optimality import TOLERANCE, Point

# A direction is undetermined if its singular value, relative to the largest, is within the Jacobian's own
# error. The floor allows for cancellation in a formula; the cap keeps a loose `rtol` from hiding real ones.
_LEAST_RANK_TOLERANCE, _MOST_RANK_TOLERANCE = 1e-11, 1e-6
_LEAST_CURVATURE = 1e-9  # where the Fisher information is 2; less than this is rounding
_INVOLVED = 1e-4  # the share of an undetermined direction from which on an unknown counts as part of it


class _Errors(NamedTuple):
    """An _Errors record holds the covariance for one choice of the unknowns that are held, with its warnings."""

    covariance_root: Vector
    has_error: Mask
    degrees_of_freedom: float
    rank: int
    warnings: list[str]


def estimates_at(problem: CompiledFit, x: Vector, multipliers: Vector | None) -> tuple[Estimates, list[str]]:
    """Returns the estimates with their covariance at an optimum, and any warnings.

    The covariance is `s²(JᵀJ)⁻¹` for a sum of squares, and the inverse Hessian for a likelihood. Bounds are ignored
    where that leaves the other unknowns their errors. But an optimum need not curve upwards across a bound, nor be
    determined beyond it, and the unknowns that are on a bound are then held.
    """
    if not problem.can_linearise:
        reason = f"there are no standard errors: they need the sensitivities of the run to all {len(x):,} unknowns"
        return Estimates.without_errors(list(problem.names), x), [f"{reason}, which are too many"]
    at, has_range = problem.scores(x), problem.lower < problem.upper
    hessian = _lagrangian_hessian(problem, x, multipliers)
    is_movable, is_held = has_range & ~problem.integer, np.zeros(len(x), bool)
    errors = _errors(problem, at, hessian, is_movable)
    if (is_movable & ~errors.has_error).any():
        is_on_bound = is_movable & np.logical_or(*Point(problem, x).active_bounds)
        is_pressed = is_on_bound & (abs(at.values @ at.jacobian) > at.units * (TOLERANCE * at.norm + at.noise))
        # One that merely touches its bound may be free to leave it along with others, which are then undetermined.
        for candidates in (is_pressed, is_on_bound):
            if (candidates & ~is_held).any() and (candidates is is_pressed or not errors.has_error.any()):
                other = _errors(problem, at, hessian, is_movable & ~candidates)
                if (other.has_error & ~errors.has_error).any():
                    errors, is_held = other, candidates

    fitted = errors.rank + int(np.count_nonzero(has_range & (problem.integer | is_held)))
    aic = _aic(problem, at, fitted)
    estimates = Estimates(list(problem.names), x, problem.logscale, *errors[:3], aic)
    warnings = _on_bounds(problem, x, is_held) + errors.warnings
    return estimates, warnings + estimates.weaknesses(problem.lower, problem.upper)


def _errors(problem: CompiledFit, at: Residuals, hessian: Vector | None, is_movable: Mask) -> _Errors:
    """Returns the covariance of the movable unknowns, with the others taken as known.

    Where `J` lacks rank, the inverse is taken on the directions that the data determine. That gives the right
    error for every unknown that has no part in the others.
    """
    x, (movable,), warnings = at.x, is_movable.nonzero(), list[str]()
    norms = at.units[movable]
    if (basis := _constraint_null_space(problem, x, movable, norms, warnings)) is not None:
        singular, within = spectrum(at.jacobian[:, movable] / norms @ basis)
        directions = within @ basis.T
    else:
        singular, directions = at.spectrum if len(movable) == len(x) else spectrum(at.jacobian[:, movable] / norms)
    tolerance = min(max(10 * at.precision, _LEAST_RANK_TOLERANCE), _MOST_RANK_TOLERANCE)
    rank = int(np.count_nonzero(singular > tolerance * singular[:1]))
    # Columns that take a step of one standard error, up to the factor `s`, along each determined direction.
    axes = np.zeros((len(x), rank))
    axes[movable] = directions[:rank].T / singular[:rank] / norms[:, np.newaxis]

    freedom = at.rows - rank if problem.estimates_spread else math.inf
    covariance_root, has_error = None, np.zeros(len(x), bool)
    if freedom <= 0:
        warnings.append(f"standard errors need more rows than unknowns, and there are {at.rows} for {len(movable)}")
    elif (covariance_root := _covariance_root(problem, at, hessian, axes, freedom)) is None:
        warnings.append(
            "the likelihood does not curve upwards in every direction here, so there are no standard errors"
        )
    else:
        has_error[movable] = True
    if covariance_root is None or not has_error.any():
        covariance_root = np.full((len(x), 1), np.nan)
    for group in _undetermined_groups(directions[rank:]) if rank < len(directions) else ():
        has_error[movable[group]] = False
        warnings.append(_undetermined([problem.names[i] for i in movable[group]]))
    return _Errors(covariance_root, has_error, freedom, rank, warnings)


def _lagrangian_hessian(problem: CompiledFit, x: Vector, multipliers: Vector | None) -> Vector | None:
    """Returns the Lagrangian's Hessian for a smooth likelihood, and `None` for any other fit, which does not use it."""
    if not problem.is_likelihood or problem.has_absolute_terms:
        return None
    hessian = problem.dense_hessian(x)
    if multipliers is not None and multipliers.any():
        hessian = hessian + problem.constraint_hessian(x, multipliers).toarray()
    return hessian


def _covariance_root(
    problem: CompiledFit, at: Residuals, hessian: Vector | None, axes: Vector, freedom: float
) -> Vector | None:
    """Returns a factor of the covariance, from axes on which `JᵀJ` is the identity; or `None` if there is none."""
    if hessian is None:  # with absolute terms, the expected Hessian `2·JᵀJ` counts the kinks too
        with np.errstate(over="ignore", invalid="ignore"):
            return axes * math.sqrt(1 / 2 if problem.is_likelihood else at.objective / freedom)
    # An unknown can curve far more than `JᵀJ` says, as `u` does in `u^2` near 0. The axes are turned so that those
    # that do lie on few of them, and Cholesky's method then keeps the digits of the others.
    with np.errstate(all="ignore"):
        (moving,) = (axes.any(axis=1) & (at.column_norms > 0)).nonzero()
        moving = moving[np.argsort(-abs(hessian.diagonal() / at.units**2)[moving])]
        units = at.units[moving, np.newaxis]
        rotated = np.transpose(np.linalg.qr((axes[moving] * units).T, "r")) / units
        curvature = rotated.T @ hessian[np.ix_(moving, moving)] @ rotated
    try:
        root = np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        return None
    if not (np.isfinite(root).all() and (root.diagonal() ** 2 > _LEAST_CURVATURE).all()):
        return None
    covariance_root = np.zeros((len(axes), len(root)))
    covariance_root[moving] = np.linalg.solve(root, rotated.T).T
    return covariance_root


def _aic(problem: CompiledFit, at: Residuals, fitted: int) -> float:
    """Returns Akaike's information criterion.

    A sum of squares counts as a normal likelihood whose variance is one more unknown, so that the two compare.
    """
    if problem.is_likelihood:
        return 2 * at.objective + 2 * fitted
    if not (at.objective > 0 and at.rows > fitted):
        return math.nan
    deviance = at.rows * (math.log(2 * math.pi * at.objective / at.rows) + 1) - at.log_weights
    return deviance + 2 * (fitted + 1)


def _constraint_null_space(
    problem: LeastSquares, x: Vector, movable: np.ndarray, norms: Vector, warnings: list[str]
) -> Vector | None:
    """Returns an orthonormal basis of the active constraints' scaled null space, or `None` if none is active."""
    if not (problem.constraint_names and (active := np.logical_or(*Point(problem, x).active_constraints)).any()):
        return None
    if unequal := np.flatnonzero(active & (problem.constraint_lower < problem.constraint_upper)).tolist():
        names = listing(dict.fromkeys(problem.written_name(row) for row in unequal))
        warnings.append(f"the standard errors take {names} to stay on the bound")
    normals = problem.jacobian(x).toarray()[np.ix_(active, movable)] / norms
    lengths = without_zeros(np.hypot.reduce(normals, axis=1, initial=0))
    return null_space(normals / lengths[:, np.newaxis], max(normals.shape) * math.ulp(1))


def _on_bounds(problem: LeastSquares, x: Vector, is_held: Mask) -> list[str]:
    warnings = []
    for i in np.flatnonzero(((x == problem.lower) | (x == problem.upper) | is_held) & ~problem.integer):
        name, is_lower = problem.names[int(i)], x[i] - problem.lower[i] <= problem.upper[i] - x[i]
        ended = (
            f"ended on its lower bound {problem.lower[i]:g}"
            if is_lower
            else f"ended on its upper bound {problem.upper[i]:g}"
        )
        if problem.lower[i] == problem.upper[i]:
            warnings.append(f"`{name}` is fixed by its bounds, so it has no standard error")
        elif is_held[i]:
            warnings.append(f"`{name}` {ended}; it has no standard error, and the others' take it to stay there")
        else:
            warnings.append(f"`{name}` {ended}; the standard errors ignore that bound")
    if problem.has_integers:
        warnings.append("integer unknowns have no standard errors, and the others' take them as known")
    return warnings


def _undetermined_groups(null_directions: Vector) -> list[list[int]]:
    """Returns the unknowns that can move without changing the fit, grouped by which must move together."""
    projector = null_directions.T @ null_directions
    involved = np.flatnonzero(np.diag(projector) > _INVOLVED**2)
    groups: list[set[int]] = []
    for unknown in involved:
        linked = set(involved[abs(projector[unknown, involved]) > _INVOLVED**2].tolist())
        groups = [
            *(group for group in groups if not group & linked),
            linked.union(*(x for x in groups if x & linked)),
        ]
    return sorted(map(sorted, groups))


def _undetermined(names: list[str]) -> str:
    if len(names) == 1:
        return f"{listing(names)} is not identifiable: it has no effect on the fit here, and so no standard error"
    return (
        f"{listing(names)} are not identifiable: the data fix only a combination of them, so they have no "
        "standard errors; make one a `param`, observe more, or try another start"
    )
