"""This module lowers `at` and `when` lines: what triggers an event, and what it does."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dsl.analysis.arrays.columns import check_unit_of_instants
from dsl.analysis.arrays.fields import grid_of, mentioned_grids, on_cells, where_cells_exist
from dsl.analysis.arrays.loops import inside_each, inside_shape, open_loop, unrolled
from dsl.analysis.arrays.references import subscripts
from dsl.analysis.arrays.rows import bare_columns, inside_rows, split_filter
from dsl.analysis.dynamics.delays import instant_of
from dsl.analysis.dynamics.event_lists import FEWEST_JOINED, ONCE, in_order_of_time, joined_events
from dsl.analysis.dynamics.state_references import grid_of_states, named_state
from dsl.analysis.dynamics.timed_jumps import KnownJumps, TimedJumps
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.time_axis import time_span
from dsl.diagnostics import Code, Collector, ModelError, error, limits, listing
from dsl.grammar import tree
from dsl.grammar.rewriting import binders_among, indices_in
from dsl.ir.expressions import ZERO, Const, Expr, Read
from dsl.ir.indices import Affine
from dsl.ir.programs import Domain, Statement, Update
from dsl.ir.system import Event, EventOptions, TimeSpan, Timetable

_FLAGS = ("initial", "cancellable", "early")
_MOST_SINGLES = 64  # from one line: more would take longer to analyse than its own loop takes to compile


def lower_events(time: TimeSpan | None, lowering: Lowering) -> tuple[Event, ...]:
    """Lowers all events in the order of the file, which is the order in which simultaneous ones fire."""
    events, nodes = [], [x for x in lowering.model.statements if isinstance(x, tree.TimedEvent | tree.StateEvent)]
    for has_plain_instants, group in itertools.groupby(nodes, _has_plain_instants):
        series = list(group)
        for node in series:
            with lowering.mistakes.attempt():
                if has_plain_instants and isinstance(node, tree.TimedEvent) and len(series) >= FEWEST_JOINED:
                    events += _single_events(node, lowering.context(node))
                else:
                    events += _events(node, lowering.context(node))
    return joined_events(events, time.resolution if time else 0, lowering.builder)


def _has_plain_instants(node: tree.Node) -> bool:
    return isinstance(node, tree.TimedEvent) and not any(
        isinstance(x, tree.Range) or _column_in(x) for x in node.instants
    )


def _single_events(node: tree.TimedEvent, context: Context) -> list[Event]:
    """Makes an event of each instant and index, so that it can be joined with those of other lines."""
    inside = inside_each(node.each, context)
    points = context.builder.evaluator.points(inside.domain)
    if not 0 < points.count * len(node.instants) <= _MOST_SINGLES:
        events = _events(node, context)
        return events if points.count else []  # a line that never fires is checked, and does not end the series
    contexts, single = unrolled(inside, points), replace(node, each=None)
    return [_event(single, partial(_timetable, instant), x) for instant in node.instants for x in contexts]


def _events(node: tree.TimedEvent | tree.StateEvent, context: Context) -> list[Event]:
    if isinstance(node, tree.StateEvent):
        return [_when(node, context)]
    if len(node.instants) > 1 and not node.each and not any(map(_column_in, node.instants)):
        # One loop over the list, so that the actions are compiled once.
        return [_event(node, partial(_listed, node.instants), open_loop(context, len(node.instants))[0])]
    return Collector.map(lambda instant: _timed(node, instant, context), node.instants)


def _timed(node: tree.TimedEvent, instant: tree.Node, context: Context) -> Event:
    """Lowers one instant, range or column of an `at` line.

    A column's rows are put in the order of time, so that a run need only look at the next.
    """
    if column := _column_in(instant):
        check_unit_of_instants(instant, context)
        rows, each, _ = split_filter(column, node.each, context, skips_gaps=False)
        node, context = replace(node, each=each), inside_rows(rows, context)
    if node.each or not (context.row and isinstance(instant, tree.Column)):
        return _event(node, partial(_timetable, instant), context)
    try:
        instants = context.builder.evaluate(_known(instant, context), context.domain)
    except ModelError:  # it comes again, together with those of the actions
        return _event(node, partial(_timetable, instant), context)
    resolution = time_span(context.lowering, node.span, "an event").resolution if context.model.has_time else 0
    order, listed = in_order_of_time(instants, resolution, context.builder)
    context = replace(context, row=replace(context.row, numbers=context.row.numbers[order]))
    return _event(node, lambda inside: replace(_timetable(instant, inside), listed=listed), context)


def _when(node: tree.StateEvent, context: Context) -> Event:
    """Lowers a `when` line. A condition on a field makes an event of each cell."""
    inside = inside_each(node.each, on_cells(context, *mentioned_grids([node.condition], context)))
    grid = grid_of([inside.number(node.condition)], inside, node.span) if inside.grids else None
    return _event(node, lambda x: where_cells_exist(_condition(node.condition, x), x), on_cells(context, grid))


def _event(
    node: tree.TimedEvent | tree.StateEvent, lower_trigger: Callable[[Context], Timetable | Expr], context: Context
) -> Event:
    context, mistakes = inside_each(node.each, context), Collector()
    with mistakes.attempt():
        trigger = lower_trigger(context)
    with mistakes.attempt():
        options = _options(node, context) if isinstance(node, tree.StateEvent) else EventOptions()
    with mistakes.attempt():
        actions = Collector.map(lambda action: _action(action, context), node.actions)
    mistakes.finish()
    event = Event(context.domain, trigger, tuple(actions), node.span, options)
    if Depends.SAMPLES in context.builder.depends(*event.expressions):
        message = "an event cannot use a value at one instant, or an integral over `t`"
        raise error(Code.DEPENDS_ON_TIME, message, node.span, "keep that in a state")
    if isinstance(trigger, Timetable) and context.model.has_time:
        _note_instants(event, trigger, node, context)
    return event


def _note_instants(event: Event, timetable: Timetable, node: tree.Node, context: Context) -> None:
    """Warns of a timetable's instants outside the span, and keeps the others for the checks of `observe` lines."""
    builder, lowering, parts = context.builder, context.lowering, (timetable.first, timetable.step, timetable.last)
    time, points = time_span(lowering, node.span, "an event"), builder.evaluator.points(event.domain)
    first, step, last = (builder.evaluator.value(part, points) for part in parts)
    is_early = first < time.start - time.resolution
    # An instant that rests on a param may be meant to switch the event off.
    if context.row or not builder.depends(timetable.first, timetable.last):
        is_late = (first > time.end + time.resolution) & (len(first) == 1) & (context.row is None)
        for instant in first[is_early | is_late][:1]:
            message = f"t = {instant:g} lies outside the span {time.start:g}..{time.end:g}"
            what = (
                "this event never fires"
                if len(first) == 1 and first == last
                else "the events before the start never fire"
            )
            lowering.warn(Code.EVENT_OUTSIDE_SPAN, message, node.span, f"so {what}; widen `time`")
    if Depends.UNKNOWNS in builder.depends(*parts):
        return
    for action in (
        action for action in event.actions if action.domain == event.domain and not action.domain.is_spatial
    ):
        size = np.ones(points.count)
        if action.update is Update.ADD and not builder.depends(action.value) & Depends.RUN:
            size = builder.evaluator.value(action.value, points)
        at = np.flatnonzero(size)
        elements, row = builder.evaluator.index(action.target.offset, points)[at], context.row
        rows = (row.table, row.numbers[builder.evaluator.index(row.index, points)][at]) if row else None
        lowering.feature(KnownJumps).append(
            TimedJumps(action.target.array, elements, first[at], step[at], last[at], rows, node.span)
        )


