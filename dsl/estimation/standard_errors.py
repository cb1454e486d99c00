"""Standard errors at the optimum of a fit, and what the data leave undetermined."""

from dataclasses import dataclass

import numpy as np

from dsl.diagnostics import listing
from dsl.runtime.problem import LeastSquares, Vector
from dsl.solvers.fitting.linear_model import column_norms
from dsl.solvers.optimality import Point

# A direction is undetermined if its singular value, relative to the largest, is within the Jacobian's own
# error. The floor allows for cancellation in a formula; the cap keeps a loose `rtol` from hiding real ones.
_RANK_TOLERANCE_RANGE = (1e-11, 1e-6)
_INVOLVED = 1e-4  # the share of an undetermined direction from which on an unknown counts as part of it


@dataclass(frozen=True)
class Uncertainty:
    std_errors: Vector
    """NaN where there is none."""
    warnings: list[str]


def uncertainty(problem: LeastSquares, x: Vector, multipliers: Vector | None) -> Uncertainty:
    """From `s²(JᵀJ)⁻¹` for a sum of squares, and from the exact Hessian for a likelihood.

    Where `J` lacks rank, the inverse is taken on the directions that the data determine. That gives the right
    error for every unknown that has no part in the others.
    """
    at, warnings = problem.residuals(x), _on_bounds(problem, x)
    movable = np.flatnonzero((problem.lower < problem.upper) & ~problem.integer)
    norms = column_norms(at.jacobian[:, movable])
    basis = _along_constraints(problem, x, movable, norms, warnings)
    scaled = at.jacobian[:, movable] / norms @ basis
    _, singular, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < len(movable))
    directions = directions @ basis.T
    tolerance = np.clip(10 * at.precision, *_RANK_TOLERANCE_RANGE)
    rank = int(np.count_nonzero(singular > tolerance * singular.max(initial=0)))
    # Columns that take a step of one standard error, up to the factor `s`, along each determined direction.
    axes = directions[:rank].T / singular[:rank] / norms[:, np.newaxis]

    covariance = np.full((rank, rank), np.nan)
    if problem.is_likelihood:
        curvature = axes.T @ problem.hessian(x, multipliers).toarray()[np.ix_(movable, movable)] @ axes
        if np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 0).all():
            covariance = np.linalg.inv(curvature)
        else:
            warnings.append(
                "the likelihood does not curve upwards in every direction here, so there are no standard errors"
            )
    elif at.rows > rank:
        covariance = np.eye(rank) * at.objective / (at.rows - rank)
    else:
        warnings.append(f"standard errors need more rows than unknowns, and there are {at.rows} for {len(movable)}")

    errors = np.full(len(x), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        errors[movable] = np.sqrt(((axes @ covariance) * axes).sum(axis=1))
    for group in _undetermined_groups(directions[rank:]):
        errors[movable[group]] = np.nan
        warnings.append(_undetermined([problem.names[i] for i in movable[group]]))
    return Uncertainty(np.where(np.isfinite(errors), errors, np.nan), warnings)


def _along_constraints(
    problem: LeastSquares, x: Vector, movable: np.ndarray, norms: Vector, warnings: list[str]
) -> Vector:
    """An orthonormal basis, in scaled unknowns, of the directions that keep the active constraints active."""
    active = np.logical_or(*Point(problem, x).active_constraints)
    if not active.any():
        return np.eye(len(movable))
    from scipy.linalg import null_space

    if unequal := np.flatnonzero(active & (problem.constraint_lower < problem.constraint_upper)).tolist():
        names = listing(problem.constraint_names[row] for row in unequal)
        warnings.append(f"the standard errors take {names} to stay on the bound")
    normals = problem.jacobian(x).toarray()[np.ix_(active, movable)] / norms
    return np.asarray(null_space((normals.T / column_norms(normals.T)).T))


def _on_bounds(problem: LeastSquares, x: Vector) -> list[str]:
    warnings = []
    for i in np.flatnonzero(((x == problem.lower) | (x == problem.upper)) & ~problem.integer):
        name, side = problem.names[i], "lower" if x[i] == problem.lower[i] else "upper"
        if problem.lower[i] == problem.upper[i]:
            warnings.append(f"`{name}` is fixed by its bounds, so it has no standard error")
        else:
            warnings.append(f"`{name}` ended on its {side} bound {x[i]:g}; the standard errors ignore that bound")
    if problem.integer.any():
        warnings.append("integer unknowns have no standard errors, and the others' take them as known")
    return warnings


def _undetermined_groups(null_space: Vector) -> list[list[int]]:
    """The unknowns that can move without changing the fit, grouped by which must move together."""
    projector = null_space.T @ null_space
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
