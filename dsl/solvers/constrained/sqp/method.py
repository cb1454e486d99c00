"""Sequential quadratic programming."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsl.problems.interface import Mask, Problem, Vector
from dsl.solvers.constrained.damped_bfgs import Curvature, first_curvature
from dsl.solvers.constrained.sqp.subproblem import Solution, Subproblem
from dsl.solvers.optimality import Point, excess
from dsl.solvers.solver import Iterate, Solver, Stop, integer_unknown

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-10
_FIRST_RADIUS = 10.0
_PRICES = tuple(10.0**power for power in range(1, 9))  # of a broken constraint, beside an objective of size 1
_FADING = 0.2
_STRAIN = 1e3
_LARGEST_DENSE = 3000
_MOST_IDLE_STEPS, _MOST_STRAINED_STEPS = 5, 15


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    multipliers: Vector
    point: Point
    fading: Vector
    """What remains of the multipliers that slack constraints have had."""
    held: Mask
    weights: Vector
    """Of the constraints in the merit function."""
    radius: float
    """The longest step, in units of the unknowns' sizes."""
    curvature: Curvature | None = None
    idle_steps: int = 0
    """In a row, which gained nothing that rounding could not explain."""
    least_violation: float = np.inf
    strained_steps: int = 0
    """Since the violation last fell: those with multipliers so large that the constraints seem to conflict."""


