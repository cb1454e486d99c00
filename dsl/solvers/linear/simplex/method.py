"""The simplex method as a solver: its options, its steps, and what it reports."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.problems.interface import Indices, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.linear.infeasible_subset import narrow_conflict, rows_of_proof
from dsl.solvers.linear.scaling import is_finite
from dsl.solvers.linear.simplex.dual import Dual, suits_dual
from dsl.solvers.linear.simplex.pricing import PRICINGS, SteepestEdge
from dsl.solvers.linear.simplex.primal import Primal
from dsl.solvers.linear.simplex.ranging import ranging
from dsl.solvers.linear.simplex.standard_form import StandardForm, logical_basis, triangular_basis
from dsl.solvers.linear.simplex.tableau import tableau
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Ranging, Solver, Status, Stop, integer_unknown, nonlinear_part

_WIDEST_TABLEAU = 20  # unknowns and constraints together
_MOVES_IN_A_STEP = 100
_LARGEST_RANGED = 2 * 10**7  # entries of the tableau, which take about a second


@dataclass(frozen=True, kw_only=True)
class SimplexState(Iterate):
    walk: Dual | Primal
    """One object, which each step changes: it belongs to the latest state."""
    deadline: float


@dataclass(frozen=True, kw_only=True)
class Simplex(Solver[Problem, SimplexState]):
    """Dantzig's method. A small problem starts from the basis of slacks, and makes one pivot in each step.

    For a larger one, the dual method goes first where it needs no first phase.
    """

    name = "simplex"
    is_local = False

    max_iterations: int = 10**6
    pricing: str = field(default="steepest_edge", metadata={"choices": tuple(PRICINGS)})
    ranging: str = field(default="auto", metadata={"choices": ("auto", "always", "never")})
    """`auto` leaves it out where it would be slow."""

    def obstacle(self, problem: Problem) -> str:
        return nonlinear_part(problem) or integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> SimplexState | None:
        deadline, program = time.monotonic() + self.time_limit, LinearProblem.of(problem)
        if not is_finite(program):
            return None
        form = StandardForm(program)
        if not _is_small(form) and self.pricing == "steepest_edge" and form.rows and suits_dual(form):
            return _state(Dual(form), 0, deadline)
        basic = logical_basis(form) if _is_small(form) else triangular_basis(form)
        return _state(Primal(form, basic, PRICINGS[self.pricing]), 0, deadline)

    def step(self, problem: Problem, state: SimplexState) -> SimplexState:
        walk, before = state.walk, state.walk.iterations
        for _ in range(1 if _is_small(walk.form) else min(_MOVES_IN_A_STEP, self.max_iterations - before)):
            walk.advance()
        made = walk.iterations - before
        if isinstance(walk, Dual) and walk.is_done:
            walk = Primal(walk.form, walk.basis.variables, SteepestEdge, walk.values)
            walk.iterations = before + made
        return _state(walk, made, state.deadline)

    def terminate(self, problem: Problem, state: SimplexState) -> Stop | None:
        if isinstance(primal := state.walk, Dual):
            return None
        form = primal.form
        match primal.status:
            case Status.OPTIMAL:
                return Stop(ranging=self._ranging(problem, primal))
            case Status.UNBOUNDED:
                return Stop(Status.UNBOUNDED, ray=form.unscaled(primal.ray))
            case Status.INFEASIBLE:
                rows = rows_of_proof(primal.duals())
                return Stop(Status.INFEASIBLE, conflict=narrow_conflict(form.program, rows, _refute, state.deadline))
            case Status.FAILED:
                return Stop(
                    Status.FAILED, "the numbers span too many digits for `simplex` to be sure of an answer; try `highs`"
                )
        return None

    def describe(self, problem: Problem, state: SimplexState) -> str:
        return str(tableau(walk)) if isinstance(walk := state.walk, Primal) and _is_small(walk.form) else ""

    def _ranging(self, problem: Problem, primal: Primal) -> Ranging | None:
        form = primal.form
        if self.ranging == "never" or (self.ranging == "auto" and form.rows * len(form.cost) > _LARGEST_RANGED):
            return None
        # The matrices have each constraint's constant term moved into its bounds.
        ranges, constants = ranging(primal), Point(problem, np.zeros(form.unknowns)).constraints
        return replace(ranges, bounds=ranges.bounds + constants[:, np.newaxis])


def _is_small(form: StandardForm) -> bool:
    return len(form.cost) <= _WIDEST_TABLEAU


def _state(walk: Dual | Primal, iterations: int, deadline: float) -> SimplexState:
    form, program, values, multipliers = walk.form, walk.form.program, walk.values, None
    if isinstance(walk, Primal) and walk.status is None:
        values = walk.vertex()
    elif isinstance(walk, Primal) and walk.status is Status.OPTIMAL:
        multipliers = form.scaling.multipliers(walk.duals())
    x = np.clip(np.nan_to_num(form.unscaled(values)), program.lower, program.upper)
    return SimplexState(
        x=x,
        objective=program.objective(x),
        violation=Point(program, x).violation,
        multipliers=multipliers,
        iterations=iterations,
        walk=walk,
        deadline=deadline,
    )


def _refute(program: LinearProblem, deadline: float) -> Indices | None:
    form = StandardForm(program)
    primal = Primal(form, logical_basis(form), SteepestEdge)
    while primal.status is None and time.monotonic() < deadline:
        primal.advance()
    return rows_of_proof(primal.duals()) if primal.status is Status.INFEASIBLE else None
