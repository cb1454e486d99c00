"""This module implements the generalised reduced gradient method, with BFGS steps in the nonbasic variables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Indices, Mask, Problem, Vector
from dsl.solvers.constrained.grg.feasibility import is_on_constraints, reduce_violation, restore_constraints
from dsl.solvers.constrained.grg.tableau import SMALLEST_PIVOT, Tableau
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Solver, Status, Stop, integer_unknown

_MOST_VARIABLES = 2000
_FIRST_STEP = 0.5  # of a variable's size
_LONGEST_STEP = 10.0
_MOST_HALVINGS = 40
_SUFFICIENT_DECREASE = 1e-4
_PIVOTS_BEFORE_BLAND = 10


@dataclass(frozen=True)
class ReducedHessian:
    """A ReducedHessian is a BFGS estimate of the Hessian in the variables that were nonbasic when it was made."""

    variables: Indices
    matrix: Vector

    @staticmethod
    def guess(tableau: Tableau) -> ReducedHessian:
        """Returns a diagonal estimate with which the first step changes a variable by at most half its size."""
        units = tableau.units[tableau.nonbasic]
        steepest = abs(tableau.reduced_gradient * tableau.units * _can_improve(tableau)).max() or 1.0
        return ReducedHessian(tableau.nonbasic, np.diag(steepest / _FIRST_STEP / units**2))

    def in_basis_of(self, tableau: Tableau) -> Vector:
        """Returns the estimate in the nonbasic variables of another basis, so that a pivot loses nothing."""
        change = tableau.tangents[self.variables]
        return np.asarray(change.T @ self.matrix @ change)

    def updated(self, old: Tableau, new: Point) -> ReducedHessian:
        """Returns the estimate after a step, by BFGS with Powell's damping, which keeps it positive definite."""
        if (there := Tableau.at(new, old.basic)) is None:
            return self
        matrix = self.in_basis_of(old)
        step = (there.values - old.values)[old.nonbasic]
        change, expected = (there.reduced_gradient - old.reduced_gradient)[old.nonbasic], matrix @ step
        if not (curvature := step @ expected) > 0:
            return self
        if step @ change < 0.2 * curvature:
            change = expected + 0.8 * curvature / (curvature - step @ change) * (change - expected)
        matrix += np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
        return ReducedHessian(old.nonbasic, matrix)


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of the reduced gradient method holds the tableau at its iterate, and the reduced Hessian."""

    tableau: Tableau
    weights: Vector | None = None
    """The weights of the violations, while phase one lasts."""
    hessian: ReducedHessian | None = None
    stop: Stop | None = None

    @staticmethod
    def at(tableau: Tableau, hessian: ReducedHessian | None = None, weights: Vector | None = None) -> State:
        """Returns the state at a tableau's point, which ends phase one if that point meets the constraints."""
        point = tableau.point
        return State(
            x=point.x,
            objective=point.objective,
            violation=point.violation,
            multipliers=tableau.multipliers,
            tableau=tableau,
            weights=None if is_on_constraints(tableau) else weights,
            hessian=hessian,
        )


@dataclass(frozen=True, kw_only=True)
class ReducedGradient(Solver[Problem, State]):
    """The ReducedGradient solver solves the constraints for some basic variables, and moves the others by BFGS.

    It needs no Hessian. After phase one every iterate is feasible, so it suits a solve that may be cut short. It is
    local, its matrices are dense, and it is slow along sharply curved constraints.
    """

    name = "grg"

    tol: float = 1e-8

    def obstacle(self, problem: Problem) -> str:
        is_large = len(problem.names) + len(problem.constraint_names) > _MOST_VARIABLES
        return integer_unknown(problem) or f"more than {_MOST_VARIABLES} unknowns and constraints" * is_large

    def init(self, problem: Problem, x: Vector) -> State | None:
        if not (point := Point(problem, x)).is_finite:
            return None
        tableau = Tableau.of_slacks(point)
        return State.at(tableau, weights=1 / tableau.units[len(x) :])

    def step(self, problem: Problem, state: State) -> State:
        """Takes a step of phase one, or else a quasi-Newton step along the constraints."""
        if state.weights is not None:
            return _phase_one_step(state, state.weights)
        hessian = state.hessian or ReducedHessian.guess(state.tableau)
        tableau, direction = _feasible_direction(state.tableau.with_stable_basis(), hessian)
        if direction is not None and not tableau.point.has_converged(tableau.multipliers, self.tol):
            if problem.structure.is_linear and _step_to_bound(tableau, direction) == np.inf:
                return replace(state, stop=Stop(Status.UNBOUNDED, ray=direction[: len(state.x)]))
            if found := _line_search(tableau, direction):
                return State.at(found, hessian.updated(tableau, found.point))
        # What was learnt of the curvature may be at fault, so only a failure without it is final.
        return replace(State.at(tableau), stop=None if state.hessian else Stop())

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        tableau = state.tableau
        return Stop() if tableau.point.has_converged(tableau.multipliers, self.tol) else state.stop

    def describe(self, problem: Problem, state: State) -> str:
        if state.weights is not None:
            return "looking for a feasible point"
        tableau, names = state.tableau, [*problem.names, *problem.constraint_names]
        gradient = tableau.reduced_gradient * (-1 if problem.maximizes else 1) + 0.0
        return "reduced gradient: " + ", ".join(f"{names[i]} {gradient[i]:.7g}" for i in tableau.nonbasic[:8])


