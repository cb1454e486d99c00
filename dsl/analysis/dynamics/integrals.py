"""This module lowers integrals over space and time, and values at one instant."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsl.analysis.arrays.fields import cell_exists, named_grid, on_cells
from dsl.analysis.arrays.references import read_at_instant
from dsl.analysis.arrays.subscripts import tabulate
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.time_axis import Sampling, time_span
from dsl.diagnostics import Code, Span, error
from dsl.grammar import tree
from dsl.ir.expressions import Const, Expr, Read, free_indices, select
from dsl.ir.grids import Grid
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Update
from dsl.ir.system import Quadrature, State


@dataclass
class Quadratures:
    """A Quadratures holds the hidden states by which a run adds up its integrals over time and its incidences."""

    by_array: dict[Array, Quadrature] = field(default_factory=dict)
    """The quadratures, keyed by the flow that is counted or by the integral's own array."""
    output_windows: list[Span] = field(default_factory=list)
    """The widths of those incidences that are outside any `observe`, and so need a delay."""


def integral(node: tree.Integral, context: Context) -> Expr:
    """Lowers `integral(… over …)`: by the midpoint rule over cells, and by a quadrature over time."""
    if node.function.text != "integral" or context.knows(node.function):
        raise error(Code.WRONG_ARGUMENTS, "only `integral` takes `over`", node.function.span)
    names = [name.text for name in node.over]
    for name in (name for place, name in enumerate(node.over) if name.text in names[:place]):
        raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` stands twice", name.span, "keep one")
    grids, is_over_time = [named_grid(name, context) for name in node.over if name.text != "t"], "t" in names
    inside = on_cells(replace(context, instant=None, since=None) if is_over_time else context, *grids)
    value = inside.number(node.body)
    for grid in grids:
        value = _over_cells(value, grid, inside)
    return _over_time(value, node, context) if is_over_time else value


def _over_cells(value: Expr, grid: Grid, context: Context) -> Expr:
    builder, cells = context.builder, {loop.index for loop in grid.loops}
    value = select(cell_exists(grid, context), value, 0)
    domain = context.domain.projected_on(free_indices(value) | cells)
    outer = Domain(tuple(loop for loop in domain.loops if loop.index not in cells))
    total = outer.element(builder.array(builder.unique("total"), outer.shape, context.span))
    builder.emit(domain, total, Update.ADD, value, context.span)
    return total * grid.cell_size


def _over_time(value: Expr, node: tree.Integral, context: Context) -> Expr:
    """Lowers an integral over time to one more state, which is sampled at the end."""
    lowering, builder = context.lowering, context.builder
    time = time_span(lowering, node.span, "an integral over `t`")
    if builder.depends(value) & (Depends.SAMPLES | Depends.OUTPUTS):
        hint = "move what is known only after the run outside the integral"
        raise error(Code.DEPENDS_ON_TIME, "this integrand needs the run to have ended", node.body.span, hint)
    domain, name = context.domain.projected_on(free_indices(value)), builder.unique("integral")
    array = builder.array(name, domain.shape, node.span, Depends.STATES)
    state = State(array, Array(f"(initial {name})", array.shape), Array(f"{name}'", array.shape))
    builder.emit(domain, domain.element(state.rate), Update.ADD, value, context.span)
    lowering.feature(Quadratures).by_array[array] = Quadrature(state, Array(f"(previous {name})", array.shape))
    return at_instant(domain.element(array), Const(time.end), node, context)


def at_instant(read: Read, instant: Expr, node: tree.Node, context: Context) -> Expr:
    """Lowers a read at a known instant to a sample. The instant may differ between the points of the loops."""
    lowering, builder = context.lowering, context.builder
    time, instant = time_span(lowering, node.span, "an instant"), builder.fold(instant, node.span, "an instant")
    indices = free_indices(instant)
    points = context.points_of(indices)
    times = builder.evaluator.value(instant, points)
    for outside in times[~((times >= time.start - time.resolution) & (times <= time.end + time.resolution))][:1]:
        message = f"t = {outside:g} lies outside the span {time.start:g}..{time.end:g}"
        hint = "widen `time`; to multiply, write `*` before the bracket"
        raise error(Code.BAD_TIME, message, node.span, hint)
    distinct, which = np.unique(np.clip(times, time.start, time.end), return_inverse=True)
    context = replace(
        context,
        instants=lowering.feature(Sampling).schedule(distinct),
        instant=tabulate(which, points, indices, context),
    )
    return read_at_instant(read.array, read.subscripts, context)
