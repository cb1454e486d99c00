"""This module lowers a table's columns, as numbers and as labels."""

from datetime import datetime
from functools import cached_property

import numpy as np

from dsl.analysis.arrays.column_warnings import warn_if_not_iso_weeks, warn_if_past_midnight, warn_of_flags
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import wrong_kind
from dsl.diagnostics import Code, error
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.indices import Array, Integers, Reals
from dsl.ir.sets import IndexSet


class Column:
    """A Column is one column of a table, as numbers or as labels. It caches whatever takes a pass over all rows."""

    def __init__(self, first_mention: tree.Column, table: Table, lowering: Lowering, origin: datetime | None) -> None:
        self.table = table
        self._origin = origin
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
        numbers = self.table.numbers(self._node.column, self._origin, self._node.span)
        warn_of_flags(self.table, self._node, self._lowering)
        warn_if_not_iso_weeks(self.table, self._node, self._lowering)
        warn_if_past_midnight(self.table, numbers, self._node, self._lowering)
        return numbers

    def counted_from(self, origin: datetime | None) -> "Column":
        """Returns this column with its dates counted from another date, if one is given."""
        if origin in (None, self._origin):
            return self
        return self._lowering.once((self, origin), lambda: Column(self._node, self.table, self._lowering, origin))

    @cached_property
    def holds_dates(self) -> bool:
        """Tells whether the cells are dates or weeks, and none is a plain number."""
        return self.table.holds_dates(self._node.column, self._node.span)

    @cached_property
    def holds_weeks(self) -> bool:
        """Tells whether most cells are weeks."""
        return self.table.holds_weeks(self._node.column, self._node.span)

    @cached_property
    def has_words(self) -> bool:
        """Tells whether any cell can only be a label."""
        return self.table.has_words(self._node.column, self._node.span)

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
        positions = {"": -1} | {label: position for position, label in enumerate(self.members.members)}
        return np.fromiter(map(positions.__getitem__, self._labels), np.int64, len(self._labels))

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
        """Tells whether a `set` line is defined by this column, here or in a table that this one is taken from."""
        tables = {line.name.text for line in self._lowering.model.lineage(self._node.table)}
        columns = (members for members in self._lowering.model.set_definitions if isinstance(members, tree.Column))
        return any(x.table.text in tables and x.column == self._node.column for x in columns)

    @cached_property
    def _labels(self) -> list[str]:
        return self.table.labels(self._node.column, self._node.span, self._declared_labels)

    @cached_property
    def _declared_labels(self) -> set[str]:
        """Returns the members of a listed set that covers the column. If it lists `NA`, that is no gap there."""
        for members in self._lowering.model.set_definitions:
            if isinstance(members, tree.Listed):
                labels = {label for item in members.items if (label := written_label(item))}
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
    if entity.with_total and [written_label(x) for x in node.subscripts] == [entity.with_total.rows[-1][0]]:
        return entity.with_total
    return entity


def column_of(node: tree.Column, context: Context) -> Column:
    """Returns the column that a node names, and refuses a heading that the table lacks."""
    table = table_of(node, context)
    table.spellings(node.column, node.span)  # refuses a wrong name at each mention
    return _column_in(table, node, context.lowering)


def _column_in(table: Table, node: tree.Column, lowering: Lowering) -> Column:
    return lowering.once((Column, table, node.column), lambda: Column(node, table, lowering, lowering.model.origin))


def filtered_column(node: tree.Column, context: Context) -> Column:
    """Returns a column as the present line sees it. Under an `if`, the cells of the other rows are empty."""
    column, row = column_of(node, context), context.row
    if node.subscripts or not (row and row.table is column.table and (table := row.filtered)):
        return column
    return _column_in(table, node, context.lowering)


def holds_words(node: tree.Column, context: Context) -> bool:
    """Tells whether a column holds labels and not numbers, in the rows that the present line sees."""
    return filtered_column(node, context).table.holds_words(node.column, node.span)


def written_label(node: tree.Node) -> str | None:
    """Returns the label that a node spells, if it is a name or a text."""
    return node.text if isinstance(node, tree.Name | tree.Text) else None


def check_unit_of_instants(instant: tree.Node, context: Context) -> None:
    """Refuses a column of elapsed times as the instants of a model whose time is in days."""
    if context.model.origin is None or not isinstance(instant, tree.Column):
        return
    if table_of(instant, context).holds_durations(instant.column, instant.span):
        message = f"column `{instant.column}` is read as hours, and with `from` the time is in days"
        raise error(Code.BAD_TIME, message, instant.span, f"write `{instant.span.text} / 24`, or remove the `from`")
