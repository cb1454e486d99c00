"""This module converts a result's printed summary to HTML, so that the page and the terminal always say the same."""

import itertools
import re
from collections.abc import Iterator, Sequence

from dsl.report.markup import Element, tag

_CELL = re.compile(r"x+(?: {1,2}x+)*")  # columns are three blanks apart


def summary(text: str) -> Iterator[Element]:
    """Yields a table for each indented block of aligned columns in a text, and a paragraph for any other block.

    A first line that is not indented is the table's caption.
    """
    for block in text.split("\n\n"):
        lines = block.splitlines()
        caption, rows = ("", lines) if block.startswith(" ") else (lines[0], lines[1:])
        columns = _columns([line for line in rows if not _is_gap(line)])
        if len(columns) > 1 and rows[0].startswith(" "):
            yield tag("div", _table(caption, rows, columns), class_="scroll")
        else:
            yield tag("p", *[part for line in lines for part in (tag("br"), line.strip())][1:])


def _is_gap(line: str) -> bool:
    """Returns whether a line stands for rows that were left out."""
    return line.lstrip().startswith("… ")


def _columns(lines: Sequence[str]) -> list[slice]:
    ink = "".join("x" if "".join(stack).strip() else " " for stack in itertools.zip_longest(*lines, fillvalue=" "))
    return [slice(*found.span()) for found in _CELL.finditer(ink)]


def _table(caption: str, lines: Sequence[str], columns: Sequence[slice]) -> Element:
    def body_row(line: str) -> Element:
        if _is_gap(line):
            return tag("tr", tag("td", line.strip(), colspan=len(columns), class_="note"))
        name, *cells = (line[column].strip() for column in columns)
        return tag("tr", tag("th", name, scope="row"), *(tag("td", cell) for cell in cells))

    head = tag("thead", tag("tr", *(tag("th", lines[0][column].strip(), scope="col") for column in columns)))
    body = tag("tbody", *map(body_row, lines[1:]))
    return tag("table", tag("caption", caption) if caption else None, head, body, class_="numbers")
