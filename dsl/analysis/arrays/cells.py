"""This module lowers the cells of a table, which a row's number, its labels or the present line pick."""

from collections.abc import Sequence
from datetime import datetime
from itertools import islice

import numpy as np

from dsl.analysis.arrays.columns import Column, column_of, filtered_column
from dsl.analysis.arrays.row_labels import key_heading, names_rows
from dsl.analysis.arrays.subscripts import components, element, position_in, tabulate
from dsl.analysis.arrays.tuples import TupleLookup
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, as_number
from dsl.analysis.lowering.vectors import Vector
from dsl.diagnostics import Code, count, error, listing, suggestion
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Expr
from dsl.ir.indices import Affine, Integers
from dsl.ir.operations import CONSTANTS
from dsl.ir.sets import IndexSet

Subscript = tree.Node | Expr | Label
"""What stands for one index: a node, or a part of the tuple that a node stands for."""


def cell_number(node: tree.Column, context: Context, origin: datetime | None = None) -> Expr:
    """Lowers a cell of a column to a number, and refuses a gap. Dates count from `origin`, or else from t = 0."""
    column = filtered_column(node, context).counted_from(origin)
    array, (rows, points, indices) = column.array, _rows(node, column_of(node, context), context)
    _check_filled(rows[np.isnan(column.numbers[rows])], node, column.table)
    return element(array, (tabulate(rows, points, indices, context),))


def cell_label(node: tree.Column, context: Context) -> Label:
    """Lowers a cell of a column to a label, and refuses a gap."""
    column = column_of(node, context)
    rows, points, indices = _rows(node, column, context)
    _check_filled(rows[column.positions[rows] < 0], node, column.table)
    return Label(column.members, tabulate(column.positions[rows], points, indices, context))


def _check_filled(empty_rows: Integers, node: tree.Column, table: Table) -> None:
    for row in empty_rows[:1]:
        message = f"column `{node.column}` has no value in {table.place(row)}"
        raise error(Code.BAD_TABLE, message, node.span, "fill the cell; only `observe` skips rows")


def _rows(node: tree.Column, column: Column, context: Context) -> tuple[Integers, Points, frozenset[str]]:
    """Returns the row that is meant at each point of the loops that choose it, those points, and those loops."""
    row = None if node.subscripts else context.row
    if node.subscripts:
        index = _chosen_row(node, column, context)
    elif row and row.table is column.table:
        index = row.index
    else:
        hint = f"choose a row, as in `{node.span.text}[i]`; only an `observe` or `at` of its table implies the row"
        raise error(Code.INDEX_COUNT, f"`{node.span.text}` is a whole column, not a number", node.span, hint)
    points = context.points_of(index.indices)
    chosen = context.builder.evaluator.index(index, points)
    if not column.table.rows:  # so nothing is chosen, though the index may not show it
        chosen, points = chosen[:0], points[chosen[:0]]
    return row.numbers[chosen] if row else chosen, points, index.indices


def _chosen_row(node: tree.Column, column: Column, context: Context) -> Affine:
    keys, given = _key_columns(node, context), flattened(node.subscripts, context)
    if keys and (len(keys) == 1 or len(given) > 1 or isinstance(context.value(node.subscripts[0]), Label)):
        return _keyed_row(node, keys, given, context)
    if len(given) != 1:
        hint = "to pick a row by several labels, end its `data` line in `key` and the names of their columns"
        raise error(Code.INDEX_COUNT, f"a column has 1 index, not {len(given)}", node.span, hint)
    [key], table = node.subscripts, column.table
    first = column.keys(table.header[0])
    if isinstance(key, tree.Name) and not context.knows(key) and first.find(key.text) >= 0:
        value: Expr | Label = Label.written(key.text)
    elif isinstance(key, tree.Column) and names_rows(key, node, context):
        value = cell_label(key, context)
    else:
        found = context.value(key)
        value = found if isinstance(found, Label) else as_number(found, key)
    if not isinstance(value, Label):
        position = position_in(IndexSet(range(1, len(table.rows) + 1), node.table.text), value, context, key.span)
        _warn_if_shifted(position, node, table, context)
        return position
    is_cell = isinstance(key, tree.Column) and not column_of(key, context).is_made_a_set
    heading = key_heading(value.members, node, context, is_cell)
    for label, number in column.ambiguous_keys(heading).items():
        if value.members.find(label) >= 0:
            message = f"`{table.path}` has {count(number, 'value')} of `{node.column}` for `{label}`"
            which = "first column" if heading == table.header[0] else f"column `{heading}`"
            hint = f"a label picks the row whose {which} holds it; name more columns with `key`, or filter with `where`"
            raise error(Code.BAD_TABLE, message, node.span, hint)
    return position_in(column.keys(heading), value, context, key.span)


