"""This module chooses the rows of a table that a `where` keeps, or that an `observe` or `at` line covers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from dsl.analysis.arrays.columns import filtered_column, table_of
from dsl.analysis.arrays.guards import written_conjuncts
from dsl.analysis.arrays.loops import open_loop
from dsl.analysis.lowering.context import Context, Row
from dsl.diagnostics import Collector
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.indices import Affine, Integers

_LOOK_UPS = ("interp", "hold")


def bare_columns(node: tree.Node, table: str | None = None) -> list[tree.Column]:
    """Finds the columns in a node that mean the current row. Those of `interp` and `hold` stand for all rows."""
    calls = (x for x in node.walk() if isinstance(x, tree.Call) and x.function.text in _LOOK_UPS)
    whole = {argument for call in calls for argument in call.arguments[:2]}
    found = (x for x in node.walk() if isinstance(x, tree.Column) and not x.subscripts and x not in whole)
    return list({(x.table.text, x.column): x for x in found if table in (None, x.table.text)}.values())


def inside_rows(rows: Row, context: Context) -> Context:
    """Returns the context inside a loop over some rows, in which a bare column means the current one."""
    context, index = open_loop(context, len(rows.numbers))
    return replace(context, row=replace(rows, index=index))


def with_cells(rows: Row, columns: Sequence[tree.Column], context: Context) -> Row:
    """Keeps the rows that have a cell in each of some columns."""
    inside, is_kept = replace(context, row=rows), np.ones(len(rows.numbers), bool)
    for cells in Collector.map(lambda column: filtered_column(column, inside).cells, columns):
        is_kept &= np.fromiter(map(bool, cells), bool, len(cells))[rows.numbers]
    return replace(rows, numbers=rows.numbers[is_kept])


def split_filter(
    column: tree.Column, each: tree.Each | None, context: Context, skips_gaps: bool
) -> tuple[Row, tree.Each | None, int]:
    """Applies a line's `if` to the rows of a column's table, unless it follows a `for`.

    Returns the rows, what is left of `each`, and how many rows were skipped for lacking a cell that the `if` reads.
    """
    table = table_of(column, context)
    if each is None or each.binders or each.condition is None:
        return _all_rows(table), each, 0
    rows, undecided = _all_rows(table), 0
    # Each test sees only the rows that those before it have left, as in `d.kind == "dose" and d.amount > 0`.
    for test in written_conjuncts(each.condition):
        passed, lacking = _tested(rows, test, [column.table.text] if skips_gaps else [], context)
        rows, undecided = replace(rows, numbers=passed), undecided + len(lacking)
    return replace(rows, filtered=table.keeping(set(rows.numbers.tolist()))), None, undecided


def rows_where(table: Table, condition: tree.Node, names: Sequence[str], context: Context) -> Integers:
    """Returns the rows that meet a condition, which knows the table by any of `names`.

    A gap is like NaN: it differs from everything, and fails any other comparison.
    """

    def meeting(test: tree.Node, numbers: Integers) -> Integers:
        match test:
            case tree.Chain(operators=("and", *_)):
                return reduce(lambda left, operand: meeting(operand, left), test.operands, numbers)
            case tree.Chain(operators=("or", *_)):
                left = reduce(lambda left, operand: np.setdiff1d(left, meeting(operand, left)), test.operands, numbers)
                return np.setdiff1d(numbers, left)
            case tree.Unary(operator="not"):
                return np.setdiff1d(numbers, meeting(test.operand, numbers))
        passed, lacking = _tested(Row(table, numbers, Affine()), test, names, context)
        return (
            np.union1d(passed, lacking) if isinstance(test, tree.Comparison) and test.operators == ("!=",) else passed
        )

    return meeting(condition, _all_rows(table).numbers)


def _tested(rows: Row, test: tree.Node, names: Sequence[str], context: Context) -> tuple[Integers, Integers]:
    """Returns the rows that pass a test, and those that lack a cell which it reads under one of the table's `names`."""
    if len(rows.numbers) < len(rows.table.rows):
        rows = replace(rows, filtered=rows.table.keeping(set(rows.numbers.tolist())))
    decided = with_cells(rows, [column for name in names for column in bare_columns(test, name)], context)
    inside, builder = inside_rows(decided, context), context.builder
    holds = builder.evaluate(builder.fold(inside.number(test), test.span, "a filter"), inside.domain)
    return decided.numbers[holds != 0], np.setdiff1d(rows.numbers, decided.numbers, assume_unique=True)


def _all_rows(table: Table) -> Row:
    return Row(table, np.arange(len(table.rows)), Affine())
