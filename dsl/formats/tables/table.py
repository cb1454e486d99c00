"""This module reads a table with named columns, and parses each column as labels or as numbers on request."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dsl.diagnostics import Code, ModelError, Span, count, error, limits, listing, suggestion
from dsl.formats.tables import dates, durations, flags, numbers, weeks
from dsl.formats.tables.cells import (
    are_codes,
    are_meant_as_values,
    is_word,
    names_places,
    not_a_number,
    spells_gap,
    spells_gap_among_values,
)
from dsl.formats.tables.headings import columns_named
from dsl.formats.tables.layout import Layout, table_layout, wide_layout
from dsl.formats.tables.sheet import UNSAVED_FORMULA, CellError, Row, Sheet, StoredNumber, cell_at
from dsl.formats.tables.sources import ANY_SHEET, SheetChoice, read_sheet
from dsl.formats.tables.spaced import check_rows_are_whole, read_spaced

Convention = TypeVar("Convention")


@dataclass(frozen=True, eq=False)
class Table:
    """A Table holds named columns, whose cells stay text until a column is asked for as labels or as numbers."""

    body: Sheet
    headings: tuple[Row, ...]
    with_total: Table | None = None
    """The table with its last row, if that was left out for being the sum of the others."""
    first_empty_line: int | None = None
    """This line of the file holds the first empty record that was dropped between the headings and the last row."""
    whole: Table | None = None
    """The table from which `keeping` or `only` made this one. All its rows show how the file writes its values."""
    _read: dict[int, _Column] = field(default_factory=dict, init=False, repr=False)

    @property
    def path(self) -> str:
        """Returns the path of the table's file."""
        return self.body.path

    @property
    def header(self) -> Row:
        """Returns the row that names the columns."""
        return self.headings[0]

    @property
    def rows(self) -> tuple[Row, ...]:
        """Returns the rows of data as they are written, padded to the length of the header."""
        return self.body.rows

    def place(self, row: int) -> str:
        """Returns the phrase by which a message locates a row, such as "line 3 of `cases.csv`"."""
        return self.body.place(row)

    @property
    def first_shifted_row(self) -> int | None:
        """Returns the first row, counted from 0, that moved up because an empty record was dropped."""
        return None if self.first_empty_line is None else bisect(self.body.lines, self.first_empty_line)

    def place_of_line(self, line: int) -> str:
        """Returns the phrase by which a message locates a line of the file."""
        return self.body.place_of_line(line)

    def keeping(self, rows: Collection[int]) -> Table:
        """Returns the table with the cells of all other rows emptied, so that rows keep their numbers."""
        empty = ("",) * len(self.header)
        body = replace(self.body, rows=tuple(row if n in rows else empty for n, row in enumerate(self.rows)))
        return replace(self, body=body, whole=self.whole or self)

    def only(self, rows: Sequence[int]) -> Table:
        """Returns the table of some rows, which are numbered afresh."""
        return Table(self.body.only(rows), self.headings, whole=self.whole or self)

    def holds_words(self, column: str, span: Span | None = None) -> bool:
        """Returns whether a column holds labels, and not numbers, dates or only gaps."""
        found = self._column(column, span)
        return not found.holds_values and not all(map(spells_gap, found.distinct))

    def holds_dates(self, column: str, span: Span | None = None) -> bool:
        """Returns whether a column holds dates or weeks, and no plain number."""
        found = (self.whole or self)._column(column, span)
        return any(map(found.is_date, found.distinct)) and not any(map(numbers.is_number, found.distinct))

    def has_words(self, column: str, span: Span | None = None) -> bool:
        """Returns whether any cell of a column is neither a number, a date, a week nor a gap."""
        found = self._column(column, span)
        return any(is_word(cell) and not found.is_date(cell) for cell in found.distinct)

    def holds_durations(self, column: str, span: Span | None = None) -> bool:
        """Returns whether a column holds elapsed times, which are read as hours."""
        return self._column(column, span).holds_durations

    def holds_weeks(self, column: str, span: Span | None = None) -> bool:
        """Returns whether most cells of a column are weeks."""
        return self._column(column, span).holds_weeks

    def first_flagged(self, column: str, span: Span | None = None) -> tuple[str, int] | None:
        """Returns the first cell of a column that has flags after a number, and its row."""
        found = self._column(column, span)
        flagged = (cell for cell in found.distinct if cell and not cell[-1].isdigit() and flags.without_flags(cell))
        return next(((cell, found.cells.index(cell)) for cell in flagged), None)

    def cells(self, column: str, span: Span | None = None) -> list[str]:
        """Returns a column's text, with an empty string for every gap."""
        found = self._column(column, span)
        return found.without(found.gaps) if found.holds_values else self.labels(column, span)

    def labels(self, column: str, span: Span | None = None, declared: Collection[str] = ()) -> list[str]:
        """Returns a column's labels, with an empty string for every gap. A dash or a `declared` label is no gap."""
        found = self._column(column, span)
        blanked = {cell for cell in found.gaps if spells_gap(cell) and cell not in declared}
        if "NA" in blanked and (self.whole or self)._uses_na_as_code(found.position):
            blanked.remove("NA")
        return found.without(blanked)

    def heading(self, column: str, span: Span | None = None) -> str:
        """Returns a column's name as the header spells it."""
        return self.header[self._column(column, span).position]

    def spellings(self, column: str, span: Span | None = None) -> Collection[str]:
        """Returns a column's distinct cells, as they are written."""
        return self._column(column, span).distinct

    def numbers(self, column: str, origin: datetime | None = None, span: Span | None = None) -> NDArray[np.float64]:
        """Returns a column as numbers, with NaN for a gap, the days since `origin` for a date, and hours for a time."""
        found = self._column(column, span)
        cells = found.without(found.gaps)
        heading = found.heading
        try:
            if (values := numbers.read_plain_column(cells)) is None:
                values = self._read_values(cells, heading, origin, found.is_named_for_weeks)
        except CellError as mistake:
            raise self._located_error(mistake, column, found, span) from None
        return dates.as_days_if_coded(values, heading, origin) if origin else values

    def _read_values(
        self, cells: Sequence[str], heading: str, origin: datetime | None, is_named_for_weeks: bool
    ) -> NDArray[np.float64]:
        written = list(dict.fromkeys(cell for cell in cells if cell and not isinstance(cell, StoredNumber)))
        values = self._numbers_among(written, [cell for cell in cells if isinstance(cell, StoredNumber)])
        if hours := durations.read_hours([cell for cell in written if cell not in values], heading):
            return np.array(durations.as_column(cells, hours))
        others = [cell for cell in written if cell not in values]
        values.update(zip(others, self._days(others, heading, origin, is_named_for_weeks), strict=True))
        return np.array([float(x) if isinstance(x, StoredNumber) else values.get(x, math.nan) for x in cells])

    def _numbers_among(self, written: Sequence[str], stored: Sequence[str]) -> dict[str, float]:
        """Returns the value of each written cell that is a number, without any flags after it."""
        unflagged = flags.flagged_numbers([*written, *stored])
        texts = [unflagged.get(cell, cell) for cell in written]
        try:
            mark = numbers.decimal_mark(
                texts, self.body.delimiter, lambda: self._conventions_shown(numbers.marks_shown)
            )
        except CellError as mistake:
            raise CellError(written[texts.index(mistake.cell)], mistake.fault, mistake.hint) from None
        values = (numbers.read_with_mark(text, mark) for text in texts)
        return {cell: x for cell, x in zip(written, values, strict=True) if x is not None}

    def _days(
        self, cells: Sequence[str], heading: str, origin: datetime | None, is_named_for_weeks: bool
    ) -> Iterator[float]:
        mondays = weeks.read_weeks(cells, is_named_for_weeks)
        if origin is None:
            for cell in cells:
                if cell not in mondays and not dates.is_date(cell):
                    raise not_a_number(cell)
                example = (mondays.get(cell) or dates.read_date(cell) or datetime(2020, 3, 31)).date()
                raise CellError(cell, "is a date", f'give the date of t = 0, as in `time 0..100 from "{example}"`')
            return
        order = dates.date_order(cells, heading, origin, lambda: self._conventions_shown(dates.orders_shown))
        for cell in cells:
            if date := mondays.get(cell) or dates.read_in_order(cell, order, origin.year):
                yield dates.days_since(origin, date)
            elif dates.is_date(cell):
                raise CellError(cell, "is not in the order that the column's name states", "correct one of the two")
            else:
                raise not_a_number(cell)

    def _conventions_shown(self, evidence: Callable[[Iterable[str]], Iterable[Convention]]) -> set[Convention]:
        """Returns the decimal marks or date orders that the file shows, in its columns without words."""
        columns = map((self.whole or self)._column_at, range(len(self.header)))
        return {x for column in columns if not any(map(is_word, column.distinct)) for x in evidence(column.cells)}

    def _uses_na_as_code(self, position: int) -> bool:
        column = self._column_at(position)
        if not are_codes(column.distinct.keys() - column.gaps):
            return False
        if position == 0 and len(column.distinct) == len(set(self.body.lines)):  # each line has a key of its own
            return True
        others = map(self._column_at, range(len(self.header)))
        return names_places(self.header[column.position]) and not any(
            "NA" in other.distinct and other.holds_values for other in others
        )

    def _column(self, name: str, span: Span | None) -> _Column:
        positions = [position for position in columns_named(name, self.headings) if position < len(self.header)]
        if not positions:
            names = list(filter(None, self.header))
            hint = f"{suggestion(name, names)} The columns are {listing(names)}".strip()
            if not self.body.is_unicode and not (name + "".join(names)).isascii():
                hint += "; if their letters look wrong, save the file as UTF-8"
            sheet = f"sheet `{self.body.name}` of " if self.body.name else ""
            raise error(Code.UNKNOWN_COLUMN, f"{sheet}`{self.path}` has no column `{name}`", span, hint)
        if len(spellings := {self.header[position] for position in positions}) > 1:
            message = f"`{name}` could be any of the columns {listing(sorted(spellings))} of `{self.path}`"
            raise error(Code.BAD_TABLE, message, span, "spell it as the file does, in quotes if need be")
        if len(positions) > 1:
            raise error(Code.BAD_TABLE, f"`{self.path}` has two columns named `{name}`", span, "rename one")
        column = self._column_at(positions[0])
        if UNSAVED_FORMULA in column.distinct:
            raise self._located_error(not_a_number(UNSAVED_FORMULA), name, column, span)
        return column

    def _column_at(self, position: int) -> _Column:
        if position not in self._read:
            cells = [row[position] for row in self.rows]
            heading = " ".join(cell_at(row, position) for row in self.headings)
            self._read[position] = _Column(position, cells, heading, weeks.names_weeks(self.header[position]))
        return self._read[position]

    def _located_error(self, mistake: CellError, name: str, column: _Column, span: Span | None) -> ModelError:
        place, hint = self.place(column.cells.index(mistake.cell)), mistake.hint
        if self.body.stacked_from and column.position >= len(self.header) - 2:  # the model names these two
            hint = hint.replace("name in the file", "name after `stack`, in quotes")
        return error(Code.BAD_TABLE, f"{mistake.subject} in column `{name}`, {place}, {mistake.fault}", span, hint)


