"""This module lowers a `control` to a var for each piece of time, and to the function of time that those make."""

import math
from dataclasses import replace

import numpy as np

from dsl.analysis.arrays.fields import on_cells
from dsl.analysis.arrays.loops import open_loop
from dsl.analysis.declarations.inputs import define_var
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.time_axis import time_span
from dsl.diagnostics import Code, error, limits
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr, Read, RowRead, Search, apply, read_row, scalar
from dsl.ir.grids import Grid, Pieces
from dsl.ir.sets import IndexSet
from dsl.ir.system import TIME, Symbol, TimeSpan

_SPACINGS = ("every", "pieces")


def define_control(node: tree.Control, axes: tuple[IndexSet, ...], grid: Grid | None, context: Context) -> Symbol:
    """Lowers a `control` line. Its symbol's array holds the unknowns, and `now` the value at the present time."""
    builder, time = context.builder, time_span(context.lowering, node.span, "a control")
    pieces = Pieces(_edges(node, time, context), any(clause.word == "linear" for clause in node.clauses))
    inside, piece = open_loop(context, len(pieces.instants))
    inside = on_cells(inside.binding("t", Read(builder.constant(pieces.instants), (piece,))), grid)
    clauses = tuple(clause for clause in node.clauses if clause.word not in (*_SPACINGS, "linear"))
    symbol = define_var(tree.Var(node.span, node.name, node.axes, node.grid, clauses), axes, inside, pieces)

    # An instant that misses an edge only by rounding belongs to the piece after it.
    keys = np.r_[-math.inf, np.array(pieces.edges[1:-1]) - time.resolution / 4, math.inf]
    current = Search(builder.constant(keys), (scalar(TIME), ZERO, Const(len(keys) - 2.0)))
    domain = on_cells(context, grid).domain
    value: Expr = RowRead(symbol.array, domain.subscripts, len(axes), (current,))
    if pieces.is_linear:
        start, width = (read_row(builder.constant(x), current) for x in (pieces.instants, np.diff(pieces.edges)))
        share = (apply("min", apply("max", scalar(TIME), time.start), time.end) - start) / width
        value = (1 - share) * value + share * RowRead(symbol.array, domain.subscripts, len(axes), (current + 1,))
    now = builder.array(f"({node.name.text} now)", domain.shape, node.span)
    builder.define(now, domain, value, node.span)
    builder.declare(now, Depends.UNKNOWNS | Depends.CONTROLS)
    return replace(symbol, now=now)


def _edges(node: tree.Control, time: TimeSpan, context: Context) -> tuple[float, ...]:
    spacings = [clause for clause in node.clauses if clause.word in _SPACINGS]
    if len(spacings) != 1:
        hint = "write one of `every 7` and `pieces 50`"
        raise error(Code.BAD_BOUNDS, "a control needs to say how often it can change", node.span, hint)
    [clause], span = spacings, time.end - time.start
    number = replace(context, bound={}).constant(clause.values[0], "a control's pieces")
    if not (0 < number < math.inf and (clause.word == "every" or number.is_integer())):
        wanted = "a length of time above 0" if clause.word == "every" else "a whole number from 1"
        raise error(Code.BAD_BOUNDS, f"`{clause.word}` cannot be {number:g}", clause.span, f"it must be {wanted}")
    step = number if clause.word == "every" else span / number
    limits.CONTROL_PIECES.check(span / number if clause.word == "every" else number, "this makes", clause.span)
    if step <= time.resolution:
        hint = "use longer ones, or start `time` nearer to 0"
        raise error(Code.BAD_BOUNDS, "these pieces are too short to tell their ends apart", clause.span, hint)
    return tuple(replace(time, step=step).outputs().tolist())
