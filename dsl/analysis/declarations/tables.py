"""This module lowers the `data` line of a table: its source, and the clauses `stack`, `where` and `key`."""

from collections.abc import Sequence
from dataclasses import replace

from dsl.analysis.arrays.columns import written_label
from dsl.analysis.arrays.rows import rows_where
from dsl.analysis.declarations.data import file_of
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import wrong_kind
from dsl.diagnostics import Code, error, listing
from dsl.formats.tables import Table, columns_named, passed_over, read_table, stacked, stacked_columns
from dsl.grammar import tree


def define_table(node: tree.Data, context: Context) -> Table:
    """Reads a table or takes it from another. Whatever order the line has, it is stacked first and then filtered."""
    clauses = _clauses(node)
    table = _source(node, context)
    if "stack" in clauses:
        table = _stacked(table, clauses["stack"], context)
    if "key" in clauses:
        _check_key(table, clauses["key"])
    if "where" in clauses:
        table = _filtered(table, clauses["where"].values[0], node, context)
    return table


def _clauses(node: tree.Data) -> dict[str, tree.Clause]:
    found: dict[str, tree.Clause] = {}
    for clause in node.clauses:
        if found.setdefault(clause.word, clause) is not clause:
            hint = "join the conditions with `and`" if clause.word == "where" else "keep one"
            raise error(Code.BAD_TABLE_CLAUSE, f"this table already has its `{clause.word}`", clause.span, hint)
    return found


def _source(node: tree.Data, context: Context) -> Table:
    """Returns the table that the clauses apply to. A file that is given from outside replaces any source."""
    if isinstance(node.source, tree.Text) or node.name.text in context.lowering.external.data:
        return _read(node, context)
    source = context.entity(node.source, hint="name a table, or put a file's path in quotes")
    if not isinstance(source, Table):
        raise wrong_kind(node.source, source, "a table", "name a table, or put a file's path in quotes")
    return replace(source)  # columns are known by their table's identity


def _read(node: tree.Data, context: Context) -> Table:
    """Reads a line's file. Spaces divide its cells only if the model's columns are not found otherwise."""
    (raw, path, sheet), span = file_of(node, context), node.source.span
    made = [written_label(x) or "" for clause in node.clauses if clause.word == "stack" for x in clause.values]
    wanted = [name for name in _columns_wanted(node, context) if not columns_named(name, [tuple(made)])]

    def lacking(headings: Sequence[tuple[str, ...]]) -> int:
        has_nothing_to_stack = bool(made) and not stacked_columns(headings[0], made[0])
        return sum(not columns_named(name, headings) for name in wanted) + has_nothing_to_stack

    return read_table(raw, path, span, sheet, lacking)


def _columns_wanted(node: tree.Data, context: Context) -> set[str]:
    """Returns the names by which the model asks for the columns of a table, or of those that are taken from it."""
    model = context.model
    columns = context.lowering.once(
        tree.Column, lambda: [x for line in model.statements for x in line.walk() if isinstance(x, tree.Column)]
    )
    return {column.column for column in columns if node in model.lineage(column.table)}


def _stacked(table: Table, clause: tree.Clause, context: Context) -> Table:
    if len(clause.values) != 2:
        hint = "name the column for the headings and that for their cells, as in `stack date, deaths`"
        raise error(Code.BAD_TABLE_CLAUSE, f"`stack` takes 2 names, not {len(clause.values)}", clause.span, hint)
    headings, cells = (written_label(value) or "" for value in clause.values)
    long = stacked(table, (headings, cells), clause.span)
    if left := passed_over(table.header, headings):
        message = f"`stack` makes no rows of {listing(left, 'or')} in `{table.path}`"
        hint = "only a date or a number is stacked; rename such a column to one, or else start its name with a word"
        context.lowering.warn(Code.NOT_STACKED, message, clause.span, hint)
    return long


def _check_key(table: Table, clause: tree.Clause) -> None:
    seen = set()
    for value in clause.values:
        if (heading := table.heading(written_label(value) or "", value.span)) in seen:
            raise error(Code.BAD_TABLE_CLAUSE, f"`{heading}` is in this key twice", value.span, "remove one")
        seen.add(heading)


def _filtered(table: Table, condition: tree.Node, node: tree.Data, context: Context) -> Table:
    """Keeps the rows that meet a condition, in which the table's name and its source's mean all rows."""
    # A row of totals is left out as it is read, but the condition may be there to drop or to pick it.
    if table.with_total and not set(map(written_label, condition.walk())).isdisjoint(table.with_total.rows[-1]):
        table = table.with_total
    names = [node.name.text, *([node.source.text] if isinstance(node.source, tree.Name) else [])]
    inside = replace(context, unfiltered=dict.fromkeys(names, table))
    return table.only(rows_where(table, condition, names, inside).tolist())