@dataclass(frozen=True)
class _Column:
    """A _Column holds the cells of one column, and caches what is inferred from them."""

    position: int
    cells: list[str]
    heading: str
    """The column's cells in all rows of headings."""
    is_named_for_weeks: bool

    @cached_property
    def distinct(self) -> dict[str, None]:
        """Returns the distinct cells, in the order of their first appearance."""
        return dict.fromkeys(self.cells)

    @cached_property
    def holds_values(self) -> bool:
        """Returns whether the column is meant to hold numbers, dates, weeks or elapsed times."""
        return are_meant_as_values(self.distinct) or self.holds_weeks or self.holds_durations

    @property
    def holds_durations(self) -> bool:
        """Returns whether any cell is an elapsed time."""
        return any(":" in cell and durations.is_duration(cell, self.heading) for cell in self.distinct)

    @property
    def holds_weeks(self) -> bool:
        """Returns whether most cells are weeks."""
        are_weeks = [weeks.spells_week(x, self.is_named_for_weeks) for x in self.distinct if x and x not in self.gaps]
        return 2 * sum(are_weeks) > len(are_weeks)

    @cached_property
    def gaps(self) -> set[str]:
        """Returns the spellings in the column that could mark a missing value."""
        return set(filter(spells_gap_among_values, self.distinct)) - {""}

    def is_date(self, cell: str) -> bool:
        """Returns whether a cell would be a date or a week in this column."""
        return weeks.spells_week(cell, self.is_named_for_weeks) or dates.is_date(cell)

    def without(self, spellings: Collection[str]) -> list[str]:
        """Returns the cells, with an empty string in place of each of the given spellings."""
        return ["" if cell in spellings else cell for cell in self.cells] if spellings else list(self.cells)


