"""This module lowers a table's columns, as numbers and as labels."""

from functools import cached_property

import numpy as np

from dsl.analysis.arrays.subscripts import element, position_in, tabulate
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import Label, as_number, wrong_kind
from dsl.diagnostics import Code, count, error
from dsl.formats.tables import Table, read_number
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Expr
from dsl.ir.indices import Affine, Array, Integers, Reals
from dsl.ir.sets import IndexSet

_ROW_NAMES = ("X", "...1", "Unnamed: 0")  # what R and pandas call a first column that had no name


class Column:
    """A Column is one column of a table, as numbers or as labels. It caches whatever takes a pass over all rows."""

    def __init__(self, first_mention: tree.Column, table: Table, lowering: Lowering) -> None:
        self.table = table
        self._node = first_mention
        self._lowering = lowering
        self._keys: dict[str, IndexSet] = {}
        self._ambiguous: dict[str, dict[str, int]] = {}

    @property
    def heading(self) -> str:
        """Returns the column's name as the file spells it."""
        return self.table.heading(self._node.column, self._node.span)

    @cached_property
    def numbers(self) -> Reals:
        """Returns the cells as numbers, with NaN for a gap."""
        return self.table.numbers(self._node.column, self._lowering.model.origin, self._node.span)

    @cached_property
    def rows_not_finite(self) -> Integers:
        """Returns the rows whose cell is a gap or infinite."""
        return np.flatnonzero(~np.isfinite(self.numbers))

    @cached_property
    def array(self) -> Array:
        """Returns the constant array that holds the numbers."""
        return self._lowering.builder.constant(self.numbers)

    @cached_property
    def cells(self) -> list[str]:
        """Returns the cells as text, with every gap empty."""
        if self.is_made_a_set or self._declared_labels:
            return self._labels
        return self.table.cells(self._node.column, self._node.span)

    @cached_property
    def members(self) -> IndexSet:
        """Returns the set of the distinct labels, in the order of their first rows."""
        return IndexSet(tuple(dict.fromkeys(filter(None, self._labels))), column=(self._node.table.text, self.heading))

    @cached_property
    def positions(self) -> Integers:
        """Returns the position of each row's label among `members`, or -1 for a gap."""
        return np.array([self.members.find(cell) for cell in self._labels], np.int64)

    def keys(self, heading: str) -> IndexSet:
        """Returns the labels in another column, by which this one's rows are chosen."""
        if heading not in self._keys:
            place = self.table.header.index(heading)
            labels = tuple(row[place] for row in self.table.rows)
            self._keys[heading] = IndexSet(labels, f"{self._node.table.text}.{heading}")
        return self._keys[heading]

    def ambiguous_keys(self, heading: str) -> dict[str, int]:
        """Finds the labels in another column that stand beside different cells of this one, and how many."""
        if heading not in self._ambiguous:
            answers: dict[str, set[str]] = {}
            for key, cell in zip(self.keys(heading).members, self.cells, strict=True):
                answers.setdefault(str(key), set()).add(cell)
            self._ambiguous[heading] = {key: len(cells) for key, cells in answers.items() if len(cells) > 1}
        return self._ambiguous[heading]

    @cached_property
    def is_made_a_set(self) -> bool:
        """Tells whether a `set` line is defined by this column."""
        columns = (members for members in self._lowering.model.set_definitions if isinstance(members, tree.Column))
        return any((x.table.text, x.column) == (self._node.table.text, self._node.column) for x in columns)

    @cached_property
    def _labels(self) -> list[str]:
        return self.table.labels(self._node.column, self._node.span, self._declared_labels)

    @cached_property
    def _declared_labels(self) -> set[str]:
        """Returns the members of a listed set that covers the column. If it lists `NA`, that is no gap there."""
        for members in self._lowering.model.set_definitions:
            if isinstance(members, tree.Listed):
                labels = {label for item in members.items if (label := _written(item))}
                spellings = self.table.spellings(self._node.column, self._node.span)
                if labels and all(cell in labels or not cell for cell in spellings):
                    return labels
        return set()


def table_of(node: tree.Column, context: Context) -> Table:
    """Returns the table that a column belongs to, with its row of totals if the subscript names that."""
    if node.table in context.model.binder_of and node.table.text not in context.bound:  # rows come before the `for`
        raise error(Code.WRONG_KIND, f"`{node.table.text}` is an index, not a table", node.table.span)
    entity = context.entity(node.table, hint=f'declare it as in `data {node.table.text} = "file.csv"`')
    if not isinstance(entity, Table):
        raise wrong_kind(node.table, entity, "a table")
    if entity.with_total and [_written(x) for x in node.subscripts] == [entity.with_total.rows[-1][0]]:
        return entity.with_total
    return entity


def column_of(node: tree.Column, context: Context) -> Column:
    """Returns the column that a node names, and refuses a heading that the table lacks."""
    table = table_of(node, context)
    table.spellings(node.column, node.span)  # refuses a wrong name at each mention
    return context.lowering.once((Column, table, node.column), lambda: Column(node, table, context.lowering))


