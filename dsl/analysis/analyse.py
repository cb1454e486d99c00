"""This module runs the stages of analysis in order: resolve the names, lower each feature, check, and assemble."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from dsl.analysis import checks, directives
from dsl.analysis.arrays.fields import named_grid
from dsl.analysis.composition.expansion import expand_file
from dsl.analysis.declarations.definitions import check_function
from dsl.analysis.dispatch import ModelLowering
from dsl.analysis.dynamics.events import lower_events
from dsl.analysis.dynamics.history import lower_histories, with_histories
from dsl.analysis.dynamics.incidence import check_only_outputs_count
from dsl.analysis.dynamics.integrals import Quadratures
from dsl.analysis.dynamics.states import lower_dynamics
from dsl.analysis.dynamics.timed_jumps import KnownJumps
from dsl.analysis.grids.boundaries import check_boundary
from dsl.analysis.lowering.context import ExternalInputs, Lowering
from dsl.analysis.lowering.time_axis import Sampling
from dsl.analysis.observations.objective import Observed, lower_observations
from dsl.analysis.optimisation.constraints import lower_constraints
from dsl.analysis.optimisation.objectives import OBJECTIVE, lower_objective
from dsl.diagnostics import Code, Collector, error
from dsl.formats.files import Files
from dsl.grammar import tree
from dsl.ir.indices import Reals
from dsl.ir.programs import sorted_by_dependency
from dsl.ir.settings import Setting
from dsl.ir.system import Equations, Goal, Kind, System, TimeSpan


def analyse(
    path: str, files: Files, data: Mapping[str, str], settings: Sequence[Setting], until: float | None = None
) -> System:
    """Checks a model and lowers it to a `System`, or raises every mistake in it.

    `data` gives other paths for its data. Settings shape the result only if they are structural. Rows after
    `until` are held out of the `observe` lines.
    """
    mistakes = Collector()
    external = ExternalInputs(files, data, settings, until)
    lowering = ModelLowering(expand_file(path, files, mistakes), external, mistakes)
    _lower_declarations(lowering)
    time, integration, solver = directives.lower_directives(lowering)
    states, flows = lower_dynamics(lowering)
    events = lower_events(time, lowering)
    histories = lower_histories(lowering)
    goal, observed = _lower_goal(time, lowering)
    constrained, constraints = lower_constraints(lowering)
    check_only_outputs_count(states, events, lowering)
    checks.check_nothing_needs_itself(lowering)
    starts_at_equilibrium = directives.starts_at_equilibrium(lowering)
    checks.check_overrides(lowering)
    mistakes.finish()
    checks.warn_of_unused_params(path, lowering)

    builder, sampling, jumps = lowering.builder, lowering.feature(Sampling), lowering.feature(KnownJumps)
    stocks = {change.state.array for flow in flows for change in flow.changes}
    symbols = {
        name: replace(symbol, structural=symbol.array in builder.structural, is_stock=symbol.array in stocks)
        for name, symbol in lowering.entities.symbols.items()
    }
    unknowns = [symbol for symbol in symbols.values() if symbol.kind is Kind.VAR]
    equations = Equations(
        program=sorted_by_dependency(with_histories(histories, states, builder)),
        inputs=tuple(builder.inputs),
        constants=tuple(builder.constants),
        tables=builder.tables,
        states=states,
        flows=flows,
        quadratures=tuple(lowering.feature(Quadratures).by_array.values()),
        events=events,
        starts_at_equilibrium=starts_at_equilibrium,
        samples=tuple(sampling.samples.values()),
        is_sampled_before_start=bool(time and min(sampling.instants, default=time.start) < time.start),
        unknowns=tuple(symbol.array for symbol in unknowns),
        objective=OBJECTIVE,
        constraints=constrained,
        fit=observed.fit if observed else None,
    )
    return System(
        name=PurePath(path).stem.rpartition(":")[2],
        equations=equations,
        defaults=_joined(builder.inputs.values()),
        constants=_joined(builder.constants.values()),
        symbols=symbols,
        unknowns=tuple(builder.unknowns[symbol.name] for symbol in unknowns),
        time=time,
        integration=integration,
        goal=goal,
        constraints=constraints,
        observations=observed.observations if observed else (),
        instants=np.array(sampling.instants, float),
        observed_instants=observed.instants if observed else range(0),
        first_event=min((jump.first_after(time.start) for jump in jumps if time), default=math.inf),
        solver=solver,
        held_out_rows=observed.held_out_rows if observed else 0,
        warnings=tuple(lowering.warnings),
    )


def _joined(parts: Iterable[Reals]) -> Reals:
    return np.concatenate([np.empty(0), *parts])


def _lower_declarations(lowering: Lowering) -> None:
    """Lowers every declaration, used or not. In this order, a long chain of them needs no deep recursion."""
    for declaration in lowering.model.in_dependency_order():
        with lowering.mistakes.attempt():
            lowering.entity(declaration, declaration.span)
    for statement in lowering.model.statements:
        if isinstance(statement, tree.Boundary):
            with lowering.mistakes.attempt():
                check_boundary(statement, lowering.context(statement))
        elif isinstance(statement, tree.Mask):
            with lowering.mistakes.attempt():
                named_grid(statement.grid, lowering.context(statement))
        elif isinstance(statement, tree.Function):
            with lowering.mistakes.attempt():
                check_function(statement, lowering.context(statement))


def _lower_goal(time: TimeSpan | None, lowering: Lowering) -> tuple[Goal | None, Observed | None]:
    """Lowers the objective or the observations. Returns the goal, and the observations if there are any."""
    objectives, lines = lowering.model.of_kind(tree.Objective), lowering.model.of_kind(tree.Observe)
    for objective in objectives:
        with lowering.mistakes.attempt():
            lower_objective(objective, lowering.context(objective))
    with lowering.mistakes.attempt():
        directives.only_one(objectives, "objective", Code.TWO_PROBLEMS)
        if objectives and lines:
            hint = f"the `observe` at {lines[0].span} already makes one; keep one kind, and share the model by `use`"
            raise error(Code.TWO_PROBLEMS, "a model has only one objective", objectives[0].span, hint)
    if not lines:
        return Goal[objectives[0].sense.upper()] if objectives else None, None
    observed = lower_observations(lines, time, lowering)
    return Goal.LIKELIHOOD if observed.is_likelihood else Goal.LEAST_SQUARES, observed
