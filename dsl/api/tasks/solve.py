"""From a request to a `Problem`, or to the `Result` of solving or fitting it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsl.api.results.fit_statistics import Estimation
from dsl.api.results.outputs import Outputs
from dsl.api.results.solution import Result
from dsl.api.tasks import solver_request
from dsl.api.tasks.simulate import time_label
from dsl.api.tasks.solution_warnings import solution_warnings
from dsl.api.tasks.solved_model import Replay
from dsl.diagnostics import Code, count, error
from dsl.estimation.estimates import Estimates
from dsl.estimation.profiles import profile
from dsl.estimation.standard_errors import estimates_at
from dsl.ir.indices import Array, Reals
from dsl.ir.methods import Integration
from dsl.ir.settings import named_symbol
from dsl.ir.system import Kind, SolverChoice, Symbol, System
from dsl.problems.compiled import CompiledProblem
from dsl.problems.dynamic import RunProblem
from dsl.problems.least_squares import CompiledFit
from dsl.report.values import FittedSeries
from dsl.runtime.instance import Instance
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Workers

Option = TypeVar("Option")

_INIT = "init"
_MOST_LANDMARKS = 32


def unchecked_problem(instance: Instance, integration: Integration) -> CompiledProblem:
    equations = instance.system.equations
    return (CompiledFit if equations.fit else RunProblem if equations.samples else CompiledProblem)(
        instance, integration
    )


def problem_of(instance: Instance, integration: Integration) -> CompiledProblem:
    system = instance.system
    if not any(array.size for array in system.equations.unknowns):
        hint = "declare what is to be found with `var` instead of `param`, as in `var beta in [0, 5]`"
        raise error(Code.WRONG_TASK, "this model has no unknowns", hint=hint)
    return unchecked_problem(instance, integration)


def optimise(
    instance: Instance,
    request: solver_request.Request,
    integration: Integration,
    workers: Workers[CompiledProblem, Any] | None,
) -> Result:
    system, problem = instance.system, problem_of(instance, integration)
    problem, warnings = _started(instance, problem, request)
    if request.options:
        request = replace(request, options=_without_init(request.options))
    outcome = request.run(problem.spread_over(workers), written_solver(system), partial(_landmarks, system))
    if outcome.path_instants is not None:
        problem = problem.with_path_instants(outcome.path_instants)
    warnings = [*(note.summary for note in instance.warnings), *warnings, *outcome.notes]
    estimation = None
    if isinstance(problem, CompiledFit):
        if outcome.status is Status.OPTIMAL:
            estimates, doubts = estimates_at(problem, outcome.x, outcome.multipliers)
        else:  # a standard error describes a minimum, and would flatter any other point
            estimates, doubts = Estimates.without_errors(list(problem.names), outcome.x), []
        warnings += [*_rows_at_start(system), *doubts]
        estimation = _estimation(instance, problem, outcome, estimates)
    answer, unknowns = solver_request.answer_of(problem, outcome), [unknown.name for unknown in system.unknowns]
    named, replay = _values_at(instance, problem, outcome.x), Replay(outcome.x, instance, integration)
    warnings += solution_warnings(system, problem, replay, has_value=bool(np.isfinite(outcome.objective)))
    return Result.of(answer, warnings, system.name, named, unknowns, estimation, named.blocks(), replay)


def _landmarks(system: System) -> Reals:
    """Some of the instants or places at which a fit has rows."""
    places = np.unique(np.concatenate([line.along for line in system.observations]))
    return np.asarray(places[np.isfinite(places)])[:: 1 + len(places) // _MOST_LANDMARKS]


def _rows_at_start(system: System) -> list[str]:
    return [
        f"`{line.name}` has {count(line.at_start, 'row')} at the start, skipped because `incidence` has no interval "
        "to count there; start `time` one interval earlier to include that"
        for line in system.observations
        if line.at_start
    ]


def written_solver(system: System) -> SolverChoice | None:
    """The file's `solve with`, as far as it is meant for the solver."""
    return system.solver and replace(system.solver, options=_without_init(system.solver.options))


