"""This module reads a matrix of numbers, with or without labels above it and on its left."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl.diagnostics import Code, Span, count, error
from dsl.formats.tables import numbers
from dsl.formats.tables.cells import not_a_number, spells_gap
from dsl.formats.tables.layout import matrix_part
from dsl.formats.tables.sheet import UNSAVED_FORMULA, CellError, Sheet, filled
from dsl.formats.tables.sources import ANY_SHEET, SheetChoice, read_sheet

_FILL_EVERY_CELL = "a matrix needs a number in every cell"


@dataclass(frozen=True)
class Matrix:
    """A Matrix holds the numbers of a file, and the labels of their rows and columns if it has any."""

    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None
    column_labels: tuple[str, ...] | None


def read_matrix(
    raw: bytes, path: str, span: Span | None = None, choice: SheetChoice = ANY_SHEET, with_gaps: bool = False
) -> Matrix:
    """Returns the matrix in a CSV, xlsx or `.npy` file. A missing value is an error, or NaN `with_gaps`."""
    if raw.startswith(np.lib.format.MAGIC_PREFIX):
        return Matrix(_read_npy(raw, path, span), None, None)
    sheet = _without_margins(matrix_part(read_sheet(raw, path, span, choice)))
    rows, top = sheet.rows, sheet.rows[0]
    # The corner is empty, or a word that stands among labels which are all numbers.
    has_corner = (
        len(rows) > 1
        and len(top) > 1
        and (not top[0] or (_is_label(top[0]) and numbers.is_number(top[1]) and numbers.is_number(rows[1][0])))
    )
    has_header = has_corner or _are_labels(top) or _are_labels(top[1:])
    body = sheet.part(has_header, len(rows))
    has_stub = has_corner or _are_labels([row[0] for row in body.rows])
    values = _values(replace(body, rows=tuple(row[has_stub:] for row in body.rows)), span, with_gaps)
    return Matrix(
        values,
        tuple(row[0] for row in body.rows) if has_stub else None,
        top[-values.shape[1] :] if has_header else None,
    )


def _read_npy(raw: bytes, path: str, span: Span | None) -> NDArray[np.float64]:
    try:
        with warnings.catch_warnings(action="ignore"):
            array: NDArray[Any] = np.load(io.BytesIO(raw), allow_pickle=False)
            if array.dtype.kind in "biuf":
                return array.astype(float)
    except Exception:  # its header is Python's syntax, and may claim more than memory holds
        pass
    raise error(Code.BAD_TABLE, f"`{path}` is not an array of real numbers", span, "save it again with `numpy.save`")


def _is_label(cell: str) -> bool:
    return not (numbers.is_number(cell) or spells_gap(cell) or cell == UNSAVED_FORMULA)


def _are_labels(cells: Sequence[str]) -> bool:
    """Returns whether all the cells are labels. A matrix has no gaps, so `NA` among labels is one of them."""
    return any(map(_is_label, cells)) and all(cell == "NA" or _is_label(cell) for cell in cells)


def _without_margins(sheet: Sheet) -> Sheet:
    """Drops the empty columns on either side, and pads a worksheet's rows to the same length."""
    ends = [(positions[0], positions[-1] + 1) for positions in map(filled, sheet.rows)]
    left, right = min(start for start, _ in ends), max(stop for _, stop in ends)
    padding = ("",) * right if sheet.name else ()
    return replace(sheet, rows=tuple((row + padding)[left:right] for row in sheet.rows))


def _values(sheet: Sheet, span: Span | None, with_gaps: bool) -> NDArray[np.float64]:
    width = len(sheet.rows[0]) if sheet.rows else 0
    for number, row in enumerate(sheet.rows):
        if len(row) != width:
            message = f"{sheet.place(number)} has {count(len(row), 'number')}, and the first has {width}"
            raise error(Code.BAD_TABLE, message, span, "give every row the same length")
    cells = [cell for row in sheet.rows for cell in row]
    is_gap = np.array([not cell or spells_gap(cell) for cell in cells] if with_gaps else [], bool)
    try:
        values = _read_cells(
            np.where(is_gap, "0", np.array(cells, object)).tolist() if is_gap.any() else cells, sheet.delimiter
        )
        values[np.flatnonzero(is_gap)] = np.nan
        return values.reshape(len(sheet.rows), width)
    except CellError as mistake:
        message = f"{mistake.subject} in {sheet.place(cells.index(mistake.cell) // width)} {mistake.fault}"
        raise error(Code.BAD_TABLE, message, span, mistake.hint) from None


def _read_cells(cells: list[str], delimiter: str) -> NDArray[np.float64]:
    if all(cells) and (plain := numbers.read_plain_column(cells)) is not None:
        return plain
    mark = numbers.decimal_mark(cells, delimiter, shown_elsewhere=set)
    values = [numbers.read_with_mark(cell, mark) for cell in cells]
    if None in values:
        raise not_a_number(cells[values.index(None)], _FILL_EVERY_CELL)
    return np.array(values, float)
