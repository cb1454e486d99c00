"""The stages of analysis, in order."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import TypeVar

import numpy as np

from dsl.analysis import directives
from dsl.analysis.boundaries import check_boundary
from dsl.analysis.constraints import lower_constraints
from dsl.analysis.cycles import check_nothing_needs_itself
from dsl.analysis.declarations import check_function, define
from dsl.analysis.directives import time_span
from dsl.analysis.dynamics import lower_dynamics, stock_names
from dsl.analysis.events import lower_events
from dsl.analysis.expressions import lower
from dsl.analysis.history import lower_histories, with_histories
from dsl.analysis.incidence import check_only_outputs_count
from dsl.analysis.loading import load
from dsl.analysis.objectives import OBJECTIVE, lower_objective
from dsl.analysis.observations import Observed, lower_observations
from dsl.analysis.scope import Scope
from dsl.analysis.stencils import component
from dsl.analysis.unused import warn_of_unused_params
from dsl.diagnostics import Code, Collector, error, listing, suggestion
from dsl.formats.files import Files
from dsl.grammar import tree
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.ir.programs import ordered
from dsl.ir.settings import Setting, bad_setting, not_settable, settable
from dsl.ir.system import Equations, Kind, SolverChoice, System, TimeSpan

Statement = TypeVar("Statement", bound=tree.Node)


def analyse(path: str, files: Files, data: Mapping[str, str], settings: Sequence[Setting]) -> System:
    """Check and lower a model, or raise every mistake in it.

    `data` gives other paths for its data. Settings shape the result only if they are structural.
    """
    mistakes = Collector()
    statements = load(path, files, mistakes)
    scope = new_scope(files, data, settings, mistakes)
    scope.declare(statements)
    scope.resolve_all()
    _check_statements(statements, scope)
    time, integration, solver = _directives(statements, scope)
    states = lower_dynamics(statements, scope)
    events = lower_events(statements, time, scope)
    histories = lower_histories(_all(statements, tree.History), scope)
    sense, observed = _goal(statements, time, scope)
    constrained, constraints = lower_constraints(_all(statements, tree.Constraint), scope)
    check_only_outputs_count(states, events, scope)
    check_nothing_needs_itself(scope)
    is_settled = directives.starts_at_equilibrium(_all(statements, tree.Equilibrium), scope)
    _check_overrides(scope)
    mistakes.finish()
    warn_of_unused_params(statements, path, scope)

    assembler, stocks = scope.assembler, stock_names(statements)
    symbols = {
        name: replace(symbol, structural=symbol.array in assembler.structural, is_stock=name in stocks)
        for name, symbol in scope.symbols.items()
    }
    unknowns = [symbol for symbol in symbols.values() if symbol.kind is Kind.VAR]
    equations = Equations(
        program=ordered(with_histories(histories, states, assembler)),
        inputs=tuple(assembler.inputs),
        constants=tuple(assembler.constants),
        tables=assembler.tables,
        states=states,
        totals=tuple(scope.totals.values()),
        events=events,
        starts_at_equilibrium=is_settled,
        samples=tuple(scope.samples.values()),
        is_sampled_before_start=bool(time and min(scope.instants, default=time.start) < time.start),
        unknowns=tuple(symbol.array for symbol in unknowns),
        objective=OBJECTIVE,
        constraints=constrained,
        fit=observed.fit if observed else None,
    )
    return System(
        name=PurePath(path).stem.rpartition(":")[2],
        equations=equations,
        defaults=_joined(assembler.inputs.values()),
        constants=_joined(assembler.constants.values()),
        symbols=symbols,
        unknowns=tuple(scope.unknowns[symbol.name] for symbol in unknowns),
        time=time,
        integration=integration,
        sense=sense,
        constraints=constraints,
        observations=observed.observations if observed else (),
        instants=np.array(scope.instants, float),
        observed_instants=observed.instants if observed else range(0),
        first_event=min((jump.first_after(time.start) for jump in scope.jumps if time), default=math.inf),
        solver=solver,
        warnings=tuple(scope.warnings),
    )


def new_scope(files: Files, data: Mapping[str, str], settings: Sequence[Setting], mistakes: Collector) -> Scope:
    return Scope(files, data, settings, mistakes, define, lower, time_span, component)


def _all(statements: Sequence[tree.Node], kind: type[Statement]) -> list[Statement]:
    return [statement for statement in statements if isinstance(statement, kind)]


def _joined(parts: Iterable[Reals]) -> Reals:
    return np.concatenate([np.empty(0), *parts])


def _check_statements(statements: Sequence[tree.Node], scope: Scope) -> None:
    for statement in statements:
        with scope.mistakes.attempt():
            if isinstance(statement, tree.Boundary):
                check_boundary(statement, scope.context(statement))
            if isinstance(statement, tree.Function):
                check_function(statement, scope.context(statement))


def _directives(
    statements: Sequence[tree.Node], scope: Scope
) -> tuple[TimeSpan | None, Integration, SolverChoice | None]:
    time, integration, solver = None, Integration(), None
    methods = _all(statements, tree.Method)
    with scope.mistakes.attempt():
        if span := directives.only_one(_all(statements, tree.Time), "`time`"):
            time = scope.time(span.span, "")
    with scope.mistakes.attempt():
        if method := directives.only_one((x for x in methods if x.stage == "integrate"), "`integrate with`"):
            integration = directives.integration(method, scope.context(method))
    with scope.mistakes.attempt():
        if method := directives.only_one((x for x in methods if x.stage == "solve"), "`solve with`"):
            solver = directives.solver_choice(method, scope.context(method))
    return time, integration, solver


def _goal(statements: Sequence[tree.Node], time: TimeSpan | None, scope: Scope) -> tuple[str, Observed | None]:
    """Lower the objective or the observations. Returns `System.sense`, and the observations if there are any."""
    objectives, lines = _all(statements, tree.Objective), _all(statements, tree.Observe)
    for objective in objectives:
        with scope.mistakes.attempt():
            lower_objective(objective, scope.context(objective))
    with scope.mistakes.attempt():
        directives.only_one(objectives, "objective", Code.TWO_PROBLEMS)
        if objectives and lines:
            hint = f"the `observe` at {lines[0].span} already makes one; keep one kind, and share the model by `use`"
            raise error(Code.TWO_PROBLEMS, "a model has only one objective", objectives[0].span, hint)
    if not lines:
        return str(objectives[0].sense) if objectives else "", None
    observed = lower_observations(lines, time, scope)
    return "likelihood" if observed.is_likelihood else "observe", observed


def _check_overrides(scope: Scope) -> None:
    """A value or a file that is given for a name the model lacks is never ignored."""
    symbols = scope.symbols
    inputs = [
        name for name, node in scope.declarations.items() if isinstance(node, tree.Param | tree.Var | tree.Control)
    ]
    for setting in scope.settings:
        with scope.mistakes.attempt():
            if setting.name in symbols:
                settable(setting.name, symbols)
            elif setting.name not in inputs:
                raise not_settable(setting.name, inputs)
    tables = [name for name, node in scope.declarations.items() if isinstance(node, tree.Data)]
    for name in (name for name in scope.data if name not in tables):
        scope.mistakes.add(
            bad_setting(f"the model has no data `{name}`", suggestion(name, tables) or f"it has {listing(tables)}")
        )
