"""A problem as the interior-point method sees it: equations, and a logarithmic barrier in place of each bound.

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
_LEEWAY = 1e-11  # beyond each bound, so that there is an inside even where the constraints leave none
_PULL = 1e-5  # of the barrier's weight, towards a single bound, which would otherwise repel an idle variable for ever


class BarrierProblem:
    def __init__(self, problem: Problem, x: Vector) -> None:
        self.problem, self.unknowns = problem, len(x)
        sizes = _sizes(problem, x)
        inside = _inside(x / sizes, problem.lower / sizes, problem.upper / sizes) * sizes
        pinned, values = _pinned(Point(problem, inside))
        inside[pinned] = values
        self.start = start = Point(problem, inside)
        self.units = np.r_[sizes, _row_units(start, sizes)]
        self.objective_unit = float(np.nan_to_num(abs(start.gradient * sizes).max())) or 1.0
        self.lower = np.r_[problem.lower, problem.constraint_lower] / self.units
        self.upper = np.r_[problem.upper, problem.constraint_upper] / self.units
        self.moves = self.lower < self.upper
        self.lower[pinned], self.upper[pinned] = -np.inf, np.inf
        has_lower, has_upper = self.moves & np.isfinite(self.lower), self.moves & np.isfinite(self.upper)
        self.owners = np.r_[np.flatnonzero(has_lower), np.flatnonzero(has_upper)]
        """The variable of each bound that has a barrier."""
        self.inwards = np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()])
        self.bounds = np.r_[self.lower[has_lower], self.upper[has_upper]]
        self.walls = self.bounds - self.inwards * _LEEWAY * np.maximum(abs(self.bounds), 1)
        self.pulls = _PULL * (has_lower != has_upper)[self.owners]

    def first_place(self) -> Place:
        values = np.r_[self.start.x, self.start.constraints] / self.units
        return Place(self, _inside(values, self.lower, self.upper))

    def by_variable(self, of_bounds: Vector) -> Vector:
        return np.bincount(self.owners, of_bounds, len(self.units)).astype(float)


@dataclass(frozen=True)
class Place:
    """Each value is computed when it is first needed."""

    barrier: BarrierProblem
    variables: Vector

    @cached_property
    def point(self) -> Point:
        problem, n = self.barrier.problem, self.barrier.unknowns
        return Point(problem, problem.clipped(self.variables[:n] * self.barrier.units[:n]))

    @cached_property
    def room(self) -> Vector:
        """To each bound."""
        return np.asarray(self.barrier.inwards * (self.variables[self.barrier.owners] - self.barrier.walls))

    @cached_property
    def residuals(self) -> Vector:
        n = self.barrier.unknowns
        return np.asarray(self.point.constraints / self.barrier.units[n:] - self.variables[n:])

    @cached_property
    def infeasibility(self) -> float:
        return float(abs(self.residuals).sum())

    @cached_property
    def _barrier_value(self) -> float:
        return float((self.barrier.pulls * self.room - np.log(self.room)).sum())

    def merit(self, weight: float) -> float:
        return self.point.objective / self.barrier.objective_unit + weight * self._barrier_value

    def slopes(self, multipliers: Vector, pressures: Vector) -> Vector:
        """Of the Lagrangian, with these multipliers of the equations and of the bounds."""
        barrier, n = self.barrier, self.barrier.unknowns
        of_unknowns = self.point.gradient / barrier.objective_unit
        if multipliers.any():
            of_unknowns = of_unknowns + self.point.jacobian.T @ (multipliers / barrier.units[n:])
        slopes = np.concatenate([of_unknowns * barrier.units[:n], -multipliers])
        return np.where(barrier.moves, slopes - barrier.by_variable(barrier.inwards * pressures), 0)

    def is_beside(self, move: Vector, distance: float) -> bool:
        """Whether a move is within a relative distance."""
        return bool((abs(move) <= distance * np.maximum(abs(self.variables), 1)).all())

    def central_pressures(self, weight: float) -> Vector:
        """Those with which `slopes` are the merit's."""
        return np.asarray(weight * (1 / self.room - self.barrier.pulls))


def _sizes(problem: Problem, x: Vector) -> Vector:
    """Powers of two, which keep a fixed unknown exact."""
    return np.asarray(np.exp2(np.rint(np.log2(magnitudes(problem, x)))))


def _pinned(point: Point) -> tuple[Indices, Vector]:
    """The unknowns that an equation fixes by itself, and their values. They get no barrier, being often on a bound."""
    problem, jacobian = point.problem, point.jacobian
    rows = np.flatnonzero((np.diff(jacobian.indptr) == 1) & (problem.constraint_lower == problem.constraint_upper))
    entries, targets, x = jacobian.indptr[rows], problem.constraint_lower[rows], point.x.copy()
    unknowns, slopes = jacobian.indices[entries], jacobian.data[entries]
    x[unknowns] += np.nan_to_num((targets - point.constraints[rows]) / slopes, posinf=0, neginf=0)
    moved = Point(problem, problem.clipped(x))
    is_met = abs(moved.constraints[rows] - targets) <= _LEEWAY * abs(slopes * point.x[unknowns])
    return unknowns[is_met], moved.x[unknowns[is_met]]


def _row_units(point: Point, sizes: Vector) -> Vector:
    """How far each constraint moves with one unknown; but no more than its bound, unless that is 0."""
    problem, moves = point.problem, np.zeros(len(point.constraints))
    entries = point.jacobian.tocoo()
    np.maximum.at(moves, entries.row, np.nan_to_num(abs(entries.data), posinf=0) * sizes[entries.col])
    bounds = np.minimum(abs(problem.constraint_lower), abs(problem.constraint_upper))
    return without_zeros(np.where(bounds > 0, np.clip(bounds, 1e-4 * moves, moves), moves))


def _inside(values: Vector, lower: Vector, upper: Vector) -> Vector:
    margin = _MARGIN * np.minimum(np.maximum(abs(np.clip(values, lower, upper)), 1), upper - lower)
    return np.clip(values, lower + margin, upper - margin)