def _warn_if_shifted(position: Affine, node: tree.Column, table: Table, context: Context) -> None:
    if table.first_empty_line is None or table.first_shifted_row is None:
        return
    rows = context.builder.evaluator.index(position, context.points_of(position.indices))
    if (rows >= table.first_shifted_row).any():
        message = (
            f"{table.place_of_line(table.first_empty_line)} is empty and dropped, so each later row counts one less"
        )
        context.lowering.warn(Code.ROWS_SHIFTED, message, node.span, "remove that line, or write NA in its cells")


def _key_columns(node: tree.Column, context: Context) -> list[Column]:
    """Returns the columns that the `key` of a table names, or that of the table which it is taken from."""
    keys = (clause for line in context.model.lineage(node.table) for clause in line.clauses if clause.word == "key")
    headings = (x for clause in islice(keys, 1) for x in clause.values if isinstance(x, tree.Name | tree.Text))
    return [column_of(tree.Column(x.span, node.table, x.text, node.subscripts), context) for x in headings]


def _keyed_row(node: tree.Column, keys: Sequence[Column], given: Sequence[Subscript], context: Context) -> Affine:
    """Finds the one row that has the given labels in the key columns."""
    table, headings = keys[0].table, listing(key.heading for key in keys)
    if len(given) != len(keys):
        message = f"`{node.table.text}` has {count(len(keys), 'key')}, not {len(given)}"
        raise error(Code.INDEX_COUNT, message, node.span, f"give a label for each of {headings}")
    sets = [key.members for key in keys]
    labels = [member_of(axis, index, context) for axis, index in zip(sets, given, strict=True)]
    lookup = TupleLookup(sets, np.array([key.positions for key in keys]), labels, context, node.span)
    for point in np.flatnonzero(lookup.counts != 1)[:1]:
        message = f"`{table.path}` has no row for `{lookup.wanted_at(point)}`"
        hint = f"its key is {headings}; add the row, or rule it out with an `if`"
        if rows := lookup.matches_at(point):
            message = f"{table.place(rows[0])} and {table.place(rows[1])} are both for `{lookup.wanted_at(point)}`"
            hint = "add the column in which they differ to the `key`, or keep one with `where`"
        raise error(Code.BAD_TABLE, message, node.span, hint)
    return lookup.index


def flattened(subscripts: Sequence[tree.Node], context: Context) -> list[Subscript]:
    """Returns some subscripts, with an index that runs over tuples replaced by its parts."""
    found: list[Subscript] = []
    for node in subscripts:
        value = context.bound.get(node.text) if isinstance(node, tree.Name) and not node.subscripts else None
        is_tuple = isinstance(value, Label) and len(value.members.parts) > 1
        found += components(value.members, value.position, context) if is_tuple and isinstance(value, Label) else [node]
    return found


def member_of(axis: IndexSet, node: Subscript, context: Context) -> Expr | Label:
    """Lowers something that is expected to be in a set. There, the set's labels hide declared names."""
    if not isinstance(node, tree.Node):
        return node
    if isinstance(node, tree.Column) and (axis.has_labels or not axis):
        return cell_label(node, context)
    if isinstance(node, tree.Name) and not node.subscripts and node.text not in context.bound:
        if axis.has_labels and axis.find(node.text) >= 0:
            return Label(axis, Affine(axis.find(node.text)))
        if not context.knows(node) and not context.label(node) and node.text not in ("t", *CONSTANTS):
            near = suggestion(node.text, map(str, axis.members)) if axis.has_labels and len(node.text) > 1 else ""
            hint = near or f"bind it, as in `for {node.text} in {axis.name or '1..10'}`"
            raise context.unknown_name(node, hint)
    value = context.value(node)
    return as_number(value, node) if isinstance(value, Vector) else value
