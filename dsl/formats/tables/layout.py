"""This module finds the data in a sheet: below titles, names and units, and above totals and notes.

A row that might be data is kept. Its cells then fail with their place, where dropping it would go unnoticed.
"""

import math
import re
from dataclasses import dataclass, replace
from itertools import dropwhile

from dsl.formats.tables.cells import are_mostly_values, is_value, is_word, spells_gap, spells_gap_among_values
from dsl.formats.tables.dates import is_date
from dsl.formats.tables.durations import is_duration
from dsl.formats.tables.flags import without_flags
from dsl.formats.tables.numbers import COMMA, POINT, read_number, read_with_mark
from dsl.formats.tables.sheet import Row, Sheet, cell_at, filled
from dsl.formats.tables.weeks import spells_week

_SAMPLE_ROWS = 100
_NOTE = re.compile(r"#[\s#]|```|©|[*†‡](?!\d)|[^\W\d][^:]*:(\s|$)")
_MEASUREMENT = re.compile(r"(^|[\s<>~])\d(?!/\D)")  # as in `about 3` and `<5`, but not `1/day`
_TOTAL = re.compile(r"(grand )?(total[se]?|totaal|sum|summe|suma|gesamt|insgesamt)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|median):?", re.IGNORECASE)
_UNIT = re.compile(r"\(\D.*\)|\[.+\]|[-–=_]*")
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")
_ROUNDING = 0.005  # by which a total may differ from the sum of the rounded numbers above it


@dataclass(frozen=True)
class Layout:
    """A Layout gives a table's headings, and the rows `start:stop` of its sheet that hold the data."""

    headings: tuple[Row, ...]
    """The row that names the columns, then any rows of groups or units, which might name them too."""
    start: int
    stop: int
    total: int | None
    """The row that adds up the others, if it could be asked for by its label."""


@dataclass(frozen=True)
class _Columns:
    """_Columns holds the positions that most rows fill, and those among them that hold mostly values."""

    used: list[int]
    of_values: list[int]

    @staticmethod
    def of(sheet: Sheet) -> "_Columns":
        """Returns the columns that a sample of a sheet's rows shows."""
        rows = _sample(sheet)
        cells = [[cell_at(row, position) for row in rows] for position in range(max(map(len, rows)))]
        used = [position for position, column in enumerate(cells) if 2 * sum(map(bool, column)) >= len(rows)]
        return _Columns(used, [position for position in used if are_mostly_values(cells[position])])

    def covered_by(self, row: Row) -> int:
        """Returns how many of the used columns a row fills."""
        return sum(bool(cell_at(row, position)) for position in self.used)

    def values_in(self, row: Row) -> list[str]:
        """Returns a row's cells in the columns of values."""
        return [cell_at(row, position) for position in self.of_values]

    def labels_in(self, row: Row) -> list[str]:
        """Returns a row's cells in the used columns that do not hold values."""
        return [cell_at(row, position) for position in self.used if position not in self.of_values]

    def is_data(self, row: Row) -> bool:
        """Returns whether a row has a value, and no word, in the columns of values."""
        cells = self.values_in(row)
        return any(map(is_value, cells)) and not any(map(is_word, cells))

    def counts_up(self, row: Row) -> bool:
        """Returns whether a row looks like a header of rising years, doses or dates, as `region,2019,2020` does."""
        first, *others = (cell_at(row, position) for position in self.used or [0])
        if is_value(first) or len(others) < 2:
            return False
        steps = [number for cell in others if (number := read_number(cell)) is not None]
        return steps == sorted(set(steps)) and all(others)


