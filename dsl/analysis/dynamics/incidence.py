"""This module lowers `incidence(flow)`: the amount that a flow has moved in a given time, or since the previous output
or row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.arrays.references import read_at_instant, subscripts
from dsl.analysis.arrays.subscripts import element, tabulate
from dsl.analysis.dynamics.integrals import Quadratures
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import wrong_kind
from dsl.analysis.lowering.time_axis import Sampling, time_span
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import Apply, Expr, Read, apply, free_indices, scalar, select
from dsl.ir.indices import Array, Reals
from dsl.ir.programs import Domain, Update
from dsl.ir.system import TIME, Event, Kind, Quadrature, State, Symbol

_ROUNDING = 1e-14


def incidence(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers a call of `incidence` to the difference of the flow's quadrature between two instants."""
    argument, *width = arguments
    hint = "name a flow, as in `flow infection: S -> I at …`, and write `incidence(infection)`"
    if not isinstance(argument, tree.Name):
        raise error(Code.WRONG_ARGUMENTS, "`incidence` takes the name of a flow", argument.span, hint)
    flow = context.entity(argument)
    if not isinstance(flow, Symbol) or flow.kind not in (Kind.FLOW, Kind.LET):
        raise wrong_kind(argument, flow, "a flow or a let", hint)
    if context.builder.array_depends(flow.array) & (Depends.OUTPUTS | Depends.SAMPLES):
        hint = "it can add up only a rate, which needs neither an `incidence` nor the end of the run"
        raise error(Code.DEPENDS_ON_TIME, f"`incidence` cannot count `{flow.name}`", argument.span, hint)
    time_span(context.lowering, call.span, "`incidence`")
    quadrature = _quadrature_of(flow, context.lowering)

    def read(inside: Context) -> Expr:
        array, position = quadrature.state.value, subscripts(argument, flow, inside)
        if width and inside.since is None:
            return _over_window(Read(array, position), width[0], inside)
        if width and inside.windows is not None and inside.instant is None:
            inside.windows.append((inside, _observed_width(width[0], inside)))
            return Read(array, position)
        now, before = read_at_instant(array, position, inside), element(quadrature.previous, position)
        if width:
            before = read_at_instant(array, position, _at_start_of_window(width[0], inside))
        elif inside.since is not None:
            before = read_at_instant(array, position, replace(inside, instant=inside.since))
        return _difference(now, before)

    return guarded_read(read, context)


def _difference(now: Expr, before: Expr) -> Expr:
    """Subtracts two values of a quadrature. Once a flow has dried up, rounding must not make a count negative."""
    is_rounding = apply("and", apply("less", now, before), apply("less", before - now, _ROUNDING * before))
    return select(is_rounding, 0, now - before)


def _over_window(quadrature: Read, width: tree.Node, context: Context) -> Expr:
    """Lowers an `incidence` with a width in an output.

    Outside an `observe`, the instants are not known in advance. So the earlier total is a delay.
    """
    builder, running = context.builder, replace(context, instant=None)
    context.lowering.feature(Quadratures).output_windows.append(width.span)
    length = running.number(width)
    if not builder.depends(length) & Depends.RUN:
        _check_width(builder.evaluator.value(length, context.points_of(free_indices(length))), width)
    begins = builder.store_once(scalar(TIME) - length, context.domain, context.span)
    before = builder.store_once(Apply("delayed", (quadrature, begins)), context.domain, context.span)
    moved = builder.store_once(_difference(quadrature, before), context.domain, context.span)
    builder.declare(moved.array, builder.array_depends(moved.array) | Depends.OUTPUTS)
    return read_at_instant(moved.array, moved.subscripts, context)


def _observed_width(width: tree.Node, context: Context) -> Expr:
    return context.builder.fold(context.number(width), width.span, "the width of an observed `incidence`")


def _at_start_of_window(width: tree.Node, context: Context) -> Context:
    lowering, builder, time = context.lowering, context.builder, time_span(context.lowering, width.span, "`incidence`")
    assert context.instant is not None
    length = _observed_width(width, context)
    indices = context.instant.indices | free_indices(length)
    points = context.points_of(indices)
    _check_width(lengths := builder.evaluator.value(length, points), width)
    ends = np.array(lowering.feature(Sampling).instants)[
        context.instants.start + builder.evaluator.index(context.instant, points)
    ]
    for early in (ends - lengths)[ends - lengths < time.start - 8 * time.resolution][:1]:
        message = f"this interval begins at t = {early:g}, before the start"
        raise error(Code.ROW_OUTSIDE_SPAN, message, width.span, "start `time` earlier, or leave the row out with `if`")
    distinct, which = np.unique(np.maximum(ends - lengths, time.start), return_inverse=True)
    return replace(
        context,
        instants=lowering.feature(Sampling).schedule(distinct),
        instant=tabulate(which, points, indices, context),
    )


def _check_width(lengths: Reals, width: tree.Node) -> None:
    for length in lengths[~((lengths > 0) & (lengths < np.inf))][:1]:
        message = f"the width of this `incidence` is {length:g}"
        raise error(Code.WRONG_ARGUMENTS, message, width.span, "it must be a length of time above 0")


def _quadrature_of(flow: Symbol, lowering: Lowering) -> Quadrature:
    quadratures = lowering.feature(Quadratures).by_array
    if flow.array not in quadratures:
        builder, shape, box = lowering.builder, flow.array.shape, Domain.box(flow.array.shape)
        value = builder.array(f"(total of {flow.name})", shape, flow.span, Depends.STATES)
        state = State(value, Array(f"(initial {value.name})", shape), Array(f"{value.name}'", shape))
        builder.emit(box, box.element(state.rate), Update.ADD, box.element(flow.array), flow.span)
        previous = builder.array(f"(previous {value.name})", shape, flow.span, Depends.STATES | Depends.OUTPUTS)
        quadratures[flow.array] = Quadrature(state, previous)
    return quadratures[flow.array]


def incidence_calls(root: tree.Node, model: ResolvedTree) -> Iterator[tree.Call]:
    """Finds the calls of `incidence` that a node makes directly, or through `let`s and functions."""
    pending, seen = [root], set()
    while pending and not model.symbols.find("incidence"):
        for node in pending.pop().walk():
            if isinstance(node, tree.Call) and node.function.text == "incidence":
                yield node
            elif isinstance(node, tree.Name) and (declaration := model.declaration_of.get(node)) not in seen:
                seen.add(declaration)
                if isinstance(declaration, tree.Let | tree.Function):
                    pending.append(declaration)


def check_only_outputs_count(states: Sequence[State], events: Sequence[Event], lowering: Lowering) -> None:
    """Refuses `incidence` in a rate, an event or a delay, where a run would depend on the outputs asked of it."""
    if not lowering.feature(Quadratures).by_array:
        return
    builder, rates = lowering.builder, {state.rate for state in states}
    uses = [((x.value,), x.span) for x in builder.statements if x.target.array in rates or x.is_delay]
    for expressions, span in (*uses, *((event.expressions, event.span) for event in events)):
        if Depends.OUTPUTS in builder.depends(*expressions):
            message = "a rate, an event or a delay cannot use `incidence`"
            hint = "use the flow's own rate, or add it up in a state"
            lowering.mistakes.add(error(Code.DEPENDS_ON_TIME, message, span, hint))