def filtered_column(node: tree.Column, context: Context) -> Column:
    """Returns a column as the present line sees it. Under an `if`, the cells of the other rows are empty."""
    column, row = column_of(node, context), context.row
    if node.subscripts or not (row and row.table is column.table and (table := row.filtered)):
        return column
    return context.lowering.once((Column, table, node.column), lambda: Column(node, table, context.lowering))


def holds_words(node: tree.Column, context: Context) -> bool:
    """Tells whether a column holds labels and not numbers, in the rows that the present line sees."""
    return filtered_column(node, context).table.holds_words(node.column, node.span)


def cell_number(node: tree.Column, context: Context) -> Expr:
    """Lowers a cell of a column to a number, and refuses a gap."""
    column = filtered_column(node, context)
    array, (rows, points, indices) = column.array, _rows(node, column_of(node, context), context)
    _check_filled(rows[np.isnan(column.numbers[rows])], node, column.table)
    return element(array, (tabulate(rows, points, indices, context),))


def cell_label(node: tree.Column, context: Context) -> Label:
    """Lowers a cell of a column to a label, and refuses a gap."""
    column = column_of(node, context)
    rows, points, indices = _rows(node, column, context)
    _check_filled(rows[column.positions[rows] < 0], node, column.table)
    return Label(column.members, tabulate(column.positions[rows], points, indices, context))


def _written(node: tree.Node) -> str | None:
    """Returns the label that a node spells, if it is a name or a text."""
    return node.text if isinstance(node, tree.Name | tree.Text) else None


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
    if len(node.subscripts) != 1:
        raise error(Code.INDEX_COUNT, f"a column has 1 index, not {len(node.subscripts)}", node.span)
    [key], table = node.subscripts, column.table
    first = column.keys(table.header[0])
    if isinstance(key, tree.Name) and not context.knows(key) and first.find(key.text) >= 0:
        value: Expr | Label = Label.written(key.text)
    elif isinstance(key, tree.Column) and _names_rows(key, node, context):
        value = cell_label(key, context)
    else:
        found = context.value(key)
        value = found if isinstance(found, Label) else as_number(found, key)
    if not isinstance(value, Label):
        position = position_in(IndexSet(range(1, len(table.rows) + 1), node.table.text), value, context, key.span)
        _warn_if_shifted(position, node, table, context)
        return position
    is_cell = isinstance(key, tree.Column) and not column_of(key, context).is_made_a_set
    heading = _key_heading(value.members, node, context, is_cell)
    for label, number in column.ambiguous_keys(heading).items():
        if value.members.find(label) >= 0:
            message = f"`{table.path}` has {count(number, 'value')} of `{node.column}` for `{label}`"
            which = "first column" if heading == table.header[0] else f"column `{heading}`"
            raise error(Code.BAD_TABLE, message, node.span, f"a label picks the row whose {which} holds it")
    return position_in(column.keys(heading), value, context, key.span)


def _key_heading(labels: IndexSet, node: tree.Column, context: Context, is_cell: bool) -> str:
    """Finds the column in which labels pick a table's rows: the one that they come from, or else the first.

    A cell such as `d.parent` refers to other rows, so its own column is no key. Labels from elsewhere pass over a
    first column that lacks them or only numbers the rows, as R and pandas write one.
    """
    column, (source_table, source) = column_of(node, context), labels.column or ("", "")
    header, is_own = column.table.header, source_table == node.table.text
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


def _warn_if_shifted(position: Affine, node: tree.Column, table: Table, context: Context) -> None:
    if table.first_empty_line is None or table.first_shifted_row is None:
        return
    rows = context.builder.evaluator.index(position, context.points_of(position.indices))
    if (rows >= table.first_shifted_row).any():
        message = (
            f"{table.place_of_line(table.first_empty_line)} is empty and dropped, so each later row counts one less"
        )
        context.lowering.warn(Code.ROWS_SHIFTED, message, node.span, "remove that line, or write NA in its cells")


def _names_rows(node: tree.Column, indexed: tree.Column, context: Context) -> bool:
    """Tells whether a column holds labels, which it does if it is made a set. Otherwise its numbers count rows."""
    column = column_of(node, context)
    if column.is_made_a_set:
        return True
    keys = column_of(indexed, context).keys(_key_heading(column.members, indexed, context, is_cell=True))
    rows = {read_number(label): keys.find(label) for label in map(str, column.members.members)}
    if rows.keys() == {None}:  # dates and the like, which cannot count
        return rows[None] >= 0
    if None not in rows and min(rows.values(), default=-1) >= 0 and any(x != row + 1 for x, row in rows.items()):
        message = f"`{node.span.text}` could count rows, or name those of `{keys.name}`"
        hint = f"to match by name, declare `set Id = {node.span.text}`; to count, write `0 + {node.span.text}`"
        raise error(Code.BAD_TABLE, message, node.span, hint)
    return False
