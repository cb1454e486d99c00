"""This module lowers names in expressions, to the element of the array that they read."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dsl.analysis.arrays.cells import Subscript, flattened, member_of
from dsl.analysis.arrays.fields import cell_of, on_cells
from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.arrays.loops import bind_member, inside_shape, open_loop
from dsl.analysis.arrays.subscripts import element, outside_set, position_in, tabulate
from dsl.analysis.arrays.tuples import TupleLookup
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Coordinate, Label, Value, wrong_kind
from dsl.analysis.lowering.time_axis import Sampling, time_span
from dsl.analysis.lowering.vectors import Vector
from dsl.diagnostics import Code, Collector, Span, count, error
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.grammar.rewriting import binders_among, indices_in
from dsl.ir.expressions import Const, Expr, Read
from dsl.ir.grids import Grid, Pieces
from dsl.ir.indices import Affine, Array
from dsl.ir.operations import CONSTANTS, OPERATIONS
from dsl.ir.sets import IndexSet, TupleSet
from dsl.ir.system import TIME, Sample, Symbol


def reference(name: tree.Name, context: Context) -> Value:
    """Lowers a name with its subscripts, whether it is bound, declared, a label or built in."""
    entity = context.entity(name) if context.knows(name) else _built_in(name, context)
    if isinstance(entity, Symbol):
        return element_of(name, entity.running(), context)
    if isinstance(entity, Coordinate | Vector):
        cell_of(entity, name, context)
        entity = entity.value if isinstance(entity, Coordinate) else entity
    if not isinstance(entity, Expr | Label | Vector):
        hints = {
            IndexSet: f"loop over it, as in `sum(… for i in {name.text})`",
            Grid: f"add a field up over it, as in `integral(… over {name.text})`",
            Table: f"choose a column, as in `{name.text}.column`",
        }
        raise wrong_kind(name, entity, "a number", hints.get(type(entity), f"call it, as in `{name.text}(…)`"))
    if name.subscripts:
        raise error(Code.INDEX_COUNT, f"`{name.text}` is not an array", name.span, "remove the brackets")
    return entity


def element_of(name: tree.Name, symbol: Symbol, context: Context, rest: tuple[Affine, ...] = ()) -> Expr:
    """Lowers a read of the element that a name's subscripts pick, followed by the positions `rest`."""
    if context.since is not None and Depends.OUTPUTS in context.builder.array_depends(symbol.array):
        return guarded_read(lambda x: _written_out(name, symbol, subscripts(name, symbol, x, rest), x), context)
    return guarded_read(lambda x: read_at_instant(symbol.array, subscripts(name, symbol, x, rest), x), context)


def _written_out(name: tree.Name, symbol: Symbol, positions: tuple[Affine, ...], context: Context) -> Expr:
    """Inlines a `let` with an `incidence`, which in an `observe` counts from that line's previous instant."""
    node = context.model.declaration_of[name]
    if not isinstance(node, tree.Let) or isinstance(node.value, tree.Vector):
        hint = "write the `incidence` in the `observe` line itself"
        raise error(
            Code.BAD_OBSERVATION, f"`{name.text}` cannot be observed, as it lists an `incidence`", name.span, hint
        )
    places = zip(node.axes, symbol.axes, positions, strict=False)
    inside = replace(context, bound={})
    for binder, axis, position in places:
        if isinstance(binder, tree.Binder):
            inside = bind_member(binder, axis, position, inside, set())
    return inside.number(node.value)


def _built_in(name: tree.Name, context: Context) -> Value:
    if label := context.label(name):
        return label
    if name.text == "t":
        if not context.model.has_time:
            raise error(Code.NO_TIME, "`t` is the time, and this model has no `time`", name.span, "add `time 0..100`")
        return read_at_instant(TIME, (), context)
    if name.text in CONSTANTS:
        return Const(CONSTANTS[name.text])
    if name.text in OPERATIONS and OPERATIONS[name.text].public:
        raise error(Code.WRONG_KIND, f"`{name.text}` is a function", name.span, f"call it, as in `{name.text}(x)`")
    hint = {"e": "write `exp(1)`, or `exp(x)` for `e^x`", "π": "write `pi`"}.get(name.text, "")
    raise context.unknown_name(name, hint)


def read_at_instant(array: Array, positions: tuple[Affine, ...], context: Context) -> Expr:
    """Returns a read of an element, or of its sample if the context stands at a fixed instant."""
    lowering = context.lowering
    if context.instant is None or not (array.size and lowering.builder.array_depends(array) & Depends.TIME):
        return element(array, positions)
    symbol, places = lowering.entities.symbol_of(array), context.instants
    if symbol and symbol.pieces and not symbol.pieces.is_linear and lowering.feature(Sampling).is_shared(places):
        return _piece_at_instant(symbol, positions, context.instant, context)
    if (array, places) not in lowering.feature(Sampling).samples:
        name = lowering.builder.unique(f"samples of {array.name}")
        values = lowering.builder.array(name, (len(places), *array.shape), context.span, Depends.SAMPLES)
        lowering.feature(Sampling).samples[array, places] = Sample(array, values, places.start)
    return Read(lowering.feature(Sampling).samples[array, places].values, (context.instant, *positions))


