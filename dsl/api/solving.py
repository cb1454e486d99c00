"""From a request to an `Outcome`, and from that to what a user is told of the constraints."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsl.api.result import Answer, ConstraintRow
from dsl.ir.settings import bad_setting
from dsl.ir.system import SolverChoice
from dsl.runtime.problem import LeastSquares, Problem
from dsl.solvers import loop
from dsl.solvers.default import default_solvers, run_in_turn
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.registry import AnySolver, check_can_take, make_solver
from dsl.solvers.verdict import Outcome


@dataclass(frozen=True)
class Request:
    solver: str | None = None
    options: Mapping[str, object] | None = None
    seed: int = 0
    trace: loop.Observer | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.options or {}, Mapping):
            raise bad_setting("`options` must be a mapping", 'write `options={"max_iterations": 100}`')
        if not (self.trace is None or callable(self.trace)):
            raise bad_setting("`trace` must be a function", "try `trace=print`")

    def solvers(self, problem: Problem, written: SolverChoice | None) -> list[AnySolver]:
        """The file's options hold unless another solver is named."""
        options = dict(self.options or {})
        if written and self.solver in (None, written.name):
            make_solver(written.name, written.options, written.span)
            names, options = [written.name], {**written.options, **options}
        else:
            names = [self.solver] if self.solver else default_solvers(problem)
        solvers = [self._made(names[0], options)]
        # A fallback is left out if the options were meant for the first alone.
        return solvers + [self._made(name, options) for name in names[1:] if options.keys() <= _options_of(name)]

    def _made(self, name: str, options: Mapping[str, object]) -> AnySolver:
        return make_solver(name, {"seed": self.seed, **options} if "seed" in _options_of(name) else options)

    def run(self, problem: Problem, written: SolverChoice | None = None) -> Outcome:
        solvers, sign = self.solvers(problem, written), -1 if problem.maximizes else 1
        check_can_take(solvers[0], problem)

        def observe(step: loop.Step) -> None:
            assert self.trace is not None
            self.trace(replace(step, objective=sign * step.objective))

        return run_in_turn(solvers, problem, observe if self.trace else None)


def _options_of(name: str) -> set[str]:
    return {field.name for field in dataclasses.fields(make_solver(name, {}))}


def answer_of(problem: Problem, outcome: Outcome) -> Answer:
    """In the user's sense: a maximum is positive again, and so is the dual of what limits it."""
    sign, point, multipliers = -1 if problem.maximizes else 1, Point(problem, outcome.x), outcome.multipliers
    constraints: dict[str, ConstraintRow] = {}
    duals: dict[str, float] = {}
    reduced_costs: dict[str, float] = {}
    with np.errstate(all="ignore"):
        if names := problem.constraint_names:
            is_active = np.logical_or(*point.active_constraints) & (point.scaled_violations <= TOLERANCE)
            columns = (point.constraints, problem.constraint_lower, problem.constraint_upper, is_active)
            constraints = dict(zip(names, map(ConstraintRow, *(x.tolist() for x in columns)), strict=True))
        if multipliers is not None and names:
            duals = dict(zip(names, (0.0 - sign * multipliers).tolist(), strict=True))
        if multipliers is not None and problem.structure.is_linear:
            slopes = point.slopes(multipliers)
            reduced_costs = dict(
                zip(problem.names, (sign * (slopes - point.unopposed(slopes)) + 0.0).tolist(), strict=True)
            )
    ranging = {}
    if outcome.ranging:
        ranging = {
            "costs": dict(zip(problem.names, map(tuple, np.sort(sign * outcome.ranging.costs).tolist()), strict=True)),
            "bounds": dict(zip(names, map(tuple, outcome.ranging.bounds.tolist()), strict=True)),
        }
    objective = sign * outcome.objective + 0.0
    return Answer(
        outcome.status,
        outcome.solver,
        objective,
        outcome.iterations,
        outcome.message,
        constraints,
        duals,
        reduced_costs,
        ranging,
    )


def facts(problem: Problem, written: SolverChoice | None) -> dict[str, Any]:
    """For `dslc check`."""
    kind = problem.structure.name
    if isinstance(problem, LeastSquares):
        kind = "likelihood" if problem.is_likelihood else "least squares"
    if written:
        check_can_take(make_solver(written.name, written.options, written.span), problem)
    return {
        "unknowns": len(problem.names),
        "constraints": len(problem.constraint_names),
        "class": f"mixed-integer {kind}" if problem.integer.any() else kind,
        "solver": written.name if written else default_solvers(problem)[0],
    }