def read_table(
    raw: bytes,
    path: str,
    span: Span | None = None,
    choice: SheetChoice = ANY_SHEET,
    lacking: Callable[[Sequence[Row]], int] = lambda headings: 0,
) -> Table:
    """Returns the table in a CSV or xlsx file, without its titles, notes and totals.

    `lacking` counts the wanted columns that some headings lack. Another reading is taken only if it lacks fewer.
    """
    if raw.startswith(np.lib.format.MAGIC_PREFIX):
        hint = "pass a dict of columns, or a data frame"
        raise error(Code.BAD_TABLE, f"`{path}` is an array, not a table", span, hint)
    sheet = _with_decimal_commas_rejoined(read_sheet(raw, path, span, choice))
    layout = table_layout(sheet)
    if wide := wide_layout(sheet):
        layout = min(layout, wide, key=lambda x: (lacking(x.headings), not any(x.headings[0][2:])))
    spaced = read_spaced(raw, path) if not sheet.name and lacking(layout.headings) else None
    if spaced and lacking((spaced_layout := table_layout(spaced)).headings) < lacking(layout.headings):
        sheet, layout = spaced, spaced_layout
        check_rows_are_whole(sheet.part(layout.start, layout.stop), len(layout.headings[0]), span)
    return _table_in(sheet, layout, span)


