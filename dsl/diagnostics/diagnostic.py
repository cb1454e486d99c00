"""This module defines diagnostics, renders them with an excerpt of the source, and collects several in one run."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from dsl.diagnostics.codes import Code

Item = TypeVar("Item")
Made = TypeVar("Made")

MOST_MISTAKES = 100

_CONTEXT = 60  # characters shown on each side of a mistake in a very long line


@dataclass(frozen=True, slots=True)
class Source:
    """A Source holds the name and the text of an input file."""

    name: str
    text: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Span:
    """A Span locates the characters `start:end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """Returns the characters that the span covers."""
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        """Returns the number of the line in which the span starts, counted from 1."""
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        """Returns the column in which the span starts, counted from 1."""
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """A Diagnostic is one error or warning, with its place in the source and a hint on how to correct it."""

    code: Code
    message: str
    span: Span | None = None
    hint: str = ""

    @property
    def summary(self) -> str:
        """Returns the place, the message and the hint in one line."""
        place = f"{self.span}: " if self.span else ""
        return place + self.message + (f"; {self.hint}" if self.hint else "")

    def __str__(self) -> str:
        head = f"{'warning' if self.code.is_warning else 'error'}[{self.code}]: {self.message}"
        if self.span is None:
            return f"{head}\n  = {self.hint}" if self.hint else head
        before, marked, after = _excerpt(self.span)
        number = str(self.span.line)
        margin = " " * len(number)
        carets = " " * _width(before) + "^" * max(1, _width(marked))
        lines = [
            head,
            f"{margin}--> {self.span}",
            f"{margin} |",
            f"{number} | {before}{marked}{after}",
            f"{margin} | {carets} {self.hint}",
        ]
        return "\n".join(line.rstrip() for line in lines)


def _excerpt(span: Span) -> tuple[str, str, str]:
    """Returns the span's first line, cut into what stands before, inside and after the span."""
    line = span.source.text[span.start - span.column + 1 :].partition("\n")[0]
    line = "".join(character if character.isprintable() else " " for character in line)
    start = span.column - 1
    end = start + min(span.end - span.start, 2 * _CONTEXT)
    before, after = line[:start], line[end:]
    if len(before) > 2 * _CONTEXT:
        before = "…" + before[-_CONTEXT:]
    if len(after) > 2 * _CONTEXT:
        after = after[:_CONTEXT] + "…"
    return before, line[start:end], after


def _width(text: str) -> int:
    """Returns the number of columns that the text takes in a terminal."""
    visible = (character for character in text if not unicodedata.combining(character))
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)


class ModelError(ValueError):
    """A ModelError reports bad input, and holds every mistake that was found in `diagnostics`.

    Inside the compiler, a ModelError without diagnostics abandons work that rests on a mistake already reported.
    """

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ModelWarning(UserWarning):
    """A ModelWarning tells that a run or a fit gave no complete answer; its `status` and `message` say why."""


def error(code: Code, message: str, span: Span | None = None, hint: str = "") -> ModelError:
    """Returns a ModelError with a single diagnostic, for the caller to raise."""
    return ModelError([Diagnostic(code, message, span, hint)])


def not_available(feature: str, span: Span | None = None, hint: str = "") -> ModelError:
    """Returns the error for a feature that this version can parse but does not support."""
    return error(Code.NOT_AVAILABLE, f"this version of dslc does not support {feature}", span, hint)


class Collector:
    """A Collector gathers the errors of independent pieces of work, so that one run reports them all."""

    def __init__(self) -> None:
        self._found: dict[Diagnostic, None] = {}
        self.failed = False

    def add(self, mistake: ModelError) -> None:
        """Records an error's diagnostics, and raises all that were gathered once there are too many."""
        self.failed = True
        self._found.update(dict.fromkeys(mistake.diagnostics))
        if len(self._found) > MOST_MISTAKES:  # any collector around this one then has too many as well
            self._found[Diagnostic(Code.TOO_LARGE, f"dslc stopped looking after {MOST_MISTAKES} mistakes")] = None
            self.finish()

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Runs the body of a `with` statement, and records its ModelError instead of letting it propagate."""
        try:
            yield
        except ModelError as mistake:
            self.add(mistake)

    def finish(self) -> None:
        """Raises a ModelError with the gathered diagnostics in reading order, if any work failed."""
        if self.failed:
            raise ModelError(sorted(self._found, key=_reading_order))

    @classmethod
    def map(cls, work: Callable[[Item], Made], items: Iterable[Item]) -> list[Made]:
        """Returns `work(item)` for each item, or raises the errors of all the items together."""
        collector = cls()
        made = []
        for item in items:
            try:
                made.append(work(item))
            except ModelError as mistake:
                collector.add(mistake)
        collector.finish()
        return made


def _reading_order(diagnostic: Diagnostic) -> tuple[bool, str, int]:
    span = diagnostic.span
    return (True, "", 0) if span is None else (False, span.source.name, span.start)
