"""This module decides by which column a label picks a row, in a table that declares no `key`."""

from dsl.analysis.arrays.columns import column_of
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, error
from dsl.formats.tables import read_number
from dsl.grammar import tree
from dsl.ir.sets import IndexSet

_ROW_NAMES = ("X", "...1", "Unnamed: 0")  # what R and pandas call a first column that had no name


def key_heading(labels: IndexSet, node: tree.Column, context: Context, is_cell: bool) -> str:
    """Finds the column in which labels pick a table's rows: the one that they come from, or else the first.

    A cell such as `d.parent` refers to other rows, so its own column is no key. Labels from elsewhere pass over a
    first column that lacks them or only numbers the rows, as R and pandas write one.
    """
    column, (source_table, source) = column_of(node, context), labels.column or ("", "")
    header = column.table.header
    is_own = source in header and _share_a_source(source_table, node.table, context)
    if is_own and not is_cell:
        return source

    def has_all(heading: str) -> bool:
        return all(column.keys(heading).find(str(label)) >= 0 for label in labels.members)

    def choose() -> str:
        first = column.keys(header[0]).members
        counts_rows = any(first == tuple(map(str, range(n, len(first) + n))) for n in (0, 1))
        if not is_own and source in header and (counts_rows or not has_all(header[0])):
            return source
        are_row_names = not header[0] or (counts_rows and header[0] in _ROW_NAMES)
        if not are_row_names and has_all(header[0]):
            return header[0]
        sets = (x for x in context.model.set_definitions if isinstance(x, tree.Column))
        headings = (column_of(x, context).heading for x in sets if x.table.text == node.table.text)
        if declared := next(filter(has_all, headings), None):
            return declared
        if are_row_names and counts_rows and source and not is_own and has_all(header[0]):
            for rival in (x for x in header[1:] if has_all(x) and column.keys(x).members != first):
                message = f"the labels of `{source}` could pick the rows of `{column.table.path}` by `{rival}`"
                hint = f"to pick by `{rival}`, declare a set from that column; else name the first column `{source}`"
                raise error(Code.BAD_TABLE, f"{message}, or by their row names", node.span, hint)
        return header[0]

    return context.lowering.once((column.table, labels, labels.column), choose)


def _share_a_source(name: str, table: tree.Name, context: Context) -> bool:
    """Tells whether two tables are the same, or are taken from the same."""
    model = context.model
    other = model.symbols.declarations.get(name)
    return isinstance(other, tree.Data) and model.lineage(other.name)[-1:] == model.lineage(table)[-1:]


def names_rows(node: tree.Column, indexed: tree.Column, context: Context) -> bool:
    """Tells whether a column holds labels, which it does if it is made a set. Otherwise its numbers count rows."""
    column = column_of(node, context)
    if column.is_made_a_set:
        return True
    keys = column_of(indexed, context).keys(key_heading(column.members, indexed, context, is_cell=True))
    rows = {read_number(label): keys.find(label) for label in map(str, column.members.members)}
    if rows.keys() == {None}:  # dates and the like, which cannot count
        return rows[None] >= 0
    if None not in rows and min(rows.values(), default=-1) >= 0 and any(x != row + 1 for x, row in rows.items()):
        message = f"`{node.span.text}` could count rows, or name those of `{keys.name}`"
        hint = f"to match by name, declare `set Id = {node.span.text}`; to count, write `0 + {node.span.text}`"
        raise error(Code.BAD_TABLE, message, node.span, hint)
    return False
