"""This module reads text whose cells are separated by commas, semicolons or tabs."""

import itertools
import re
from collections.abc import Iterable
from contextlib import suppress

from dsl.diagnostics import Code, ModelError, Span, error
from dsl.formats.tables.cells import is_value
from dsl.formats.tables.records import UnclosedQuoteError, records
from dsl.formats.tables.sheet import Row, Sheet
from dsl.formats.text import decode, is_unicode

_DELIMITERS = ",\t;"
_SAMPLE_LINES = 100
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', re.IGNORECASE)
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)\b", re.IGNORECASE)


def read_delimited(raw: bytes, path: str, span: Span | None) -> Sheet:
    """Returns the cells of a CSV or TSV file, whose delimiter is declared by `sep=` or else inferred."""
    text = decode(raw)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise not_a_table(path, f"it is not text (line {line} holds a zero byte)", span)
    if _MARKUP.match(text):
        raise not_a_table(path, "it is HTML or XML", span)
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _likeliest_delimiter(text)
    rows, lines, empty_records, blank_lines = [], [], [], []
    try:
        for line, row in records(text, delimiter):
            if any(row):
                rows.append(row)
                lines.append(line)
            elif row:
                empty_records.append(line)
            else:
                blank_lines.append(line)
    except UnclosedQuoteError as quote:
        message = f"a quote in line {quote.line} of `{path}` is never closed"
        raise error(Code.BAD_TABLE, message, span, "close it, or remove it") from None
    if not rows:
        raise not_a_table(path, "it is empty", span)
    return Sheet(
        path,
        tuple(rows),
        tuple(lines),
        delimiter=delimiter,
        is_unicode=is_unicode(raw),
        empty_records=tuple(empty_records),
        blank_lines=tuple(blank_lines),
    )


def not_a_table(path: str, reason: str, span: Span | None) -> ModelError:
    """Returns the error for a file that holds no table."""
    return error(Code.BAD_TABLE, f"`{path}` is no table: {reason}", span, "save it as CSV or xlsx")


def _likeliest_delimiter(text: str) -> str:
    """Prefers a delimiter that splits all lines alike. Titles and decimal commas can leave none, or several."""
    lines = [line[0] for line in itertools.islice(re.finditer(r".*\S.*\n?", text[:1_000_000]), _SAMPLE_LINES)]
    splits = {delimiter: _split(lines, delimiter) for delimiter in _DELIMITERS}
    widths = {delimiter: [len(row) for row in rows] for delimiter, rows in splits.items()}
    even = [delimiter for delimiter, found in widths.items() if len(set(found)) == 1 and found[0] > 1]
    in_use = [x for x, found in widths.items() if sum(width > 1 for width in found) > 1 or max(found[:1] or [0]) > 1]
    return max(even or in_use or ",", key=lambda delimiter: _delimiter_score(itertools.chain(*splits[delimiter])))


def _split(lines: list[str], delimiter: str) -> list[Row]:
    rows = []
    with suppress(UnclosedQuoteError):  # the sample may end inside a cell
        for _, row in records("".join(lines), delimiter):
            rows.append(row)
    return rows


def _delimiter_score(cells: Iterable[str]) -> int:
    """Scores a split: the right delimiter leaves many values, and few cells that still hold a delimiter."""
    trimmed = (cell.strip() for cell in itertools.islice(cells, 20 * _SAMPLE_LINES))
    return sum(1 if is_value(cell) else -any(x in cell for x in _DELIMITERS) for cell in trimmed)
