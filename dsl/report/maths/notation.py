"""This module describes the visual structure of a formula, independently of LaTeX and MathML."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

_GREEK_NAMES = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
    phi chi psi omega varepsilon vartheta varphi varsigma Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""

GREEK_LETTERS = dict(zip(_GREEK_NAMES.split(), "αβγδϵζηθικλμνξπρστυϕχψωεϑφςΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
"""The Greek letters, by the names that models and LaTeX give them."""


class Style(Enum):
    """A Style says how a run of characters is typeset."""

    NAME = auto()
    """Slanted if it is one letter."""
    WORD = auto()
    """Upright."""
    NUMBER = auto()
    SIGN = auto()
    PROSE = auto()
    """In the text font, with its spaces kept."""
    CODE = auto()
    """In a monospaced font, with its spaces kept."""


class Alignment(StrEnum):
    """An Alignment places the cells of a table in their columns. Its value is a class of the style sheet."""

    LEFT = "left"
    CENTER = "center"


@dataclass(frozen=True)
class Glyphs:
    """Glyphs are a run of characters in one style."""

    style: Style
    text: str


class Space(Enum):
    """A Space is a horizontal gap of one of three widths."""

    THIN = auto()
    WORD = auto()
    WIDE = auto()


@dataclass(frozen=True)
class Row:
    """A Row sets its items side by side."""

    items: tuple[Notation, ...]


@dataclass(frozen=True)
class Fraction:
    """A Fraction sets a numerator above a denominator."""

    above: Notation
    below: Notation


@dataclass(frozen=True)
class Root:
    """A Root sets a formula under a square root sign."""

    inside: Notation


@dataclass(frozen=True)
class Scripts:
    """Scripts attach a subscript, a superscript or both to a base."""

    base: Notation
    below: Notation | None = None
    above: Notation | None = None


@dataclass(frozen=True)
class Fenced:
    """A Fenced formula stands between brackets that grow with it. An empty bracket is left out."""

    opening: str
    inside: Notation
    closing: str


@dataclass(frozen=True)
class Limits:
    """Limits set the range of an operator such as ∑ under and over it."""

    operator: Notation
    below: Notation
    above: Notation | None = None


@dataclass(frozen=True)
class Table:
    """A Table sets formulas in rows and columns, as in a matrix or a list of cases."""

    rows: tuple[tuple[Notation, ...], ...]
    alignment: Alignment


Notation = Glyphs | Space | Row | Fraction | Root | Scripts | Fenced | Limits | Table

NOTHING = Row(())
THIN, GAP, WIDE = Space.THIN, Space.WORD, Space.WIDE


def row(*items: Notation | str) -> Row:
    """Returns the items side by side. A string stands for a sign, and nested rows are flattened."""
    parts = (Glyphs(Style.SIGN, item) if isinstance(item, str) else item for item in items)
    return Row(tuple(item for part in parts for item in (part.items if isinstance(part, Row) else (part,))))


def joined(items: Iterable[Notation], separator: Notation | str = ",") -> Row:
    """Returns the items in a row, with a separator between neighbours."""
    return row(*[part for item in items for part in (separator, item)][1:])


def word(text: str) -> Glyphs:
    """Returns upright glyphs, as for the name of a function."""
    return Glyphs(Style.WORD, text)


def prose(text: str) -> Glyphs:
    """Returns glyphs in the text font."""
    return Glyphs(Style.PROSE, text)


def linking(text: str) -> Row:
    """Returns words that stand between two formulas, with a gap on either side."""
    return row(GAP, prose(text), GAP)


def bracketed(inside: Notation) -> Fenced:
    """Returns a formula in parentheses."""
    return Fenced("(", inside, ")")


def applied(function: Notation, *arguments: Notation) -> Row:
    """Returns a function followed by its arguments in parentheses."""
    return row(function, bracketed(joined(arguments)))


def subscripted(base: Notation, subscripts: Iterable[Notation]) -> Notation:
    """Returns the base with subscripts after any that it has, so that `I0[a]` gets the subscript `0,a`."""
    if not (added := list(subscripts)):
        return base
    if isinstance(base, Scripts) and base.below:
        return Scripts(base.base, joined([base.below, *added]), base.above)
    return Scripts(base, joined(added))


def raised(base: Notation, exponent: Notation) -> Scripts:
    """Returns the base with an exponent, which stands above any subscript that it has."""
    if isinstance(base, Scripts) and not base.above:
        return Scripts(base.base, base.below, exponent)
    return Scripts(base, above=exponent)


def parts(notation: Notation) -> tuple[Notation, ...]:
    """Returns the formulas that are directly inside a formula."""
    match notation:
        case Glyphs() | Space():
            return ()
        case Row(items):
            return items
        case Table(rows):
            return tuple(cell for cells in rows for cell in cells)
    return tuple(part for part in vars(notation).values() if isinstance(part, Notation))


def is_tall(notation: Notation) -> bool:
    """Returns whether a formula is taller than a line, so that brackets around it must grow."""
    return isinstance(notation, Fraction | Limits | Table) or any(map(is_tall, parts(notation)))


def width(notation: Notation) -> float:
    """Estimates the width of a formula, in letters."""
    match notation:
        case Glyphs(style, text):
            return len(text) + (style is Style.SIGN)
        case Space():
            return 0.5
        case Table(rows):
            return max(sum(width(cell) + 2 for cell in cells) for cells in rows)
        case Fraction() | Limits():
            return max(map(width, parts(notation)))
        case Scripts():
            base, *scripts = map(width, parts(notation))
            return base + 0.7 * max(scripts)
    return sum(map(width, parts(notation))) + 2 * isinstance(notation, Fenced | Root)