def _piece_at_instant(control: Symbol, positions: tuple[Affine, ...], instant: Affine, context: Context) -> Expr:
    """Reads a piecewise constant control at fixed instants, which takes no run."""
    assert control.pieces is not None
    lowering, evaluator, sets, edges = (
        context.lowering,
        context.builder.evaluator,
        len(control.axes),
        control.pieces.edges,
    )
    points = context.points_of(instant.indices)
    times = np.array(lowering.feature(Sampling).instants[context.instants.start : context.instants.stop])[
        evaluator.index(instant, points)
    ]
    starts = lowering.once((Pieces, control.name), lambda: np.array(edges[:-1]))
    pieces = np.searchsorted(starts, times + time_span(lowering, context.span, "").resolution / 4, "right") - 1
    return Read(
        control.array, (*positions[:sets], tabulate(pieces, points, instant.indices, context), *positions[sets:])
    )


def subscripts(name: tree.Name, symbol: Symbol, context: Context, rest: tuple[Affine, ...] = ()) -> tuple[Affine, ...]:
    """Lowers a name's subscripts to positions in a symbol's sets, followed by the current cell of its grid.

    `rest` gives the positions in the last sets, for which the name has no subscripts.
    """
    given, axes = flattened(name.subscripts, context), symbol.axes[: len(symbol.axes) - len(rest)]
    if len(given) != sum(len(axis.parts) for axis in axes):
        message = f"`{name.text}` has {count(symbol.index_count, 'index', 'indices')}, not {len(given)}"
        raise error(Code.INDEX_COUNT, message, name.span, _subscript_hint(name, symbol))
    _check_label_is_in_place(name, symbol, context)
    remaining = iter(given)
    pairs = [(axis, list(islice(remaining, len(axis.parts)))) for axis in axes]
    positions = Collector.map(lambda pair: _position(*pair, name.span, context), pairs)
    return (*positions, *rest, *cell_of(symbol, name, context))


def _check_label_is_in_place(name: tree.Name, symbol: Symbol, context: Context) -> None:
    """Explains a first subscript that is a label of the last set, as when an array's stratum is named alone."""
    match name.subscripts, symbol.axes:
        case (tree.Name(text=label) as first, *_), (own, *_, last) if not context.knows(first):
            if all(part.find(label) < 0 for part in own.parts) and last.has_labels and last.find(label) >= 0:
                hint = f"it is in the last set; give the others first, as in `{name.text}[i, {label}]` with a `for`"
                raise error(Code.INDEX_OUTSIDE_SET, f"the index {label} is not in {own}", first.span, hint)


def _position(axis: IndexSet, given: Sequence[Subscript], span: Span, context: Context) -> Affine:
    values = [member_of(part, index, context) for part, index in zip(axis.parts, given, strict=True)]
    if not isinstance(axis, TupleSet):
        return position_in(axis, values[0], context, given[0].span if isinstance(given[0], tree.Node) else span)
    lookup = TupleLookup(axis.parts, axis.places, values, context, span)
    for point in np.flatnonzero(lookup.counts == 0)[:1]:
        raise outside_set(axis, f"({lookup.wanted_at(point)})", context, lookup.points[np.array([point])], span)
    return lookup.index


def _subscript_hint(name: tree.Name, symbol: Symbol) -> str:
    if symbol.axes:
        indices = [f"i{place + 1}" if place else "i" for place in range(len(symbol.axes))]
        binders = ", ".join(f"{index} in {axis.name or '…'}" for index, axis in zip(indices, symbol.axes, strict=True))
        return f"choose an element, as in `{name.text}[{', '.join(indices)}]` with `for {binders}`"
    if symbol.in_time and any(isinstance(x, tree.Name) and x.text == "t" for x in name.walk()):
        return f"another instant stands in round brackets: `{name.text}({name.subscripts[0].span.text})`"
    if symbol.grid:
        return f"a field has no index; add up some cells with `integral(if … then … else 0 over {symbol.grid.name})`"
    return "remove the brackets"


def every_element(name: tree.Name, symbol: Symbol, context: Context) -> tuple[Context, Read]:
    """Opens the loops for a line about `x[i]`, `x[i in I]` or a whole array `x`, and returns the element."""
    context, _ = inside_shape(binders_among(name.subscripts), context)
    name = replace(name, subscripts=indices_in(name.subscripts))
    context, rest = (context, ()) if name.subscripts else inside_remaining_axes(name, symbol, context)
    context = on_cells(context, symbol.grid)
    return context, Read(symbol.array, subscripts(name, symbol, context, rest))


def inside_remaining_axes(name: tree.Name, symbol: Symbol, context: Context) -> tuple[Context, tuple[Affine, ...]]:
    """Opens a loop for each axis that a name's subscripts leave out, and returns the indices of those loops."""
    given, rest = len(flattened(name.subscripts, context)), []
    for axis in symbol.axes:
        if given == 0:
            context, position = open_loop(context, len(axis))
            rest.append(position)
        else:
            given -= len(axis.parts)
    return context, tuple(rest)