def _phase_one_step(state: State, weights: Vector) -> State:
    point = state.tableau.point
    if closer := reduce_violation(point, weights):
        return State.at(Tableau.of_slacks(closer), weights=weights)
    if point.is_feasible:
        return replace(state, weights=None)
    # Weights from a distant start can hide a constraint that is still far from holding.
    if closer := reduce_violation(point, weights := 1 / state.tableau.units[len(point.x) :]):
        return State.at(Tableau.of_slacks(closer), weights=weights)
    return replace(state, stop=Stop(Status.INFEASIBLE))


def _can_improve(tableau: Tableau) -> Mask:
    gradient = tableau.reduced_gradient * tableau.units
    noise = 1e-14 * abs(tableau.point.gradient * tableau.point.sizes).max()
    return np.asarray(((gradient > noise) & ~tableau.at_lower) | ((gradient < -noise) & ~tableau.at_upper))


def _is_blocked(tableau: Tableau, direction: Vector) -> Mask:
    moves = direction / tableau.units
    least = SMALLEST_PIVOT * abs(moves[tableau.nonbasic]).sum() * np.isin(np.arange(len(moves)), tableau.basic)
    return np.asarray((tableau.at_lower & (moves < -least)) | (tableau.at_upper & (moves > least)))


def _feasible_direction(tableau: Tableau, hessian: ReducedHessian) -> tuple[Tableau, Vector | None]:
    """Returns a basis and a descent direction that no bound blocks, by pivoting out the variables that do."""
    for pivots in range(_PIVOTS_BEFORE_BLAND + 20 * len(tableau.units)):
        if not (can_improve := _can_improve(tableau)).any():
            break
        gradient = abs(tableau.reduced_gradient * tableau.units)
        # Leaving a bound while the others still have more to gain would zigzag.
        moving = tableau.is_superbasic | (can_improve & (gradient >= 0.5 * gradient[can_improve].max()))
        if pivots >= _PIVOTS_BEFORE_BLAND + len(
            tableau.basic
        ):  # the first to enter and the first to leave cannot cycle
            moving = np.arange(len(moving)) == can_improve.argmax()
        direction = _quasi_newton(tableau, hessian, moving)
        if not (is_blocked := _is_blocked(tableau, direction)).any():
            return tableau, direction
        row, entering = int((tableau.basic == is_blocked.argmax()).argmax()), direction != 0
        entering[tableau.basic] = False
        if (pivoted := tableau.pivoted_out(row, entering)) is None:
            break
        tableau = pivoted
    return tableau, None


def _quasi_newton(tableau: Tableau, hessian: ReducedHessian, moving: Mask) -> Vector:
    """Returns the quasi-Newton step in all variables, in which no nonbasic variable leaves its bounds."""
    nonbasic, units = tableau.nonbasic, tableau.units[tableau.nonbasic]
    matrix, gradient = hessian.in_basis_of(tableau) * np.outer(units, units), tableau.reduced_gradient[nonbasic] * units
    is_free = moving[nonbasic]
    while True:
        block, step = matrix[np.ix_(is_free, is_free)], np.zeros(len(nonbasic))
        # Rounding can leave the estimate singular.
        step[is_free] = -np.linalg.solve(block + np.diag(1e-14 * abs(block.diagonal()) + 1e-300), gradient[is_free])
        direction = tableau.tangents @ (step * units)
        if not (is_held := _is_blocked(tableau, direction)[nonbasic]).any():
            return direction
        is_free &= ~is_held


def _step_to_bound(tableau: Tableau, direction: Vector) -> float:
    """Returns the multiple of a direction at which the first variable reaches a bound, to first order."""
    moves = abs(direction / tableau.units)
    is_moving = (moves > 1e-13 * moves.max()) & ~np.where(direction > 0, tableau.at_upper, tableau.at_lower)
    gaps = np.where(direction > 0, tableau.upper, tableau.lower) - tableau.values
    return float((gaps[is_moving] / direction[is_moving]).min(initial=np.inf))


def _line_search(tableau: Tableau, direction: Vector) -> Tableau | None:
    """Returns the tableau at a lower feasible point, by Armijo's rule with the constraints restored at each trial."""
    point, slope = tableau.point, tableau.reduced_gradient @ direction
    if not slope < 0:
        return None
    start = np.where(tableau.at_lower, tableau.lower, np.where(tableau.at_upper, tableau.upper, tableau.values))
    reach, length = abs(direction / tableau.units).max(), _step_to_bound(tableau, direction)
    if not point.problem.structure.is_linear:
        length = min(length, 1.0, _LONGEST_STEP / reach)
    noise = 1e-12 * (abs(point.objective) + abs(point.gradient) @ abs(point.x))
    for _ in range(_MOST_HALVINGS):
        if length * reach < 1e-15:
            break
        if trial := restore_constraints(tableau, start + length * direction):
            gain = point.objective - trial.point.objective
            if gain > max(-_SUFFICIENT_DECREASE * length * slope, noise):
                return trial
            # Where rounding hides the gain, progress shows in the slope or in a bound that is reached.
            is_flatter = abs(trial.reduced_gradient @ direction) < -0.9 * slope
            if abs(gain) <= noise and (is_flatter or trial.is_superbasic.sum() < tableau.is_superbasic.sum()):
                return trial
        length /= 2
    return None
