"""This module implements sequential quadratic programming, with a line search and an elastic mode."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsl.problems.interface import Mask, Problem, Vector
from dsl.solvers.constrained.damped_bfgs import DampedBfgs, initial_bfgs
from dsl.solvers.constrained.sqp.subproblem import Subproblem, SubproblemSolution
from dsl.solvers.optimality import Point, excess
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-10
_FIRST_RADIUS = 10.0
_PENALTIES = tuple(10.0**power for power in range(1, 9))  # of the elastic mode, beside an objective of size 1
_DECAY = 0.2
_CONFLICT_RATIO = 1e3
_LARGEST_DENSE = 3000
_MOST_STALLED_STEPS, _MOST_CONFLICTING_STEPS = 5, 15


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of SQP holds the multipliers, the merit function's weights, and a bound on the next step."""

    multipliers: Vector
    point: Point
    decaying_multipliers: Vector
    """What remains of the earlier multipliers of constraints that have become inactive."""
    active_bounds: Mask
    """The unknowns that the last subproblem left on a bound."""
    weights: Vector
    """The weights of the constraints in the merit function."""
    radius: float
    """The longest step, in units of the unknowns' sizes."""
    bfgs: DampedBfgs | None = None
    stalled_steps: int = 0
    """The number of steps in a row that gained nothing that rounding could not explain."""
    least_violation: float = np.inf
    conflicting_steps: int = 0
    """The number of steps, since the violation last fell, in which the constraints seemed to conflict."""


@dataclass(frozen=True, kw_only=True)
class Sqp(Solver[Problem, State]):
    """The Sqp solver takes each step by solving a quadratic program, with the exact sparse Hessian made convex.

    It suits any smooth problem, and needs few iterations. Steps are judged by the ℓ₁ merit function, with a
    second-order correction for curved constraints. Where the linearised constraints cannot be met, their violation is
    penalised. It is local, and slow or stuck at a kink. Where a Hessian would need runs, BFGS estimates it.
    """

    name = "sqp"
    is_second_order = True

    tol: float = 1e-9
    max_iterations: int = 1000

    def obstacle(self, problem: Problem) -> str:
        if problem.structure.needs_runs and len(problem.names) > _LARGEST_DENSE:
            return f"more than {_LARGEST_DENSE:,} unknowns that act through a run"
        return integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> State | None:
        point = Point(problem, x)
        if not point.is_finite:
            return None
        zeros = np.zeros(len(point.constraints))
        state = _state(point, zeros, np.zeros(len(x), bool), zeros, _FIRST_RADIUS)
        return replace(state, bfgs=initial_bfgs(point))

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        is_stalled = state.stalled_steps >= _MOST_STALLED_STEPS or state.conflicting_steps >= _MOST_CONFLICTING_STEPS
        return Stop() if is_stalled or state.point.has_converged(state.multipliers, self.tol) else None

    def step(self, problem: Problem, state: State) -> State:
        point = state.point
        subproblem = Subproblem(point, _hessian(state), state.multipliers, state.active_bounds, state.radius)
        solution, penalties = _direction(subproblem, state.weights)
        if solution is None:
            return _stalled(state, state.multipliers, state.radius / 10)
        needed = 1.1 * abs(solution.multipliers)
        weights = np.maximum(needed, (state.weights + needed) / 2) if penalties is None else penalties
        found = _line_search(subproblem, solution, penalties, weights)
        length = abs(solution.step / point.sizes).max()
        if found is None:
            return _stalled(state, solution.estimates, min(state.radius, length) / 10)
        new, fraction, has_decreased = found
        radius = max(state.radius, 4 * length) if fraction == 1 else 4 * fraction * length
        former, is_active = state.multipliers + state.decaying_multipliers, solution.estimates != 0
        blended = np.where(
            former * solution.estimates > 0, former + fraction * (solution.estimates - former), solution.estimates
        )
        multipliers = np.where(is_active, blended, 0)
        gradient_size = max(abs(point.gradient) @ point.sizes, subproblem.objective_size)
        has_huge_multipliers = (needed * subproblem.row_sizes > _CONFLICT_RATIO * gradient_size).any()
        seems_conflicting = penalties is not None or has_huge_multipliers
        is_closer = new.violation < 0.9 * state.least_violation or new.is_feasible
        return replace(
            _state(new, multipliers, solution.active_bounds, weights, radius),
            decaying_multipliers=np.where(is_active, 0, _DECAY * former),
            bfgs=state.bfgs and state.bfgs.after(point, new, solution.estimates),
            stalled_steps=0 if has_decreased else state.stalled_steps + 1,
            least_violation=new.violation if is_closer else state.least_violation,
            conflicting_steps=0 if is_closer else state.conflicting_steps + bool(seems_conflicting),
        )


