"""This module writes a formula as MathML Core, which browsers show without a script or a downloaded font."""

import itertools
from typing import assert_never

from dsl.report.markup import Element, tag
from dsl.report.maths.notation import (
    Fenced,
    Fraction,
    Glyphs,
    Limits,
    Notation,
    Root,
    Row,
    Scripts,
    Space,
    Style,
    Table,
    is_tall,
)

_TAGS = {
    Style.NAME: "mi",
    Style.WORD: "mi",
    Style.NUMBER: "mn",
    Style.SIGN: "mo",
    Style.PROSE: "mtext",
    Style.CODE: "mtext",
}
_SPACES = {Space.THIN: "0.17em", Space.WORD: "0.3em", Space.WIDE: "1em"}
_BEFORE_A_SIGN = set("=<>≤≥≠,←")


def mathml(notation: Notation) -> Element:
    """Returns a formula as a `<math>` element in display style."""
    return tag("math", _element(notation), displaystyle="true")


def _element(notation: Notation) -> Element:
    match notation:
        case Glyphs(Style.WORD, text):
            return tag("mi", text, mathvariant="normal")
        case Glyphs(Style.CODE, text):
            return tag("mtext", text, class_="code")
        case Glyphs(style, text):
            return tag(_TAGS[style], text)
        case Space():
            return tag("mspace", width=_SPACES[notation])
        case Row(items):
            return _row(items)
        case Fraction(above, below):
            return tag("mfrac", _element(above), _element(below))
        case Root(inside):
            return tag("msqrt", _element(inside))
        case Scripts(base, below, above):
            name = "msubsup" if below and above else "msub" if below else "msup"
            return tag(name, *(_element(part) for part in (base, below, above) if part))
        case Limits(operator, below, above):
            limits = tag("munderover" if above else "munder", *(_element(x) for x in (operator, below, above) if x))
            return tag("mrow", limits, _element(Space.THIN))
        case Fenced(opening, inside, closing):
            grows = str(is_tall(inside)).lower()
            left, right = (tag("mo", x, stretchy=grows, lspace=0, rspace=0) if x else None for x in (opening, closing))
            return tag("mrow", left, _element(inside), right)
        case Table(rows, alignment):
            lines = (tag("mtr", *(tag("mtd", _element(cell)) for cell in cells)) for cells in rows)
            return tag("mtable", *lines, class_=alignment.value)
    assert_never(notation)


def _row(items: tuple[Notation, ...]) -> Element:
    """Writes an `<mrow>`, and marks the sign in `x = −y` as a prefix, which a browser would take for a subtraction."""
    elements = list(map(_element, items))
    for before, element in itertools.pairwise(elements):
        if element.text == "−" and before.text in _BEFORE_A_SIGN:
            element.set("form", "prefix")
    return tag("mrow", *elements)