def _table_in(sheet: Sheet, layout: Layout, span: Span | None) -> Table:
    header, *others = layout.headings
    if sheet.name:  # its rows end at their last cell, and a remark beside the table shifts nothing
        header = _padded(header, max(map(len, sheet.rows)))

    def table_up_to(stop: int) -> Table:
        body = _padded_to_header(sheet.part(layout.start, stop), len(header), span)
        empty_line = _first_empty_line(sheet, sheet.lines[layout.start - 1 : stop], len(header))
        return Table(body, (header, *others), first_empty_line=empty_line)

    with_total = None if layout.total is None else table_up_to(layout.total + 1)
    return replace(table_up_to(layout.stop), with_total=with_total)


def _first_empty_line(sheet: Sheet, lines: Sequence[int], width: int) -> int | None:
    """Returns the first empty record among the lines of a table, which start with that of its last heading."""
    empty = sheet.empty_records
    # With one column, a blank line is an empty cell, unless one follows every row.
    if width == 1 and any(following == line + 1 for line, following in pairwise(lines)):
        empty += sheet.blank_lines
    return min((line for line in empty if lines[0] < line < lines[-1]), default=None)


def _with_decimal_commas_rejoined(sheet: Sheet) -> Sheet:
    """Undoes the split of a single column at its decimal commas, where no semicolon shows what they are."""
    if sheet.delimiter != "," or len(sheet.rows[0]) > 1:
        return sheet
    if any(len(row) > 2 or (len(row) == 2 and not numbers.is_number(",".join(row))) for row in sheet.rows):
        return sheet
    if all(len(row) == 1 for row in sheet.rows):
        return sheet
    return replace(sheet, rows=tuple((",".join(row),) for row in sheet.rows), delimiter="")


def _padded_to_header(body: Sheet, width: int, span: Span | None) -> Sheet:
    if set(map(len, body.rows)) <= {width}:
        return body
    if (cells := len(body.rows) * width) > 2 * sum(map(len, body.rows)):
        limits.SHEET_CELLS.check(cells, f"`{body.path}` spans", span)
    for number, row in enumerate(body.rows):
        if any(row[width:]):
            message = f"{body.place(number)} has {count(len(row), 'cell')}, and the header has {width}"
            hint = f"name every column, and put a cell that holds `{body.delimiter}` in quotes"
            raise error(Code.BAD_TABLE, message, span, hint)
    return replace(body, rows=tuple(_padded(row, width) for row in body.rows))


def _padded(row: Row, width: int) -> Row:
    return row + ("",) * (width - len(row))
