"""This module splits delimited text into records of cells, by RFC 4180 and the usual departures from it.

The `csv` module cannot do this. It opens a quote at a ditto mark, and its limit on the length of a cell can be lifted
only for the whole process.
"""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from statistics import mode

from dsl.formats.tables.cells import is_value, is_word
from dsl.formats.tables.sheet import Row, cell_at

_QUOTE = '"'
_ROWS_FOR_WIDTH = 20


class UnclosedQuoteError(Exception):
    """An UnclosedQuoteError tells that a quote is never closed, and would swallow the rest of the text."""

    def __init__(self, line: int) -> None:
        super().__init__(line)
        self.line = line


def records(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Yields the number of each record's last line, and the record's trimmed cells. A blank line has no cells.

    A ditto mark repeats the cell above it.
    """
    return iter(_Splitter(text if text.endswith("\n") else f"{text}\n", delimiter))


class _Splitter:
    """A _Splitter yields the records of a text that ends in a line break, so that a character follows every cell."""

    def __init__(self, text: str, delimiter: str) -> None:
        self._text, self._delimiter = text, delimiter
        self._recent = deque[Row](maxlen=_ROWS_FOR_WIDTH)
        ends, indent = rf"{re.escape(delimiter)}\n", "" if delimiter == " " else " *"
        self._quoted = re.compile(rf'{indent}"(?P<inside>[^"]*(?:""[^"]*)*)"(?!")(?P<after>[^{ends}]*)')
        self._unquoted = re.compile(rf'(?!{indent}")[^{ends}]*')
        self._lone_quote = re.compile(rf'{indent}"{indent}(?=[{ends}])')
        plain_cell = rf'(?:"[^"{ends}]*"|[^"{ends}]*)'
        self._needs_no_quotes = re.compile(rf"{plain_cell}(?:{re.escape(delimiter)}{plain_cell})*")

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        text, start, number = self._text, 0, 0
        while start < len(text):
            line = text[start : (end := text.index("\n", start))]
            if _QUOTE not in line or self._needs_no_quotes.fullmatch(line):
                row = tuple(map(str.strip, line.replace(_QUOTE, "").split(self._delimiter)))
            else:
                row, end = self._record(start)
                number += text.count("\n", start, end)
            start, number = end + 1, number + 1
            if any(row):
                self._recent.appendleft(row)
            yield number, row if len(row) > 1 or line.strip() else ()

    def _record(self, start: int) -> tuple[Row, int]:
        """Returns the record that starts at an offset, and the offset of its end."""
        cells: list[str] = []
        while True:
            if cell := self._unquoted.match(self._text, start):
                cells.append(cell[0].strip())
            elif (cell := self._lone_quote.match(self._text, start)) and self._is_ditto(start, cells):
                cells.append(cell_at(self._recent[0], len(cells)))
            elif cell := self._quoted.match(self._text, start):
                cells.append((cell["inside"].replace('""', _QUOTE) + cell["after"]).strip())
            else:
                raise UnclosedQuoteError(self._text.count("\n", 0, start) + 1)
            if self._text[cell.end()] == "\n":
                return tuple(cells), cell.end()
            start = cell.end() + 1

    def _is_ditto(self, start: int, before: list[str]) -> bool:
        """Returns whether a lone quote is a ditto mark, judging by the table's shape.

        It may instead open a cell that starts with a line break or a delimiter.
        """
        quoted = self._quoted.match(self._text, start)
        if not self._recent:
            return False
        if not quoted or quoted["after"].strip():
            return True
        width = mode(map(len, self._recent))
        if_quoted = list(islice(self._cells_from(start), width + 1))
        lines = self._text[start : self._text.index("\n", if_quoted[-1].end())].split("\n")
        rest, *swallowed = ([cell.strip() for cell in line.split(self._delimiter)] for line in lines)
        row, fits_if_quoted = before + rest, len(before) + len(if_quoted) == width
        if not fits_if_quoted and (len(row) == width or (not swallowed and rest.count(_QUOTE) > 1)):
            return True
        may_swallow_rows = len(row) == width or "\n" in quoted["inside"]
        return may_swallow_rows and _are_next_rows(list(filter(any, swallowed)), row, width)

    def _cells_from(self, start: int) -> Iterator[re.Match[str]]:
        """Yields the rest of a record, on the assumption that every quote that can open a cell does so."""
        patterns = (self._unquoted, self._quoted, self._lone_quote)
        while cell := next(filter(None, (pattern.match(self._text, start) for pattern in patterns)), None):
            yield cell
            if self._text[cell.end()] == "\n":
                return
            start = cell.end() + 1


def _are_next_rows(lines: list[list[str]], row: list[str], width: int) -> bool:
    """Returns whether some lines are rows of the table, and not the inside of a quoted cell.

    Rows have values where the row above has them, or else have the table's width and ditto marks of their own.
    """
    valued = [position for position, cell in enumerate(row) if is_value(cell)]
    if any(is_value(cell_at(line, x)) for line in lines if len(line) >= min(len(row), width) for x in valued):
        return True
    cells = [cell for line in lines for cell in line]
    closes_a_quote = any(cell.endswith(_QUOTE) and not cell.startswith(_QUOTE) for cell in cells)
    if closes_a_quote or _QUOTE not in cells or any(len(line) != width for line in (row, *lines)):
        return False
    return not any(line[x] != _QUOTE and is_word(line[x]) for line in lines for x in valued)