def _state(point: Point, multipliers: Vector, active_bounds: Mask, weights: Vector, radius: float) -> State:
    return State(
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=multipliers,
        point=point,
        decaying_multipliers=np.zeros(len(multipliers)),
        active_bounds=active_bounds,
        weights=weights,
        radius=radius,
    )


def _hessian(state: State) -> sparse.csr_array:
    if state.bfgs:
        return sparse.csr_array(state.bfgs.matrix())
    # A constraint that has just become inactive still adds its curvature, or the step would run through it.
    return state.point.problem.hessian(state.x, state.multipliers + state.decaying_multipliers)


def _stalled(state: State, multipliers: Vector, radius: float) -> State:
    return replace(state, multipliers=multipliers, radius=max(radius, 1e-12), stalled_steps=state.stalled_steps + 1)


def _linearised_violations(point: Point, step: Vector) -> Vector:
    return abs(excess(point.problem, point.constraints + point.jacobian @ step))


def _direction(subproblem: Subproblem, weights: Vector) -> tuple[SubproblemSolution | None, Vector | None]:
    """Returns the subproblem's solution, and the penalties of the elastic mode if that was needed.

    The penalties start near the `weights` so far, and rise until the step removes a tenth of the violation that any
    step could.
    """
    point = subproblem.point
    unit = subproblem.objective_size / subproblem.row_sizes
    exact = subproblem.solve(point.constraints)
    if exact is None and subproblem.radius < _FIRST_RADIUS:  # a short radius is no reason to give up on them
        subproblem.radius = _FIRST_RADIUS
        exact = subproblem.solve(point.constraints)
    if not len(unit) or (exact and (abs(exact.multipliers) <= _PENALTIES[-1] * unit).all()):
        return exact, None

    def violation_decrease(solution: SubproblemSolution | None) -> float:
        if solution is None:
            return -np.inf
        return float((abs(point.excess) - _linearised_violations(point, solution.step)) @ (1 / subproblem.row_sizes))

    wanted = 0.1 * violation_decrease(subproblem.solve(point.constraints, unit, objective=False)) - 1e-10
    best: tuple[SubproblemSolution | None, Vector | None] = (exact, None)
    usual = (weights / unit).max() / 2
    for penalty in (penalty for penalty in _PENALTIES if penalty >= min(usual, _PENALTIES[-1])):
        if solution := subproblem.solve(point.constraints, penalty * unit):
            best = solution, penalty * unit
            if violation_decrease(solution) >= wanted:
                break
    return best


def _line_search(
    subproblem: Subproblem, solution: SubproblemSolution, penalties: Vector | None, weights: Vector
) -> tuple[Point, float, bool] | None:
    """Returns the new point, the fraction of the step taken, and whether the merit fell by more than rounding."""
    point, problem = subproblem.point, subproblem.point.problem

    def merit(at: Point) -> float:
        return at.objective + float(weights @ abs(at.excess))

    def moved(step: Vector) -> Point:
        return Point(problem, problem.clipped(point.x + step))

    start = merit(point)
    violation_change = _linearised_violations(point, solution.step) - abs(point.excess)
    slope = point.gradient @ solution.step + weights @ violation_change
    terms = (
        abs(point.objective) + abs(point.gradient) @ abs(point.x) + weights @ (point.absolute_jacobian @ abs(point.x))
    )
    noise = 1e-14 * terms

    def is_acceptable(trial: Point, fraction: float) -> bool:
        return (
            merit(trial) <= start + _SUFFICIENT_DECREASE * fraction * min(float(slope), 0) + noise and trial.is_finite
        )

    trial, fraction, correction = moved(solution.step), 1.0, np.zeros(len(point.x))
    if not is_acceptable(trial, 1) and len(weights) and np.isfinite(trial.constraints).all():
        # A good step can raise the merit just because the constraints curve (the Maratos effect). A search along the
        # arc of a second-order correction allows for that.
        corrected = subproblem.solve(trial.constraints - point.jacobian @ solution.step, penalties)
        if (
            corrected
            and abs((corrected.step - solution.step) / point.sizes).max() <= abs(solution.step / point.sizes).max()
        ):
            correction = corrected.step - solution.step
            trial = moved(corrected.step)
    while not is_acceptable(trial, fraction):
        if (fraction := fraction / 2) < _SHORTEST_STEP:
            return None
        trial = moved(fraction * solution.step + fraction**2 * correction)
    return trial, fraction, start - merit(trial) > 10 * noise
