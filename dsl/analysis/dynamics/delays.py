"""This module lowers `x(t - tau)` and `x(end)`, which read what changes in time at another instant."""

from dataclasses import replace
from datetime import timedelta

from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.arrays.references import read_at_instant, subscripts
from dsl.analysis.arrays.subscripts import element
from dsl.analysis.dynamics.integrals import at_instant
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.time_axis import time_span
from dsl.diagnostics import Code, error
from dsl.formats.tables import read_date
from dsl.grammar import tree
from dsl.ir.expressions import Apply, Const, Expr, Read, scalar
from dsl.ir.system import TIME, Symbol


def delayed(node: tree.Call, argument: tree.Node, context: Context) -> Expr:
    """Lowers `x(instant)`: to a delay if the instant moves with `t`, and else to a sample of the run."""
    name, builder = node.function, context.builder
    symbol = context.entity(name)
    assert isinstance(symbol, Symbol)
    symbol = symbol.running()
    hint = f"a delay is `{name.span.text}(t - 2)`; to multiply, write `{name.span.text} * (…)`"

    def read(inside: Context) -> Expr:
        running = replace(inside, instant=None)
        assert isinstance(symbol, Symbol)
        now = Read(symbol.array, subscripts(name, symbol, running))
        instant = instant_of(argument, running)
        if not now.array.size:
            return element(now.array, now.subscripts)
        if not builder.depends(instant) & Depends.TIME:
            return at_instant(now, instant, node, inside)
        if Depends.CLOCK not in builder.depends(instant):
            raise error(Code.BAD_DELAY, f"`{argument.span.text}` is not an instant: it has no `t`", node.span, hint)
        if Depends.SAMPLES in builder.depends(instant):
            raise error(Code.BAD_DELAY, "this delay cannot be observed directly", node.span, "name it with `let`")
        if instant is not scalar(TIME):
            stored = builder.store_once(instant, inside.domain, context.span)
            now = builder.store_once(Apply("delayed", (now, stored)), inside.domain, context.span)
        return read_at_instant(now.array, now.subscripts, inside)

    return guarded_read(read, context)


def instant_of(node: tree.Node, context: Context) -> Expr:
    """Lowers an instant, which may be a number, `end` or a date."""
    lowering = context.lowering
    if isinstance(node, tree.Name) and node.text == "end" and not context.knows(node):
        return Const(time_span(lowering, node.span, "`end`").end)
    if not isinstance(node, tree.Text):
        return context.number(node)
    if (date := read_date(node.text)) is None or lowering.model.origin is None:
        hint = 'write a date as "2020-03-31", and say which day is 0, as in `time 0..60 from "2020-03-01"`'
        raise error(Code.BAD_TIME, f"`{node.text}` is not an instant of this model", node.span, hint)
    return Const((date - lowering.model.origin) / timedelta(days=1))