def _without_init(options: Mapping[str, Option]) -> dict[str, Option]:
    return {name: value for name, value in options.items() if name != _INIT}


def _started(
    instance: Instance, problem: CompiledProblem, request: solver_request.Request
) -> tuple[CompiledProblem, list[str]]:
    """The problem with the start that `init` asks for, and any warnings."""
    written = instance.system.solver
    if request.options and _INIT in request.options:
        way, span = request.options[_INIT], None
    elif written and _INIT in written.options:
        way, span = written.options[_INIT], written.span
    else:
        return problem, []
    if not isinstance(problem, CompiledFit):
        raise error(Code.WRONG_TASK, "`init` needs a model with `observe` lines", span, "give each var a `start`")
    from dsl.estimation.first_guess import with_first_guess

    return with_first_guess(instance, problem, way, span)


def constant_lets(system: System) -> tuple[Array, ...]:
    return tuple(symbol.array for symbol in system.of_kind(Kind.LET) if not symbol.in_time and not symbol.grid)


def _constant_named(instance: Instance, key: str) -> Symbol:
    symbol = named_symbol(instance.system.symbols, key)
    if symbol.in_time:
        raise error(Code.DEPENDS_ON_TIME, f"`{key}` changes in time", hint="take it from `result.simulate()`")
    return symbol


def _value_at(problem: CompiledProblem, x: Reals, symbol: Symbol) -> Reals:
    return problem.values_at(x, (symbol.array,), symbol.after_run)[symbol.array]


def _values_at(instance: Instance, problem: CompiledProblem, x: Reals) -> Outputs:
    system = instance.system
    values = system.unknown_layout.split(x.copy())
    if lets := constant_lets(system):
        values |= problem.values_at(x, lets, through_run=any(let.after_run for let in system.of_kind(Kind.LET)))
    recorded = [
        (symbol, values[symbol.array])
        for kind in (Kind.VAR, Kind.LET)
        for symbol in system.of_kind(kind)
        if symbol.array in values
    ]
    return Outputs(recorded, partial(_constant_named, instance), partial(_value_at, problem, x))


def _estimation(instance: Instance, problem: CompiledFit, outcome: SolverResult, estimates: Estimates) -> Estimation:
    system = instance.system
    if outcome.status is not Status.OPTIMAL:
        obstacle = f"they start from an optimum, and its status is `{outcome.status}`"
    elif not problem.can_linearise:
        obstacle = "they start from standard errors, and it has too many unknowns for those"
    elif not (estimates.degrees_of_freedom > 0 and (problem.is_likelihood or outcome.objective > 0)):
        obstacle = "it leaves no residuals by which to judge the errors"
    else:
        obstacle = ""
    profile_of = {
        name: partial(profile, problem, estimates, outcome.objective, i, solver_request.Request().run)
        for i, name in enumerate(problem.names)
        if not obstacle and problem.lower[i] < problem.upper[i] and not problem.integer[i]
    }
    return Estimation(
        "negative log-likelihood" if problem.is_likelihood else "sum of squares",
        estimates,
        system.of_kind(Kind.VAR),
        sum(len(observation.observed) for observation in system.observations),
        sum(observation.skipped for observation in system.observations),
        partial(_fitted_series, instance, problem, estimates),
        profile_of,
        obstacle or "each of its unknowns is an integer, or fixed by its bounds",
    )


def _fitted_series(instance: Instance, problem: CompiledFit, estimates: Estimates) -> list[FittedSeries]:
    from dsl.estimation.bands import predictions

    system = instance.system
    return [
        FittedSeries(
            line.name,
            time_label(system) if line.along_name == "t" else line.along_name,
            "scaled residual" if line.is_scaled else "residual",
            line.observed,
            predicted,
            line.groups,
            line.group_of,
        )
        for line, predicted in zip(system.observations, predictions(system, problem, estimates), strict=True)
    ]
