"""This module reads PEtab's tables, both as data frames for petab's own checks and as rows that know their line."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dsl.diagnostics import Code, ModelError, Source, Span, error
from dsl.grammar import tree
from dsl.importers.formulas import Formula, number, reference
from dsl.importers.names import is_identifier

_HINT = "correct the file; `petablint` checks a whole problem"


@dataclass(frozen=True)
class Row:
    """A Row holds the cells of one line of a PEtab table, and reports errors at that line."""

    cells: Mapping[str, str]
    """The cells that are filled, by their column."""
    span: Span

    def __getitem__(self, column: str) -> str:
        if column not in self.cells:
            raise self.mistake(f"this row has no `{column}`", "fill the cell")
        return self.cells[column]

    def get(self, column: str, default: str = "") -> str:
        """Returns the text in a column, or a default if the cell is empty."""
        return self.cells.get(column, default)

    def number(self, column: str) -> float:
        """Returns the number in a column, and raises a ModelError for anything else."""
        if isinstance(value := self.value(self[column]), tree.Number):
            return value.value
        raise self.mistake(f"`{column}` is `{self[column]}`, which is not a number", "write one such as `1.5e-3`")

    def value(self, text: str) -> Formula:
        """Parses a text from this row as a number or an id."""
        try:
            if not math.isnan(parsed := float(text)):
                return number(parsed)
        except ValueError:
            if is_identifier(text.strip()):
                return reference(text.strip())
        raise self.mistake(f"`{text}` is neither a number nor an id", "put a formula in the SBML model")

    def mistake(self, message: str, hint: str) -> ModelError:
        """Returns an error that points to this row."""
        return error(Code.CANNOT_IMPORT, message, self.span, hint)


@dataclass(frozen=True)
class Table:
    """A Table is one of PEtab's tables, which may be spread over several files."""

    frame: Any
    rows: list[Row]
    heading: Span


def read_table(sources: Sequence[Source]) -> Table:
    """Reads tab-separated files as one table."""
    frames, rows, headings = [], [], []
    for source in sources:
        lines = _filled_lines(source)
        headings.append(lines[0] if lines else Span(source, 0, 0))
        text = "\n".join(line.text for line in lines)
        with errors_located_at(headings[-1]):
            frames.append(pd.read_csv(io.StringIO(text), sep="\t", index_col=False))
            written = pd.read_csv(io.StringIO(text), sep="\t", index_col=False, dtype=str).to_dict("records")
        if len(written) != len(lines) - 1:
            raise error(Code.CANNOT_IMPORT, "a cell of this table spans several lines", headings[-1], "join them")
        for record, line in zip(written, lines[1:], strict=True):
            rows.append(Row({column: x.strip() for column, x in record.items() if pd.notna(x) and x.strip()}, line))
    return Table(pd.concat(frames, ignore_index=True), rows, headings[0])


def _filled_lines(source: Source) -> list[Span]:
    lines, start = [], 0
    for line in source.text.split("\n"):
        if line.strip():
            lines.append(Span(source, start, start + len(line)))
        start += len(line) + 1
    return lines


@contextmanager
def errors_located_at(span: Span) -> Iterator[None]:
    """Turns what petab or pandas raises in a `with` statement into a ModelError at a span.

    They report bad input with exceptions of every kind, and lost cells with a warning.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", pd.errors.ParserWarning)
            yield
    except (ModelError, MemoryError):
        raise
    except Exception as failure:
        reason = " ".join(str(failure.args[0] if failure.args else type(failure).__name__).split())
        raise error(Code.CANNOT_IMPORT, f"invalid PEtab: {reason}", span, _HINT) from None
