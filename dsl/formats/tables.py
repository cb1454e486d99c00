"""Tables and matrices, read from delimited text or taken from objects in memory."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl.diagnostics import Code, ModelError, Span, count, error, listing, not_available, suggestion
from dsl.formats.files import PathLike, replacing
from dsl.formats.text import decode

CELL_FORMS = "write numbers as 1234.5, dates as 2020-03-31, and a gap as NA"

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null"}
_NUMBER = re.compile(r"[-+−]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DELIMITERS = ",\t;"
_SECONDS_A_DAY = 86400


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def read_number(cell: str) -> float | None:
    return float(cell.replace("−", "-")) if _NUMBER.fullmatch(cell) else None


def read_date(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(cell) if _DATE.match(cell) else None
    except ValueError:
        return None


@dataclass(frozen=True)
class Table:
    """Cells stay text until it is known whether a column is wanted as labels or as numbers."""

    path: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    """Each row's line in the file."""

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of `{self.path}`"

    def cells(self, column: str, span: Span | None = None) -> list[str]:
        if column not in self.header:
            hint = f"{suggestion(column, self.header)} The columns are {listing(self.header)}".strip()
            raise error(Code.UNKNOWN_COLUMN, f"`{self.path}` has no column `{column}`", span, hint)
        if self.header.count(column) > 1:
            raise error(Code.BAD_TABLE, f"`{self.path}` has two columns named `{column}`", span, "rename one")
        position = self.header.index(column)
        return [row[position] for row in self.rows]

    def numbers(self, column: str, origin: datetime | None = None, span: Span | None = None) -> NDArray[np.float64]:
        """NaN where a cell is missing. A date counts the days since `origin`."""
        cells = self.cells(column, span)
        return np.array([self._number(cell, row, column, origin, span) for row, cell in enumerate(cells)], float)

    def _number(self, cell: str, row: int, column: str, origin: datetime | None, span: Span | None) -> float:
        if (number := read_number(cell)) is not None:
            return number
        if is_missing(cell):
            return math.nan
        date = read_date(cell)
        if date is not None and origin is not None:
            if (date.tzinfo is None) != (origin.tzinfo is None):
                date = date.replace(tzinfo=origin.tzinfo)
            return (date - origin).total_seconds() / _SECONDS_A_DAY
        if date is not None:
            fault, hint = "is a date", f'give the date of t = 0, as in `time 0..100 from "{date:%Y-%m-%d}"`'
        else:
            fault, hint = "is not a number", CELL_FORMS
        raise error(Code.BAD_TABLE, f"`{cell}` in column `{column}`, {self.place(row)}, {fault}", span, hint)


def read_table(raw: bytes, path: str, span: Span | None = None) -> Table:
    rows = _read_rows(raw, path, span)
    (_, header), *body = rows
    for line, row in body:
        if any(row[len(header) :]):
            message = f"line {line} of `{path}` has {count(len(row), 'cell')}, and the header has {len(header)}"
            raise error(Code.BAD_TABLE, message, span, "the first line names the columns; write 1.5, not 1,5")
    cells = tuple((*row, *[""] * (len(header) - len(row))) for _, row in body)
    return Table(path, tuple(header), cells, tuple(line for line, _ in body))


@dataclass(frozen=True)
class Matrix:
    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None
    column_labels: tuple[str, ...] | None


def read_matrix(raw: bytes, path: str, span: Span | None = None) -> Matrix:
    """Numbers in rows, with or without a line of labels above and a column of labels on the left."""
    if raw.startswith(np.lib.format.MAGIC_PREFIX):
        try:
            return Matrix(np.load(io.BytesIO(raw), allow_pickle=False).astype(float), None, None)
        except (ValueError, TypeError, EOFError):
            raise error(Code.BAD_TABLE, f"`{path}` is not an array of numbers", span) from None
    rows = _read_rows(raw, path, span)

    def is_label(cell: str) -> bool:
        return read_number(cell) is None and not is_missing(cell)

    top = rows[0][1]
    # The corner is empty, or a word that stands among labels which are all numbers.
    has_corner = (
        len(rows) > 1
        and len(top) > 1
        and (not top[0] or (is_label(top[0]) and not is_label(top[1]) and not is_label(rows[1][1][0])))
    )
    has_header = has_corner or all(map(is_label, top[1:] or top))
    body = rows[has_header:]
    has_stub = has_corner or (bool(body) and all(is_label(row[0]) for _, row in body))
    width = len(body[0][1]) - has_stub if body else 0
    values = []
    for line, row in body:
        values.append([read_number(cell) for cell in row[has_stub:]])
        if len(values[-1]) != width:
            message = f"line {line} of `{path}` has {count(len(values[-1]), 'number')}, and the first has {width}"
            raise error(Code.BAD_TABLE, message, span, "give every row the same length")
        if None in values[-1]:
            cell = row[has_stub + values[-1].index(None)]
            message = f"{f'`{cell}`' if cell else 'an empty cell'} in line {line} of `{path}` is not a number"
            raise error(Code.BAD_TABLE, message, span, "a matrix needs a number in every cell")
    return Matrix(
        np.array(values, float).reshape(len(body), width),
        tuple(row[0] for _, row in body) if has_stub else None,
        tuple(top[-width:]) if has_header else None,
    )


