"""This module tells a workbook from delimited text, and chooses the worksheet to read."""

import os
import re
from dataclasses import dataclass

from dsl.diagnostics import Code, Span, error, listing, not_available, suggestion
from dsl.formats.tables.delimited import not_a_table, read_delimited
from dsl.formats.tables.headings import plain_name
from dsl.formats.tables.layout import holds_data
from dsl.formats.tables.sheet import Sheet
from dsl.formats.tables.workbook import Workbook

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WITH_SHEET = re.compile(r"(.*\.xls[xm])#([^/]+)", re.IGNORECASE)


@dataclass(frozen=True)
class SheetChoice:
    """A SheetChoice names the worksheet that must be read, or the one to prefer."""

    required: str = ""
    preferred: str = ""
    """This name counts only if several sheets hold data."""


ANY_SHEET = SheetChoice()


def split_sheet(path: str) -> tuple[str, str]:
    """Splits `book.xlsx#Cases` into a path and a worksheet's name, which is empty if the path gives none."""
    named = _WITH_SHEET.fullmatch(path)
    return (named[1], named[2]) if named else (path, "")


def read_sheet(raw: bytes, path: str, span: Span | None, choice: SheetChoice) -> Sheet:
    """Returns the cells of a CSV or xlsx file, whose format is told by its content, since names often mislead."""
    if raw.startswith(_COMPOUND_FILE):
        feature = f"old (.xls) or password-protected workbooks such as `{path}`"
        raise not_available(feature, span, "save it as .xlsx without a password, or as CSV")
    if not raw.startswith(_ZIP):
        return read_delimited(raw, path, span)
    book = Workbook(raw, path, span)
    sheet = (
        _named_sheet(book, choice.required, path, span) if choice.required else _data_sheet(book, choice, path, span)
    )
    if not sheet.rows:
        raise not_a_table(path, f"its sheet `{sheet.name}` is empty", span)
    return sheet


def _named_sheet(book: Workbook, wanted: str, path: str, span: Span | None) -> Sheet:
    alike = [wanted] if wanted in book.names else [x for x in book.names if plain_name(x) == plain_name(wanted)]
    if len(alike) != 1:
        hint = f"{suggestion(wanted, book.names)} The sheets are {listing(book.names)}".strip()
        raise error(Code.BAD_TABLE, f"`{path}` has no sheet `{wanted}`", span, hint)
    return book.sheet(alike[0])


def _data_sheet(book: Workbook, choice: SheetChoice, path: str, span: Span | None) -> Sheet:
    sheets = [book.sheet(name) for name in book.visible_names or book.names]
    candidates = list(filter(holds_data, sheets)) or [sheet for sheet in sheets if sheet.rows] or sheets[:1]
    preferred = [sheet for sheet in candidates if plain_name(sheet.name) == plain_name(choice.preferred)]
    if len(preferred or candidates) > 1:
        names = [sheet.name for sheet in candidates]
        hint = f'name one in the `data` line, as in `"{os.path.basename(path)}#{names[0]}"`'
        raise error(Code.BAD_TABLE, f"`{path}` has data in the sheets {listing(names)}", span, hint)
    return (preferred or candidates)[0]
