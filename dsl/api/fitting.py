"""From a request to a `Problem`, or to the `Result` of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsl.api import requests
from dsl.api.result import Result
from dsl.api.runs import Outputs
from dsl.api.simulating import switch_warnings, time_label
from dsl.diagnostics import Code, Diagnostic, error, not_available
from dsl.estimation.standard_errors import Uncertainty, uncertainty
from dsl.ir.indices import Array, Reals
from dsl.ir.methods import Integration
from dsl.ir.system import Kind, Symbol, System
from dsl.report.series import FittedSeries
from dsl.runtime.compiled_fit import CompiledFit
from dsl.runtime.compiled_problem import CompiledProblem
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing, simulate
from dsl.solvers import loop
from dsl.solvers.registry import DEFAULT_FOR_FITS, check_can_take, make_solver
from dsl.solvers.solver import Solver, Status

_CURVE_POINTS = 400


def problem_of(instance: Instance, integration: Integration) -> CompiledProblem:
    system = instance.system
    if not any(array.size for array in system.equations.unknowns):
        hint = "declare what is to be found with `var` instead of `param`, as in `var beta in [0, 5]`"
        raise error(Code.WRONG_TASK, "this model has no unknowns", hint=hint)
    for span in system.constraints.in_time:
        raise not_available("constraints that hold over time", span)
    if not system.equations.fit:
        return CompiledProblem(instance, integration)
    for switch in system.switches:
        # The sensitivities would lack the jump, and so be zero where they are not.
        if switch.by_unknowns and not switch.by_states:
            hint = "make the instant a param, or smooth the switch, as in `logistic((t - t0) / 0.5)`"
            raise not_available("fitting the instant at which a rate jumps", switch.span, hint)
    return CompiledFit(instance, integration)


def chosen_solver(system: System, name: str | None, options: Mapping[str, object]) -> Solver[Any, Any]:
    """The file's options hold unless another solver is named."""
    written = system.solver
    if written and name in (None, written.name):
        make_solver(written.name, written.options, written.span)
        return make_solver(written.name, {**written.options, **options})
    return make_solver(name or DEFAULT_FOR_FITS, options)


def fit(
    instance: Instance, solver: Solver[Any, Any], integration: Integration, observer: loop.Observer | None
) -> Result:
    system = instance.system
    if not system.equations.fit:
        hint = "add one, as in `observe d.cases ~ normal(I) at d.day`"
        raise error(Code.WRONG_TASK, "this model has no `observe` line, so there is nothing to fit", hint=hint)
    problem = problem_of(instance, integration)
    assert isinstance(problem, CompiledFit)
    check_can_take(solver, problem)
    outcome = loop.run(solver, problem, observer)

    # A standard error describes a minimum, and would flatter any other point.
    errors = Uncertainty(np.full(len(outcome.x), np.nan), [])
    if outcome.status is Status.OPTIMAL:
        errors = uncertainty(problem, outcome.x)
    notes = (*instance.warnings, *switch_warnings(system), *_state_switch_warnings(system))
    return Result(
        outcome.status,
        solver.name,
        outcome.objective,
        outcome.iterations,
        {name: x if x == x else None for name, x in zip(problem.names, errors.std_errors.tolist(), strict=True)},
        {},
        sum(len(observation.observed) for observation in system.observations),
        sum(observation.skipped for observation in system.observations),
        [*(note.summary for note in notes), *errors.warnings],
        outcome.message,
        _values_at(system, problem, outcome.x),
        system.name,
        "negative log-likelihood" if problem.is_likelihood else "sum of squares",
        partial(_fitted_series, instance, problem, integration, outcome.x),
    )


def _state_switch_warnings(system: System) -> list[Diagnostic]:
    hint = "if it jumps there during the run, the derivatives miss that, and the estimates and their errors are off"
    spans = dict.fromkeys(switch.span for switch in system.switches if switch.by_states)
    return [Diagnostic(Code.SWITCH_IN_RATES, "this rate switches on a state", span, hint) for span in spans]


def constant_lets(system: System) -> tuple[Array, ...]:
    return tuple(symbol.array for symbol in system.of_kind(Kind.LET) if not symbol.in_time)


def _values_at(system: System, problem: CompiledFit, x: Reals) -> Outputs:
    def find(key: str) -> Symbol:
        symbol = requests.output_symbol(system, key)
        if symbol.in_time:
            raise error(Code.DEPENDS_ON_TIME, f"`{key}` changes in time", hint="simulate with the fitted values")
        return symbol

    values = system.unknown_layout.split(x.copy())
    if lets := constant_lets(system):
        values |= problem.values_at(x, lets)
    recorded = [
        (symbol, values[symbol.array])
        for kind in (Kind.VAR, Kind.LET)
        for symbol in system.of_kind(kind)
        if symbol.array in values
    ]
    return Outputs(recorded, find, lambda symbol: problem.values_at(x, (symbol.array,))[symbol.array])


def _fitted_series(instance: Instance, problem: CompiledFit, integration: Integration, x: Reals) -> list[FittedSeries]:
    system = instance.system
    predicted = problem.values_at(x, tuple(line.predicted for line in system.observations), through_run=True)
    curves: dict[Array, tuple[Reals, Reals]] = {}
    if system.time and (records := [line.curve for line in system.observations if line.curve]):
        inputs = instance.inputs.copy()
        for symbol in system.of_kind(Kind.VAR):
            assert symbol.input is not None
            inputs[system.input_layout.slice(symbol.input)] = x[system.unknown_layout.slice(symbol.array)]
        start, end = system.time.start, system.time.end
        timing = Timing(start, end, np.linspace(start, end, _CURVE_POINTS), integration)
        trace = simulate(replace(instance, inputs=inputs), records, timing)
        curves = {array: (timing.instants, values[0, :, 0]) for array, values in trace.values.items()}
    return [
        FittedSeries(
            line.name,
            time_label(system) if line.along_name == "t" else line.along_name,
            line.along,
            line.observed,
            predicted[line.predicted],
            curves[line.curve] if line.curve else None,
        )
        for line in system.observations
    ]
