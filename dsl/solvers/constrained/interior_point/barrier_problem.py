"""This module forms the barrier problem of the interior-point method: equations, and a logarithm for each bound.

Its variables are the unknowns and then a slack for each constraint, which is to equal the constraint's value. All are
in units that are fixed at the start.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.linalg.dense import without_zeros
from dsl.problems.interface import Indices, Problem, Vector
from dsl.solvers.optimality import Point, magnitudes

_MARGIN = 1e-2  # how far inside its bounds a variable starts, in its unit or as a share of its range
_BOUND_RELAXATION = 1e-11  # beyond each bound, so that there is an inside even where the constraints leave none
_DAMPING = 1e-5  # times μ: a linear term towards a single bound, which would otherwise repel an idle variable for ever


class BarrierProblem:
    """A BarrierProblem holds the units of the variables and the objective, and the bounds that get a barrier."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.problem, self.unknowns = problem, len(x)
        sizes = _sizes(problem, x)
        inside = _inside(x / sizes, problem.lower / sizes, problem.upper / sizes) * sizes
        fixed, values = _fixed_by_equations(Point(problem, inside))
        inside[fixed] = values
        self.start = start = Point(problem, inside)
        self.units = np.r_[sizes, _row_units(start, sizes)]
        self.objective_unit = float(np.nan_to_num(abs(start.gradient * sizes).max())) or 1.0
        self.lower = np.r_[problem.lower, problem.constraint_lower] / self.units
        self.upper = np.r_[problem.upper, problem.constraint_upper] / self.units
        self.is_variable = self.lower < self.upper
        self.lower[fixed], self.upper[fixed] = -np.inf, np.inf
        has_lower, has_upper = self.is_variable & np.isfinite(self.lower), self.is_variable & np.isfinite(self.upper)
        self.bounded_variables = np.r_[np.flatnonzero(has_lower), np.flatnonzero(has_upper)]
        """The variable of each bound that has a barrier."""
        self.signs = np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()])
        self.bounds = np.r_[self.lower[has_lower], self.upper[has_upper]]
        self.relaxed_bounds = self.bounds - self.signs * _BOUND_RELAXATION * np.maximum(abs(self.bounds), 1)
        self.damping = _DAMPING * (has_lower != has_upper)[self.bounded_variables]

    def first_iterate(self) -> BarrierPoint:
        """Returns the start, with every slack moved strictly inside its bounds."""
        values = np.r_[self.start.x, self.start.constraints] / self.units
        return BarrierPoint(self, _inside(values, self.lower, self.upper))

    def sum_by_variable(self, of_bounds: Vector) -> Vector:
        """Returns for each variable the sum of the values that belong to its bounds."""
        return np.bincount(self.bounded_variables, of_bounds, len(self.units)).astype(float)


@dataclass(frozen=True)
class BarrierPoint:
    """A BarrierPoint holds the barrier problem's values at some variables, each computed when it is first needed."""

    barrier: BarrierProblem
    variables: Vector

    @cached_property
    def point(self) -> Point:
        """Returns the corresponding point of the original problem."""
        problem, n = self.barrier.problem, self.barrier.unknowns
        return Point(problem, problem.clipped(self.variables[:n] * self.barrier.units[:n]))

    @cached_property
    def distances(self) -> Vector:
        """Returns the distance to each relaxed bound."""
        barrier = self.barrier
        return np.asarray(barrier.signs * (self.variables[barrier.bounded_variables] - barrier.relaxed_bounds))

    @cached_property
    def residuals(self) -> Vector:
        """Returns each scaled constraint less its slack."""
        n = self.barrier.unknowns
        return np.asarray(self.point.constraints / self.barrier.units[n:] - self.variables[n:])

    @cached_property
    def infeasibility(self) -> float:
        """Returns the ℓ₁ norm of the residuals."""
        return float(abs(self.residuals).sum())

    @cached_property
    def _barrier_value(self) -> float:
        return float((self.barrier.damping * self.distances - np.log(self.distances)).sum())

    def barrier_objective(self, mu: float) -> float:
        """Returns the scaled objective plus `mu` times the barrier."""
        return self.point.objective / self.barrier.objective_unit + mu * self._barrier_value

    def lagrangian_gradient(self, multipliers: Vector, bound_multipliers: Vector) -> Vector:
        """Returns the Lagrangian's gradient in the variables, for these multipliers of the equations and the bounds."""
        barrier, n = self.barrier, self.barrier.unknowns
        of_unknowns = self.point.gradient / barrier.objective_unit
        if multipliers.any():
            of_unknowns = of_unknowns + self.point.jacobian.T @ (multipliers / barrier.units[n:])
        gradient = np.concatenate([of_unknowns * barrier.units[:n], -multipliers])
        return np.where(barrier.is_variable, gradient - barrier.sum_by_variable(barrier.signs * bound_multipliers), 0)

    def is_small_step(self, step: Vector, distance: float) -> bool:
        """Returns whether a step changes no variable by more than a relative distance."""
        return bool((abs(step) <= distance * np.maximum(abs(self.variables), 1)).all())

    def central_bound_multipliers(self, mu: float) -> Vector:
        """Returns the bounds' multipliers with which the Lagrangian has the gradient of the barrier objective."""
        return np.asarray(mu * (1 / self.distances - self.barrier.damping))


def _sizes(problem: Problem, x: Vector) -> Vector:
    """Returns the unknowns' units as powers of two, which keep a fixed unknown exact."""
    return np.asarray(np.exp2(np.rint(np.log2(magnitudes(problem, x)))))


def _fixed_by_equations(point: Point) -> tuple[Indices, Vector]:
    """Returns the unknowns that one equation fixes by itself, and their values.

    They get no barrier, since they are often on a bound.
    """
    problem, jacobian = point.problem, point.jacobian
    rows = np.flatnonzero((np.diff(jacobian.indptr) == 1) & (problem.constraint_lower == problem.constraint_upper))
    entries, targets, x = jacobian.indptr[rows], problem.constraint_lower[rows], point.x.copy()
    unknowns, coefficients = jacobian.indices[entries], jacobian.data[entries]
    x[unknowns] += np.nan_to_num((targets - point.constraints[rows]) / coefficients, posinf=0, neginf=0)
    moved = Point(problem, problem.clipped(x))
    is_met = abs(moved.constraints[rows] - targets) <= _BOUND_RELAXATION * abs(coefficients * point.x[unknowns])
    return unknowns[is_met], moved.x[unknowns[is_met]]


def _row_units(point: Point, sizes: Vector) -> Vector:
    """Returns how far each constraint moves with one unknown; but no more than its bound, unless that is 0."""
    problem, sensitivities = point.problem, np.zeros(len(point.constraints))
    entries = point.jacobian.tocoo()
    np.maximum.at(sensitivities, entries.row, np.nan_to_num(abs(entries.data), posinf=0) * sizes[entries.col])
    bounds = np.minimum(abs(problem.constraint_lower), abs(problem.constraint_upper))
    return without_zeros(np.where(bounds > 0, np.clip(bounds, 1e-4 * sensitivities, sensitivities), sensitivities))


def _inside(values: Vector, lower: Vector, upper: Vector) -> Vector:
    margin = _MARGIN * np.minimum(np.maximum(abs(np.clip(values, lower, upper)), 1), upper - lower)
    return np.clip(values, lower + margin, upper - margin)
