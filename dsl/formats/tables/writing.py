"""This module writes results as CSV, and encodes data that is given in memory as the content of a file."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl.diagnostics import Code, error
from dsl.formats.files import PathLike, atomic_write

CELLS_AT_ONCE = 100_000  # as Python objects, a large table would take many times the memory of its arrays
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would evaluate such a label


def to_bytes(name: str, data: Any) -> bytes:
    """Encodes a data frame or a mapping of columns as CSV, and an array as `.npy`."""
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
            numbers = np.asanyarray(data).astype(float, casting="same_kind")
            np.save(stream, np.ma.filled(numbers, np.nan))  # what a mask hides is no value
    except (TypeError, ValueError):
        hint = "pass a path, a data frame, a dict of columns of one length, or an array of numbers"
        raise error(Code.BAD_SETTING, f"cannot read the data given for `{name}`", hint=hint) from None
    return stream.getvalue()


def _from_pandas(data: Any) -> Any:
    """Returns a frame's columns, after its index if that holds labels; or a bare array if nothing is labelled."""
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


def write_table(path: PathLike, parts: Iterable[Mapping[str, NDArray[Any]]]) -> None:
    """Writes CSV from parts that have the same columns. Numbers keep every digit, and NaN is an empty cell."""
    with atomic_write(path) as stream:
        for number, columns in enumerate(parts):
            if number == 0:
                _write_rows(stream, [list(map(_as_text, columns))])
            step = math.ceil(CELLS_AT_ONCE / len(columns))
            for first in range(0, len(next(iter(columns.values()))), step):
                cells = (_cells(column[first : first + step]) for column in columns.values())
                _write_rows(stream, zip(*cells, strict=True))


def _cells(column: NDArray[Any]) -> list[object]:
    cells: list[object] = column.tolist()
    if column.dtype.kind in "if" and not np.isnan(column).any():
        return cells
    return [_as_text(cell) if isinstance(cell, str) else cell if cell == cell else None for cell in cells]


def _as_text(label: str) -> str:
    return f"'{label}" if label.startswith(_FORMULA_STARTS) else label


def _write_rows(stream: Any, rows: Iterable[Sequence[object]]) -> None:
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    text.detach()
