"""This module reads the worksheets of an xlsx workbook with openpyxl."""

import copy
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any
from xml.parsers import expat

from dsl.diagnostics import Code, ModelError, Span, error, limits
from dsl.formats.tables import durations
from dsl.formats.tables.sheet import UNSAVED_FORMULA, Sheet, StoredMonth, StoredNumber, cell_at

_MOST_ROWS = 2**20  # of the format
_DAY_ZERO = datetime(1899, 12, 31)
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\[[^]]*\]|\\.')
_WORKBOOK_PART = "xl/workbook.xml"
_SAVE_AGAIN = "open it in a spreadsheet program, and save it as an Excel workbook (.xlsx) or as CSV"

Cells = dict[int, list[str]]
"""The cells of a worksheet, by the number of their row."""


class Workbook:
    """A Workbook opens an xlsx file, after checking that it is safe to unpack, and reads its sheets on request."""

    def __init__(self, raw: bytes, path: str, span: Span | None) -> None:
        self._raw, self._path, self._span = raw, path, span
        with _reading(path, span):
            self._archive = zipfile.ZipFile(io.BytesIO(raw))
            self._check_archive()
            self._sheets = self._open(results=True)
        if not self._sheets:
            raise error(Code.BAD_TABLE, f"`{path}` has no sheet that can be read", span, _SAVE_AGAIN)

    @property
    def names(self) -> list[str]:
        """Returns the names of all worksheets."""
        return list(self._sheets)

    @property
    def visible_names(self) -> list[str]:
        """Returns the names of the worksheets that are not hidden."""
        return [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    def sheet(self, name: str) -> Sheet:
        """Returns a worksheet's cells as text, with the saved results of formulas and with merged cells filled down."""
        with _reading(self._path, self._span):
            sheet = self._sheets[name]
            cells = {line: [_text(cell) for cell in row] for line, row in self._rows(sheet)}
            # openpyxl tells neither of these when it streams a sheet, which takes far less memory than loading it.
            markup = self._archive.read(sheet._worksheet_path)
            if _FORMULA.search(markup):
                self._mark_unsaved_formulas(name, cells)
            kept = {line: row for line, row in cells.items() if any(row)}
            for merged in _MERGED.findall(markup):
                _fill_down(merged.decode(), kept)
        empty = tuple(line + 1 for line, following in pairwise(kept) if following > line + 1)
        return Sheet(self._path, tuple(map(tuple, kept.values())), tuple(kept), name=name, empty_records=empty)

    def _check_archive(self) -> None:
        if _WORKBOOK_PART not in self._archive.namelist():
            message = f"`{self._path}` is a zip archive or another kind of workbook, not xlsx"
            raise error(Code.BAD_TABLE, message, self._span, f"unpack it, or {_SAVE_AGAIN}")
        entries = self._archive.infolist()
        size = sum(entry.file_size for entry in entries)
        limits.UNPACKED.check(size, f"`{self._path}` unpacks to", self._span, "save the sheet as CSV")
        for entry in entries:
            if _declares_document_type(self._unpacked(entry)):
                message = f"the workbook `{self._path}` has XML with a `<!DOCTYPE>`, which no spreadsheet writes"
                raise error(Code.BAD_TABLE, message, self._span, _SAVE_AGAIN)

    def _unpacked(self, entry: zipfile.ZipInfo) -> bytes:
        """Reads an entry, and refuses one that holds more than it declares, which openpyxl would unpack whole."""
        longer = copy.copy(entry)
        longer.file_size += 1
        if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others ignore the size asked for
            with self._archive.open(longer) as stream:
                if len(content := stream.read(longer.file_size)) == entry.file_size:
                    return content
        raise zipfile.BadZipFile

    def _open(self, results: bool) -> dict[str, Any]:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self._raw), read_only=True, data_only=results, keep_links=False)
        return {sheet.title: sheet for sheet in book.worksheets}

    def _rows(self, sheet: Any) -> Iterator[tuple[int, Any]]:
        sheet.reset_dimensions()  # some programs declare them too small
        width = filled = 0
        for line, row in enumerate(sheet.iter_rows(), 1):
            width, filled = max(width, len(row)), filled + bool(row)
            if filled * width > limits.SHEET_CELLS.maximum:
                raise limits.SHEET_CELLS.exceeded(f"a sheet of `{self._path}` spans", self._span)
            if line > _MOST_ROWS:
                raise zipfile.BadZipFile
            if row:
                yield line, row

    def _mark_unsaved_formulas(self, name: str, cells: Cells) -> None:
        """Marks the cells of formulas whose results were not saved.

        A program that cannot calculate either stores no results, or stores zeros and asks for a calculation.
        """
        written, calculated = self._rows(self._open(results=False)[name]), self._rows(self._sheets[name])
        results = [
            result
            for (_, row), (_, row_results) in zip(written, calculated, strict=True)
            for cell, result in zip(row, row_results, strict=True)
            if cell.data_type == "f"
        ]
        awaits_calculation = _AWAITS_CALCULATION.search(self._archive.read(_WORKBOOK_PART))
        are_placeholders = awaits_calculation and all(result.value == 0 for result in results)
        for result in results:
            is_absent = result.value is None and result.data_type != "str"  # else the result is empty text
            if are_placeholders or is_absent:
                cells[result.row][result.column - 1] = UNSAVED_FORMULA


@contextmanager
def _reading(path: str, span: Span | None) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and extensions
            yield
    except (ModelError, ImportError, MemoryError):
        raise
    except Exception as failure:  # openpyxl passes on whatever its parsers raise
        raise error(Code.BAD_TABLE, f"the workbook `{path}` is damaged", span, _SAVE_AGAIN) from failure


def _declares_document_type(part: bytes) -> bool:
    """Returns whether XML has a `<!DOCTYPE>`, which alone can declare entities and precedes all elements."""
    parser, is_declared = expat.ParserCreate(), False

    def stop(*_: object) -> None:
        raise StopIteration

    def declare(*_: object) -> None:
        nonlocal is_declared
        is_declared = True
        stop()

    parser.StartDoctypeDeclHandler, parser.StartElementHandler = declare, stop
    with suppress(StopIteration, expat.ExpatError):  # not every part is XML
        parser.ParseFile(io.BytesIO(part))
    return is_declared


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float():
            return StoredNumber(repr(value).removesuffix(".0"))
        case timedelta():
            return durations.spelled(value)
        case datetime(year=1900, month=1 | 2) if not _shows_day(cell.number_format):  # past 24 hours, shown as `h:mm`
            return durations.spelled(value - _DAY_ZERO)
        case datetime(day=1, hour=0, minute=0) if not _shows_day(cell.number_format):
            return StoredMonth(value.date().isoformat())
        case datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case _:
            return unicodedata.normalize("NFC", str(value)).strip()


def _shows_day(number_format: str) -> bool:
    return "d" in _FORMAT_LITERAL.sub("", number_format).lower()


def _fill_down(merged: str, cells: Cells) -> None:
    """Copies the value of a cell that is merged across rows into each of those rows."""
    from openpyxl.utils import range_boundaries

    column, top, _, bottom = range_boundaries(merged)
    if not (value := cell_at(cells.get(top, ()), column - 1)):
        return
    for line in range(top + 1, min(bottom, next(reversed(cells))) + 1):
        if row := cells.get(line):
            row += [""] * (column - len(row))
            row[column - 1] = value
