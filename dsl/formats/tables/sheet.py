"""This module holds the cells of a text file or of a worksheet, before anything is known of their meaning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

Row = tuple[str, ...]

UNSAVED_FORMULA = "#FORMULA!"
"""Stands in the cell of a formula that was saved without its result."""


class StoredNumber(str):
    """A StoredNumber is a cell that a workbook stores as a number, so its point is never a thousands separator."""

    __slots__ = ()


class StoredMonth(str):
    """A StoredMonth is a cell that a workbook stores as the first day of a month, and shows without the day."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """A Sheet holds the cells of a delimited file or of one worksheet as text, with the line number of each row."""

    path: str
    rows: tuple[Row, ...]
    """The rows that are not empty, with their cells trimmed. They may differ in length."""
    lines: tuple[int, ...]
    """Each row's number in the file."""
    name: str = ""
    """The name of a worksheet; empty for a text file."""
    delimiter: str = ""
    is_unicode: bool = True
    empty_records: tuple[int, ...] = ()
    """These lines hold cells that are all empty. Of adjacent ones in a sheet, only the first is listed."""
    blank_lines: tuple[int, ...] = ()
    """These lines of a text hold not even a delimiter or a quote."""
    stacked_from: tuple[str, ...] = ()
    """If the rows were stacked, the heading of the file's column that each comes from."""

    def place(self, row: int) -> str:
        """Returns the phrase by which a message locates a row, such as "line 3 of `cases.csv`"."""
        place = self.place_of_line(self.lines[row])
        return f"{place} under `{self.stacked_from[row]}`" if self.stacked_from else place

    def place_of_line(self, line: int) -> str:
        """Returns the phrase by which a message locates a line of the file."""
        if self.name:
            return f"row {line} of sheet `{self.name}` of `{self.path}`"
        return f"line {line} of `{self.path}`"

    def follows_empty_row(self, row: int) -> bool:
        """Returns whether the file has an empty line directly above a row."""
        return 0 < row < len(self.lines) and self.lines[row] > self.lines[row - 1] + 1

    def part(self, start: int, stop: int) -> Sheet:
        """Returns the sheet with only the rows `start:stop`."""
        return replace(self, rows=self.rows[start:stop], lines=self.lines[start:stop])

    def only(self, rows: Sequence[int]) -> Sheet:
        """Returns the sheet with only some rows, each of which still knows its place in the file."""
        return replace(
            self,
            rows=tuple(self.rows[row] for row in rows),
            lines=tuple(self.lines[row] for row in rows),
            stacked_from=self.stacked_from and tuple(self.stacked_from[row] for row in rows),
        )


class CellError(Exception):
    """A CellError tells that a cell cannot be read. A caller that knows the cell's place makes it a diagnostic."""

    def __init__(self, cell: str, fault: str, hint: str) -> None:
        super().__init__(cell, fault, hint)
        self.cell, self.fault, self.hint = cell, fault, hint

    @property
    def subject(self) -> str:
        """Returns the words by which a message refers to the cell."""
        return {"": "an empty cell", UNSAVED_FORMULA: "the cell"}.get(self.cell, f"`{self.cell}`")


def cell_at(row: Sequence[str], position: int) -> str:
    """Returns a row's cell at a position, or an empty string beyond the row's end."""
    return row[position] if position < len(row) else ""


def filled(row: Row) -> list[int]:
    """Returns the positions of a row's cells that are not empty."""
    return [position for position, cell in enumerate(row) if cell]