def _read_rows(raw: bytes, path: str, span: Span | None) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, with their line numbers."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise not_available(f"workbooks such as `{path}`", span, "save the sheet as CSV")
    text = decode(raw)
    if raw.startswith(np.lib.format.MAGIC_PREFIX):
        raise error(
            Code.BAD_TABLE, f"`{path}` is an array, not a table", span, "pass a dict of columns, or a data frame"
        )
    if "\0" in text:
        raise _not_a_table(path, "it is not text", span)
    first_line = re.sub(r'"[^"]*"', "", text.lstrip("\n").partition("\n")[0])
    delimiter = max(_DELIMITERS, key=first_line.count)
    # A quote that is never closed would swallow the rest of the file, and this last line with it.
    reader = csv.reader(io.StringIO(text + "\n."), delimiter=delimiter, skipinitialspace=True)
    try:
        *rows, (_, last) = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as failure:
        raise _not_a_table(path, str(failure), span) from None
    if last != ["."]:
        message = f"a quote in line {rows[-1][0] + 1 if rows else 1} of `{path}` is never closed"
        raise error(Code.BAD_TABLE, message, span, "close it, or remove it")
    rows = [(line, row) for line, row in rows if any(row)]
    if not rows:
        raise _not_a_table(path, "it is empty", span)
    return rows


def _not_a_table(path: str, reason: str, span: Span | None) -> ModelError:
    return error(Code.BAD_TABLE, f"`{path}` is no table: {reason}", span, "save it as CSV")


def to_bytes(name: str, data: Any) -> bytes:
    """A data frame, a mapping of columns or an array, as the file that would hold it."""
    stream = io.BytesIO()
    try:
        if getattr(getattr(data, "dtype", None), "names", None):
            data = {column: data[column] for column in data.dtype.names}
        if hasattr(data, "index") and hasattr(data, "ndim"):
            data = _from_pandas(data)
        if isinstance(data, dict):
            columns = (map(_cell_text, column) for column in data.values())
            _write_rows(stream, [list(map(str, data)), *zip(*columns, strict=True)])
        else:
            np.save(stream, np.asarray(data).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        hint = "pass a path, a data frame, a dict of columns of one length, or an array of numbers"
        raise error(Code.BAD_SETTING, f"cannot read the data given for `{name}`", hint=hint) from None
    return stream.getvalue()


def _from_pandas(data: Any) -> Any:
    """Its columns, with the index in front if that holds labels; or a bare array if nothing is labelled."""
    frame = data.to_frame("value") if data.ndim == 1 else data
    index, columns = frame.index, list(frame.columns)
    is_table = data.ndim == 2 and any(isinstance(column, str) for column in columns)
    is_counted = list(index) == list(range(len(index)))
    if is_counted and (data.ndim == 1 or columns == list(range(len(columns)))):
        return data.to_numpy()
    if is_table and any(index.names):
        frame = frame.reset_index(drop=set(index.names) <= set(columns))
    elif index.inferred_type == "string" or not (is_table or is_counted):
        frame = frame.reset_index(names="")
    return {column: frame[column] for column in frame.columns}


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    text = repr(float(cell)) if isinstance(cell, np.floating) else str(cell)
    return "NA" if cell is None or text in ("NaT", "<NA>", "--") else text


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV. Numbers keep every digit, and NaN is an empty cell."""
    with replacing(path) as stream:
        _write_rows(stream, [header])
        _write_rows(stream, ([None if cell != cell else cell for cell in row] for row in rows))


def _write_rows(stream: Any, rows: Iterable[Sequence[object]]) -> None:
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    text.detach()
