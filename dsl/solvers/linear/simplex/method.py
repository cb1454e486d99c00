"""This module presents the simplex method as a `Solver`, with its options, its steps and its reports."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.problems.interface import Indices, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.linear.infeasible_subset import irreducible_infeasible_subset, rows_of_certificate
from dsl.solvers.linear.scaling import has_finite_data
from dsl.solvers.linear.simplex.dual import DualSimplex, has_dual_feasible_start
from dsl.solvers.linear.simplex.pricing import PRICINGS, SteepestEdge
from dsl.solvers.linear.simplex.primal import PrimalSimplex
from dsl.solvers.linear.simplex.ranging import ranging
from dsl.solvers.linear.simplex.standard_form import StandardForm, crash_basis, slack_basis
from dsl.solvers.linear.simplex.tableau import tableau
from dsl.solvers.optimality import Point
from dsl.solvers.solver import Iterate, Ranging, Solver, Status, Stop, integer_unknown, nonlinear_part

_WIDEST_TABLEAU = 20  # unknowns and constraints together
_PIVOTS_IN_A_STEP = 100
_LARGEST_RANGED = 2 * 10**7  # entries of the tableau, which take about a second


@dataclass(frozen=True, kw_only=True)
class SimplexState(Iterate):
    """A SimplexState holds the primal or dual simplex method that is under way."""

    simplex: DualSimplex | PrimalSimplex
    """Each step changes this one object, so it is valid only in the latest state."""
    deadline: float


@dataclass(frozen=True, kw_only=True)
class Simplex(Solver[Problem, SimplexState]):
    """The Simplex solver applies Dantzig's simplex method to a linear program.

    A small program starts from the slack basis, and makes one pivot in each step. For a larger one, the dual method
    goes first if its start is dual feasible.
    """

    name = "simplex"
    is_local = False

    max_iterations: int = 10**6
    pricing: str = field(default="steepest_edge", metadata={"choices": tuple(PRICINGS)})
    ranging: str = field(default="auto", metadata={"choices": ("auto", "always", "never")})
    """When to compute the ranges of costs and bounds. `auto` leaves them out where that would be slow."""

    def obstacle(self, problem: Problem) -> str:
        return nonlinear_part(problem) or integer_unknown(problem)

    def init(self, problem: Problem, x: Vector) -> SimplexState | None:
        deadline, program = time.monotonic() + self.time_limit, LinearProblem.of(problem)
        if not has_finite_data(program):
            return None
        form = StandardForm(program)
        if not _is_small(form) and self.pricing == "steepest_edge" and form.rows and has_dual_feasible_start(form):
            return _state(DualSimplex(form), 0, deadline)
        basic = slack_basis(form) if _is_small(form) else crash_basis(form)
        return _state(PrimalSimplex(form, basic, PRICINGS[self.pricing]), 0, deadline)

    def step(self, problem: Problem, state: SimplexState) -> SimplexState:
        simplex, before = state.simplex, state.simplex.iterations
        for _ in range(1 if _is_small(simplex.form) else min(_PIVOTS_IN_A_STEP, self.max_iterations - before)):
            simplex.advance()
        made = simplex.iterations - before
        if isinstance(simplex, DualSimplex) and simplex.is_done:
            simplex = PrimalSimplex(simplex.form, simplex.basis.variables, SteepestEdge, simplex.values)
            simplex.iterations = before + made
        return _state(simplex, made, state.deadline)

    def terminate(self, problem: Problem, state: SimplexState) -> Stop | None:
        if isinstance(primal := state.simplex, DualSimplex):
            return None
        form = primal.form
        match primal.status:
            case Status.OPTIMAL:
                return Stop(ranging=self._ranging(problem, primal))
            case Status.UNBOUNDED:
                return Stop(Status.UNBOUNDED, ray=form.unscaled(primal.ray))
            case Status.INFEASIBLE:
                rows = rows_of_certificate(primal.duals())
                conflict = irreducible_infeasible_subset(form.program, rows, _prove_infeasible, state.deadline)
                return Stop(Status.INFEASIBLE, conflict=conflict)
            case Status.FAILED:
                return Stop(
                    Status.FAILED, "the numbers span too many digits for `simplex` to be sure of an answer; try `highs`"
                )
        return None

    def describe(self, problem: Problem, state: SimplexState) -> str:
        simplex = state.simplex
        return str(tableau(simplex)) if isinstance(simplex, PrimalSimplex) and _is_small(simplex.form) else ""

    def _ranging(self, problem: Problem, primal: PrimalSimplex) -> Ranging | None:
        form = primal.form
        if self.ranging == "never" or (self.ranging == "auto" and form.rows * len(form.cost) > _LARGEST_RANGED):
            return None
        # The matrices have each constraint's constant term moved into its bounds.
        ranges, constants = ranging(primal), Point(problem, np.zeros(form.unknowns)).constraints
        return replace(ranges, bounds=ranges.bounds + constants[:, np.newaxis])


def _is_small(form: StandardForm) -> bool:
    return len(form.cost) <= _WIDEST_TABLEAU


def _state(simplex: DualSimplex | PrimalSimplex, iterations: int, deadline: float) -> SimplexState:
    form, program, values, multipliers = simplex.form, simplex.form.program, simplex.values, None
    if isinstance(simplex, PrimalSimplex) and simplex.status is None:
        values = simplex.vertex()
    elif isinstance(simplex, PrimalSimplex) and simplex.status is Status.OPTIMAL:
        multipliers = form.scaling.multipliers(simplex.duals())
    x = np.clip(np.nan_to_num(form.unscaled(values)), program.lower, program.upper)
    return SimplexState(
        x=x,
        objective=program.objective(x),
        violation=Point(program, x).violation,
        multipliers=multipliers,
        iterations=iterations,
        simplex=simplex,
        deadline=deadline,
    )


def _prove_infeasible(program: LinearProblem, deadline: float) -> Indices | None:
    form = StandardForm(program)
    primal = PrimalSimplex(form, slack_basis(form), SteepestEdge)
    while primal.status is None and time.monotonic() < deadline:
        primal.advance()
    return rows_of_certificate(primal.duals()) if primal.status is Status.INFEASIBLE else None
