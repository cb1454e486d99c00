"""This module reads text whose cells are divided by spaces, as NONMEM, R's `write.table` and many instruments write."""

import re
from collections import Counter

from dsl.diagnostics import Code, Span, count, error
from dsl.formats.tables.cells import is_value
from dsl.formats.tables.sheet import Row, Sheet
from dsl.formats.text import decode, is_unicode

_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_COMMENT = "#"


def read_spaced(raw: bytes, path: str) -> Sheet | None:
    """Returns the cells of a text, split at each run of spaces or tabs outside quotes, unless it has only comments."""
    lines = {number: text for number, line in enumerate(decode(raw).split("\n"), 1) if (text := line.strip())}
    rows = [_cells(line) for line in lines.values()]
    widths = Counter(len(row) for row in rows if not row[0].startswith(_COMMENT))
    if not widths:
        return None
    [(width, _)] = widths.most_common(1)
    start = _header_row(rows, width)
    (header_line, header), *below = list(zip(lines, rows, strict=True))[start:]
    header, body = _names(header), {line: row for line, row in below if not row[0].startswith(_COMMENT)}
    if len(header) == width - 1 and lines[header_line].startswith('"'):  # R gives its row names no heading
        header = ("", *header)
    return Sheet(path, (header, *body.values()), (header_line, *body), delimiter=" ", is_unicode=is_unicode(raw))


def check_rows_are_whole(body: Sheet, width: int, span: Span | None) -> None:
    """Refuses a row with another number of cells than the header, since nothing shows which of them is missing."""
    for number, row in enumerate(body.rows):
        if len(row) != width:
            message = f"{body.place(number)} has {count(len(row), 'cell')}, and the header has {width}"
            hint = "where spaces divide the cells, write a gap as NA, and put a name or a label with spaces in quotes"
            raise error(Code.BAD_TABLE, message, span, hint)


def _cells(line: str) -> Row:
    return tuple(quoted or bare for quoted, bare in _CELL.findall(line)) if '"' in line else tuple(line.split())


def _names(row: Row) -> Row:
    return row[1:] if row[0] == _COMMENT else row


def _header_row(rows: list[Row], width: int) -> int:
    """Finds the names below any titles: the first whole row, or the comment above it if that row is already data."""
    first = next(n for n, row in enumerate(rows) if len(row) == width and not row[0].startswith(_COMMENT))
    above = _names(rows[first - 1]) if first else ()
    is_data = any(map(is_value, rows[first]))
    return first - (is_data and len(above) in (width - 1, width) and bool(above) and not any(map(is_value, above)))
