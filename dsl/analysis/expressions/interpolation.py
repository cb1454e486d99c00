"""This module lowers `interp` and `hold`, which read a function that is given as two columns of a table."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dsl.analysis.arrays.columns import Column, column_of
from dsl.analysis.lowering.builder import ModelBuilder
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr, Search, chain, is_number, read_row, select
from dsl.ir.indices import Reals


def look_up(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers a call of `interp` or `hold` to a binary search in the first column."""
    name = call.function.text
    x, y = Collector.map(lambda node: _column(name, node, context), arguments[:2])
    if len(x.numbers) != len(y.numbers):
        message = f"these columns have {len(x.numbers)} and {len(y.numbers)} rows"
        raise error(Code.WRONG_SHAPE, message, arguments[1].span, "take both from one table")
    is_linear, builder = name == "interp", context.builder
    function = context.lowering.once((name, x, y), lambda: _function(x.numbers, y.numbers, is_linear, builder))
    return function(context.number(arguments[2]))


def _column(name: str, node: tree.Node, context: Context) -> Column:
    if not isinstance(node, tree.Column) or node.subscripts:
        message = f"`{name}` needs a whole column here"
        raise error(Code.WRONG_ARGUMENTS, message, node.span, f"write `{name}(d.day, d.rain, t)`")
    column = column_of(node, context)
    if not len(column.numbers):
        raise error(Code.BAD_TABLE, f"`{column.table.path}` has no rows", node.span, f"`{name}` needs at least one")
    for row in column.rows_not_finite[:1]:
        message = f"column `{node.column}` has no finite value in {column.table.place(row)}"
        raise error(Code.BAD_TABLE, message, node.span, "fill the cell, or remove the row")
    return column


def _function(xs: Reals, ys: Reals, is_linear: bool, builder: ModelBuilder) -> Callable[[Expr], Expr]:
    """Builds a piecewise linear or constant function through some points.

    The rows may be unsorted. Two rows with the same `x` make a jump, from the first to the second.
    """
    order = np.argsort(xs, kind="stable")
    xs, ys = xs[order], ys[order]
    # Piece 0 lies before the first row, and piece k from row k on.
    keys, values = builder.constant(np.r_[-math.inf, xs, math.inf]), builder.constant(np.r_[ys[0], ys])
    if is_linear:
        with np.errstate(all="ignore"):
            rises = np.diff(ys) / np.where(np.diff(xs) > 0, np.diff(xs), math.inf)
        slopes, starts = builder.constant(np.r_[0, rises, 0]), builder.constant(np.r_[xs[0], xs])

    def at(x: Expr) -> Expr:
        piece = Search(keys, (x, ZERO, Const(float(len(xs)))))
        value: Expr = read_row(values, piece)
        if is_linear:
            value += chain(read_row(slopes, piece), x - read_row(starts, piece))
        return select(is_number(x), value, math.nan)

    return at