@dataclass(frozen=True, kw_only=True)
class Sqp(Solver[Problem, State]):
    """Newton's method for constrained problems, with exact sparse Hessians made convex.

    It suits any smooth problem, and needs few iterations. Steps are judged by the ℓ₁ merit function, with a
    second-order correction for curved constraints. Where the linearised constraints cannot be met, they are broken
    at a price. It is local, and slow or stuck at a kink. Where a Hessian would need runs, BFGS estimates it.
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
        return replace(state, curvature=first_curvature(point))

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        is_stalled = state.idle_steps >= _MOST_IDLE_STEPS or state.strained_steps >= _MOST_STRAINED_STEPS
        return Stop() if is_stalled or state.point.has_converged(state.multipliers, self.tol) else None

    def step(self, problem: Problem, state: State) -> State:
        point = state.point
        subproblem = Subproblem(point, _hessian(state), state.multipliers, state.held, state.radius)
        solution, prices = _direction(subproblem, state.weights)
        if solution is None:
            return _idle(state, state.multipliers, state.radius / 10)
        needed = 1.1 * abs(solution.multipliers)
        weights = np.maximum(needed, (state.weights + needed) / 2) if prices is None else prices
        found = _line_search(subproblem, solution, prices, weights)
        length = abs(solution.step / point.sizes).max()
        if found is None:
            return _idle(state, solution.estimates, min(state.radius, length) / 10)
        new, fraction, has_gained = found
        radius = max(state.radius, 4 * length) if fraction == 1 else 4 * fraction * length
        former, is_active = state.multipliers + state.fading, solution.estimates != 0
        blended = np.where(
            former * solution.estimates > 0, former + fraction * (solution.estimates - former), solution.estimates
        )
        multipliers = np.where(is_active, blended, 0)
        pull = max(abs(point.gradient) @ point.sizes, subproblem.objective_size)
        is_strained = prices is not None or (needed * subproblem.row_sizes > _STRAIN * pull).any()
        is_closer = new.violation < 0.9 * state.least_violation or new.is_feasible
        return replace(
            _state(new, multipliers, solution.held, weights, radius),
            fading=np.where(is_active, 0, _FADING * former),
            curvature=state.curvature and state.curvature.after(point, new, solution.estimates),
            idle_steps=0 if has_gained else state.idle_steps + 1,
            least_violation=new.violation if is_closer else state.least_violation,
            strained_steps=0 if is_closer else state.strained_steps + bool(is_strained),
        )


def _state(point: Point, multipliers: Vector, held: Mask, weights: Vector, radius: float) -> State:
    return State(
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=multipliers,
        point=point,
        fading=np.zeros(len(multipliers)),
        held=held,
        weights=weights,
        radius=radius,
    )


def _hessian(state: State) -> sparse.csr_array:
    if state.curvature:
        return sparse.csr_array(state.curvature.matrix())
    # A constraint that has just gone slack still bends the step, which would otherwise run through it.
    return state.point.problem.hessian(state.x, state.multipliers + state.fading)


def _idle(state: State, multipliers: Vector, radius: float) -> State:
    return replace(state, multipliers=multipliers, radius=max(radius, 1e-12), idle_steps=state.idle_steps + 1)


def _linear_excess(point: Point, step: Vector) -> Vector:
    return abs(excess(point.problem, point.constraints + point.jacobian @ step))


def _direction(subproblem: Subproblem, weights: Vector) -> tuple[Solution | None, Vector | None]:
    """The step, and the prices at which it breaks the linearised constraints if it has to.

    They start near the `weights` so far, and rise until it gains a tenth of the feasibility that a step could.
    """
    point = subproblem.point
    unit = subproblem.objective_size / subproblem.row_sizes
    exact = subproblem.solve(point.constraints)
    if exact is None and subproblem.radius < _FIRST_RADIUS:  # a short radius is no reason to give up on them
        subproblem.radius = _FIRST_RADIUS
        exact = subproblem.solve(point.constraints)
    if not len(unit) or (exact and (abs(exact.multipliers) <= _PRICES[-1] * unit).all()):
        return exact, None

    def gain(solution: Solution | None) -> float:
        return (
            float((abs(point.excess) - _linear_excess(point, solution.step)) @ (1 / subproblem.row_sizes))
            if solution
            else -np.inf
        )

    wanted = 0.1 * gain(subproblem.solve(point.constraints, unit, objective=False)) - 1e-10
    best: tuple[Solution | None, Vector | None] = (exact, None)
    usual = (weights / unit).max() / 2
    for price in (price for price in _PRICES if price >= min(usual, _PRICES[-1])):
        if solution := subproblem.solve(point.constraints, price * unit):
            best = solution, price * unit
            if gain(solution) >= wanted:
                break
    return best


def _line_search(
    subproblem: Subproblem, solution: Solution, prices: Vector | None, weights: Vector
) -> tuple[Point, float, bool] | None:
    """The new point, the fraction of the step that it took, and whether it gained more than rounding."""
    point, problem = subproblem.point, subproblem.point.problem

    def merit(at: Point) -> float:
        return at.objective + float(weights @ abs(at.excess))

    def moved(step: Vector) -> Point:
        return Point(problem, problem.clipped(point.x + step))

    start = merit(point)
    slope = point.gradient @ solution.step + weights @ (_linear_excess(point, solution.step) - abs(point.excess))
    terms = (
        abs(point.objective) + abs(point.gradient) @ abs(point.x) + weights @ (point.absolute_jacobian @ abs(point.x))
    )
    noise = 1e-14 * terms

    def is_acceptable(trial: Point, fraction: float) -> bool:
        return (
            merit(trial) <= start + _SUFFICIENT_DECREASE * fraction * min(float(slope), 0) + noise and trial.is_finite
        )

    trial, fraction, bend = moved(solution.step), 1.0, np.zeros(len(point.x))
    if not is_acceptable(trial, 1) and len(weights) and np.isfinite(trial.constraints).all():
        # A good step can raise the merit just because the constraints curve. Searching along an arc allows for that.
        corrected = subproblem.solve(trial.constraints - point.jacobian @ solution.step, prices)
        if (
            corrected
            and abs((corrected.step - solution.step) / point.sizes).max() <= abs(solution.step / point.sizes).max()
        ):
            bend = corrected.step - solution.step
            trial = moved(corrected.step)
    while not is_acceptable(trial, fraction):
        if (fraction := fraction / 2) < _SHORTEST_STEP:
            return None
        trial = moved(fraction * solution.step + fraction**2 * bend)
    return trial, fraction, start - merit(trial) > 10 * noise