def _options(node: tree.StateEvent, context: Context) -> EventOptions:
    def stored(value: tree.Node | None) -> Expr | None:
        return None if value is None else context.builder.store(context.number(value), context.domain, node.span)

    given: dict[str, tree.Node] = {}
    for option in node.options or ():
        name = option.name if isinstance(option, tree.Keyword) else option.span.text
        if name not in (("priority",) if isinstance(option, tree.Keyword) else _FLAGS) or name in given:
            hint = f"it takes each of `priority = …`, {listing(_FLAGS)} once"
            raise error(Code.BAD_EVENT, f"a `when` cannot take `{option.span.text}`", option.span, hint)
        given[name] = option.value if isinstance(option, tree.Keyword) else option
    return EventOptions(stored(node.delay), stored(given.get("priority")), *(flag in given for flag in _FLAGS))


def _column_in(node: tree.Node) -> tree.Column | None:
    return next(iter(bare_columns(node)), None)


def _timetable(node: tree.Node, context: Context) -> Timetable:
    if not isinstance(node, tree.Range):
        instant = _known(node, context)
        return Timetable(instant, ONCE, instant)
    first, last = (_known(end, context) for end in (node.start, node.stop))
    step = _known(node.step, context) if node.step else Const(1.0)
    if node.step and not (context.builder.evaluate(step, context.domain) > 0).all():
        raise error(Code.BAD_EVENT, "the step between events is not above 0", node.step.span, "time runs forward")
    if isinstance(first, Const) and isinstance(last, Const) and last.value < first.value:
        raise error(Code.BAD_EVENT, "these instants run backwards", node.span, "put the earlier one first")
    timetable = Timetable(first, step, last)
    _check_count(timetable, node, context)
    return timetable