def _sample(sheet: Sheet) -> tuple[Row, ...]:
    """Returns rows that are likely to be data: from the middle, without notes, and with a value if any has one."""
    middle = max((len(sheet.rows) - _SAMPLE_ROWS) // 2, 1)
    rows = tuple(row for row in sheet.rows[middle : middle + _SAMPLE_ROWS] if not _is_note(row)) or sheet.rows[:1]
    with_values = tuple(row for row in rows if any(map(is_value, row)))
    return with_values or rows


def holds_data(sheet: Sheet) -> bool:
    """Returns whether a sheet has a column of numbers or dates, which a page of notes has not."""
    if not sheet.rows:
        return False
    columns, rows = _Columns.of(sheet), [row for row in sheet.rows[: 10 * _SAMPLE_ROWS] if not _is_note(row)]
    with_data = sum(map(columns.is_data, rows))
    return with_data > 0 and (2 * with_data >= len(rows) or with_data > 2 or len(columns.of_values) > 1)


def table_layout(sheet: Sheet) -> Layout:
    """Finds the headings, the rows of data and any row of totals in a sheet."""
    columns = _Columns.of(sheet)
    first = _first_heading(sheet, columns)
    start = _first_data_row(sheet, first, columns)
    names = max(range(first, start), key=lambda row: _header_score(sheet, row, columns))
    others = (sheet.rows[row] for row in range(names, start) if row != names)
    above = (sheet.rows[row] for row in range(first, names) if not sheet.follows_empty_row(names))
    return _layout_from(start, (sheet.rows[names], *others, *above), sheet, columns)


def wide_layout(sheet: Sheet) -> Layout | None:
    """Finds a header of years or dates, which looks like data, below lines such as `Last updated,2024-01-01`."""
    first = next((number for number, row in enumerate(sheet.rows[:_SAMPLE_ROWS]) if any(row[2:])), 0)
    if not 0 < first < len(sheet.rows) - 1 or not _ends_in_series(sheet.rows[first]):
        return None
    return _layout_from(first + 1, (sheet.rows[first],), sheet, _Columns.of(sheet.part(first, len(sheet.rows))))


def _ends_in_series(row: Row) -> bool:
    """Returns whether a row has any names, and then only years or dates, of which there are several."""
    series = list(dropwhile(is_word, filter(None, row)))
    return len(series) > 1 and all(_YEAR.fullmatch(cell) or is_date(cell) for cell in series)


def _layout_from(start: int, headings: tuple[Row, ...], sheet: Sheet, columns: _Columns) -> Layout:
    stop = _end_of_data(sheet, start, columns)
    has_total = _ends_in_total(sheet.rows[start:stop], columns)
    return Layout(headings, start, stop - has_total, stop - 1 if has_total else None)


def matrix_part(sheet: Sheet) -> Sheet:
    """Returns a sheet without its titles and notes, but with the labels above the numbers."""
    columns, rows = _Columns.of(sheet), sheet.rows
    start = next((x for x, row in enumerate(rows) if any(map(is_value, row)) and not _is_caption(row, columns)), 0)
    body = sheet.part(start, _end_of_data(sheet, start, columns))
    above = next((x for x in reversed(range(start)) if not all(map(_UNIT.fullmatch, rows[x]))), start - 1)
    if not start or not _labels_columns(rows[above], columns):
        return body
    return replace(body, rows=(rows[above], *body.rows), lines=(sheet.lines[above], *body.lines))


def names_a_total(label: str) -> bool:
    """Returns whether a label starts with "total" or "sum", in one of several languages."""
    return bool(_TOTAL.match(label))


def _labels_columns(row: Row, columns: _Columns) -> bool:
    labels = filled(row)
    is_title = len(labels) == 1 and len(columns.used) > 1 and labels[0] <= columns.used[0]
    return len(labels) >= len(columns.used) - 1 and not is_title and not any(map(is_value, row))


def _is_note(row: Row) -> bool:
    return bool(_NOTE.match(next(filter(None, row))))


def _is_caption(row: Row, columns: _Columns) -> bool:
    """Returns whether a row is a title or a note, and not a row of data with an odd label."""
    if is_word(row[filled(row)[0]]) and columns.covered_by(row) < len(columns.used) - 1:
        return True
    has_label = filled(row)[0] not in columns.of_values and columns.covered_by(row) == len(columns.used)
    return _is_note(row) and not (has_label and columns.is_data(row))


def _first_heading(sheet: Sheet, columns: _Columns) -> int:
    for number, row in enumerate(sheet.rows[:_SAMPLE_ROWS]):
        positions = filled(row)
        # An index column may have no name, which leaves a single name beside it.
        is_title = len(positions) == 1 and len(columns.used) > 1 and positions != columns.used[1:]
        if not is_title and _starts_data(row, columns):  # so what looked like a title was the only name
            return next((above for above in reversed(range(number)) if any(map(is_word, sheet.rows[above]))), 0)
        is_whole = len(positions) >= len(columns.used) > 1 and not any(map(is_value, row))
        is_followed_by_data = any(map(columns.is_data, sheet.rows[number + 1 : number + 2]))
        if not is_title and (not _is_note(row) or (is_whole and (is_followed_by_data or not columns.of_values))):
            return number
    return 0


def _starts_data(row: Row, columns: _Columns) -> bool:
    has_plain_value = any(is_value(cell) and not without_flags(cell) for cell in row)  # `30 s` may be a name
    return columns.is_data(row) and has_plain_value and not _is_note(row) and not columns.counts_up(row)


def _first_data_row(sheet: Sheet, first: int, columns: _Columns) -> int:
    start = first + 1
    for number in range(start, min(len(sheet.rows) - 1, _SAMPLE_ROWS)):
        if columns.is_data(sheet.rows[number]):
            break
        if _opens_block(sheet, number, columns) or (number == start and _continues_heading(sheet, number, columns)):
            start = number + 1
    return start


def _opens_block(sheet: Sheet, number: int, columns: _Columns) -> bool:
    """Returns whether a row holds names after an empty row, which make all above them a preamble."""
    row = sheet.rows[number]
    names = [cell_at(row, position) for position in columns.used]
    is_apart = sheet.follows_empty_row(number) and not sheet.follows_empty_row(number + 1)
    return is_apart and bool(columns.of_values) and all(map(is_word, names)) and len(set(names)) == len(names)


def _continues_heading(sheet: Sheet, number: int, columns: _Columns) -> bool:
    """Returns whether a row gives units, or names below groups, and is not data with words for numbers."""
    row = sheet.rows[number]
    cells = columns.values_in(row)
    if not cells or any(map(is_value, row)) or all(map(spells_gap, cells)):
        return False
    words = set(filter(is_word, cells))
    is_unlabelled = all(map(_UNIT.fullmatch, columns.labels_in(row))) and len(columns.used) > 1
    is_fuller = columns.covered_by(row) > columns.covered_by(sheet.rows[number - 1]) + (not sheet.rows[number - 1][0])
    is_marked_as_units = all(map(_UNIT.fullmatch, row)) and (bool(words) or "" in row)
    has_digits = any(map(_MEASUREMENT.search, words))
    return is_marked_as_units or (bool(words) and (is_fuller or (not has_digits and (is_unlabelled or len(words) > 1))))


def _header_score(sheet: Sheet, number: int, columns: _Columns) -> tuple[int, bool]:
    row = sheet.rows[number]
    names = {cell for position in columns.used if not _UNIT.fullmatch(cell := cell_at(row, position))}
    return len(names), sheet.follows_empty_row(number)


def _end_of_data(sheet: Sheet, start: int, columns: _Columns) -> int:
    stop = len(sheet.rows)
    while stop > start + 1 and _is_footer(sheet, stop - 1, columns):
        stop -= 1
    return stop


def _is_footer(sheet: Sheet, number: int, columns: _Columns) -> bool:
    row = sheet.rows[number]
    position, *more = filled(row)
    text = row[position]
    is_time_stamp = not more and sheet.follows_empty_row(number) and is_duration(text)
    if not (is_word(text) or is_time_stamp) or spells_week(text, is_named_for_weeks=True) or not columns.of_values:
        return text == "```"
    if position in columns.of_values[:1] and position == columns.used[0]:  # a word where a time or a key belongs
        is_alone = not more and len(columns.used) > 1
        is_apart = sheet.follows_empty_row(number) and not any(map(is_value, columns.values_in(row)))
        is_summary = len(columns.used) > 1 and (names_a_total(text) or _STATISTIC.fullmatch(text))
        return bool(is_alone or is_apart or is_summary or _is_note(row))
    if any(map(is_value, columns.values_in(row))):
        return False
    return _is_note(row) or (not more and " " in text and sheet.follows_empty_row(number))


def _ends_in_total(rows: tuple[Row, ...], columns: _Columns) -> bool:
    """Returns whether the last row is labelled as a total, and is the sum of the others in some column."""
    if len(rows) < 3 or not names_a_total(next(filter(None, rows[-1]))):
        return False
    for position in columns.of_values:
        cells = [cell_at(row, position) for row in rows]
        for mark in (POINT, COMMA):
            *parts, total = (0.0 if spells_gap_among_values(x) else read_with_mark(x, mark) for x in cells)
            if total and math.isclose(sum(part or 0.0 for part in parts), total, rel_tol=_ROUNDING):
                return True
    return False
