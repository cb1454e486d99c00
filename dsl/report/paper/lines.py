"""This module defines the lines of displayed equations, and wraps long ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dsl.report.maths.notation import NOTHING, WIDE, Glyphs, Notation, Row, Style, row, width

_MOST_LETTERS = 62  # what fits between the margins of an article
_BREAKS = {Glyphs(Style.SIGN, sign) for sign in "+−≤≥"} | {WIDE}


@dataclass(frozen=True)
class Line:
    """A Line is one displayed equation with a note in the margin. Lines are aligned where `left` meets `right`."""

    left: Notation
    right: Notation
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A Section is a group of equations under a title."""

    title: str
    lines: Sequence[Line]


def wrapped(line: Line) -> Iterator[Line]:
    """Splits a long line before signs outside any brackets, or before the range of its indices."""
    left, note, items, used = line.left, line.note, list[Notation](), width(line.left)
    for piece in _pieces(row(line.right)):
        if len(items) > 1 and used + width(piece) > _MOST_LETTERS:
            yield Line(left, row(*items), note)
            # The empty group makes a leading sign an operator, with the space of one.
            left, note, items, used = NOTHING, "", [WIDE, Glyphs(Style.PROSE, "")], width(line.left)
        items += piece.items
        used += width(piece)
    yield Line(left, row(*items), note)


def _pieces(whole: Row) -> Iterator[Row]:
    start = 0
    for place, item in enumerate(whole.items):
        if place and item in _BREAKS:
            yield Row(whole.items[start:place])
            start = place
    yield Row(whole.items[start:])
