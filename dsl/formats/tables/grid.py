"""The cells of a file or a sheet, before anything is known of their meaning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

Row = tuple[str, ...]

UNSAVED_FORMULA = "#FORMULA!"
"""Stands in the cell of a formula that was saved without its result."""


class StoredNumber(str):
    """A number that a workbook stores as one, so that its point is never a thousands separator."""

    __slots__ = ()


class StoredMonth(str):
    """A workbook stores this cell as the first day of a month, and shows it without the day."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    path: str
    rows: tuple[Row, ...]
    """Those that are not empty, with their cells trimmed. They may differ in length."""
    lines: tuple[int, ...]
    """Each row's number in the file."""
    sheet: str = ""
    delimiter: str = ""
    is_unicode: bool = True
    empty_records: tuple[int, ...] = ()
    """These lines hold cells that are all empty. Of adjacent ones in a sheet, only the first is listed."""
    blank_lines: tuple[int, ...] = ()
    """These lines of a text hold not even a delimiter or a quote."""

    def place(self, row: int) -> str:
        return self.place_of_line(self.lines[row])

    def place_of_line(self, line: int) -> str:
        if self.sheet:
            return f"row {line} of sheet `{self.sheet}` of `{self.path}`"
        return f"line {line} of `{self.path}`"

    def follows_empty_row(self, row: int) -> bool:
        return 0 < row < len(self.lines) and self.lines[row] > self.lines[row - 1] + 1

    def part(self, start: int, stop: int) -> Grid:
        return replace(self, rows=self.rows[start:stop], lines=self.lines[start:stop])


class CellError(Exception):
    """A cell cannot be read. Whoever knows where it stands makes this a diagnostic."""

    def __init__(self, cell: str, fault: str, hint: str) -> None:
        super().__init__(cell, fault, hint)
        self.cell, self.fault, self.hint = cell, fault, hint

    @property
    def subject(self) -> str:
        return {"": "an empty cell", UNSAVED_FORMULA: "the cell"}.get(self.cell, f"`{self.cell}`")


def cell_at(row: Sequence[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def filled(row: Row) -> list[int]:
    """The positions of the cells that are not empty."""
    return [position for position, cell in enumerate(row) if cell]