def _check_count(timetable: Timetable, node: tree.Range, context: Context) -> None:
    if not context.model.has_time:  # which the states report
        return
    time, parts = time_span(context.lowering, node.span, "an event"), (timetable.first, timetable.step, timetable.last)
    first, step, last = (context.builder.evaluate(part, context.domain) for part in parts)
    with np.errstate(all="ignore"):
        counts = (np.minimum(last, time.end) - np.maximum(first, time.start)) / step
        limits.EVENTS.check(counts[counts > 0].sum(), "this makes", node.span)
        if ((time.start - first) / step > limits.LARGEST_INDEX).any():
            hint = "start them nearer to the span"
            raise error(Code.BAD_EVENT, "these instants start too many steps before the run", node.start.span, hint)


def _listed(nodes: tuple[tree.Node, ...], context: Context) -> Timetable:
    builder = context.builder
    instants = builder.array(builder.unique("instants"), (len(nodes),), context.span)
    for place, value in enumerate(Collector.map(lambda node: _known(node, replace(context, domain=Domain())), nodes)):
        builder.emit(Domain(), Read(instants, (Affine(place),)), Update.SET, value, context.span)
    instant = context.domain.element(instants)
    return Timetable(instant, ONCE, instant)


def _known(node: tree.Node, context: Context) -> Expr:
    value = instant_of(node, context)
    if context.builder.depends(value) & Depends.TIME:
        hint = "write it as a condition, as in `when t >= due: …`"
        raise error(Code.BAD_EVENT, "the instant of an `at` cannot depend on time or on a state", node.span, hint)
    if np.isnan(context.builder.evaluate(value, context.domain)).any():
        raise error(Code.NOT_A_NUMBER, "this instant is not a number", node.span, "look for 0/0")
    return value


def _condition(node: tree.Node, context: Context) -> Expr:
    condition, pending = context.number(node), [node]
    while pending:
        match pending.pop():
            case tree.Chain(operands=operands, operators=("and" | "or", *_)):
                pending += operands
            case tree.Unary(operator="not", operand=operand):
                pending.append(operand)
            case tree.Comparison(operators=operators) as test if {"==", "!="} & set(operators):
                if context.builder.depends(context.number(test)) & Depends.TIME:
                    hint = "say from which side it is reached, with `>=` or `<=`"
                    if test.operands[0].span.text == "t":
                        hint = f"write `at {test.operands[1].span.text}: …`"
                    raise error(Code.BAD_EVENT, "a `when` cannot wait for an exact equality", test.span, hint)
    return condition


def _action(node: tree.Action, context: Context) -> Statement:
    context, _ = inside_shape(binders_among(node.target.subscripts), context)
    context, mistakes = on_cells(context, grid_of_states([node.target], context)), Collector()
    with mistakes.attempt():
        hint = f"to change it, declare it as `state {node.target.text} = …`; without a rate it stays constant"
        state, indices = named_state(node.target, context, hint), indices_in(node.target.subscripts)
        target = Read(state.array, subscripts(replace(node.target, subscripts=indices), state, context))
    with mistakes.attempt():
        value = context.number(node.value)
    mistakes.finish()
    value = where_cells_exist(value, context, target if node.operator == "=" else ZERO)
    stored = context.builder.store(-value if node.operator == "-=" else value, context.domain, context.span)
    update = Update.SET if node.operator == "=" else Update.ADD
    return Statement(context.domain, target, update, stored, context.span)
