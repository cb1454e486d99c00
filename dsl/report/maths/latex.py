"""This module writes a formula as LaTeX, for the package amsmath."""

import itertools
from typing import assert_never

from dsl.report.maths.notation import (
    GREEK_LETTERS,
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

_SIGN_NAMES = """le ge ne in sim cdot times dots vdots sum prod int infty partial nabla leftarrow pm
    lfloor rfloor lceil rceil"""
_COMMANDS = {
    **{sign: f"\\{name}" for sign, name in zip("≤≥≠∈∼⋅×…⋮∑∏∫∞∂∇←±⌊⌋⌈⌉", _SIGN_NAMES.split(), strict=True)},
    **{letter: f"\\{name}" for name, letter in GREEK_LETTERS.items()},
    "µ": r"\mu",
    "−": "-",
    "ℤ": r"\mathbf{Z}",
    "ℝ": r"\mathbf{R}",
}
_IN_MATHS = _COMMANDS | {"{": r"\{", "}": r"\}", "": "."}
_IN_TEXT = str.maketrans(
    {character: f"\\ensuremath{{{command}}}" for character, command in _COMMANDS.items()}
    | {character: f"\\{character}" for character in "#$%&_{}"}
    | {chr(code): " " for code in (*range(32), 127)}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",  # the text font has a closing quote in its place
        "`": r"\textasciigrave{}",
    }
)
_SPACES = {Space.THIN: r"\,", Space.WORD: r"\;", Space.WIDE: r"\quad"}


def escaped(text: str) -> str:
    """Escapes text so that LaTeX prints it literally in text mode."""
    return text.translate(_IN_TEXT)


def latex(notation: Notation) -> str:
    """Returns a formula as LaTeX for math mode."""
    match notation:
        case Glyphs():
            return _glyphs(notation)
        case Space():
            return _SPACES[notation]
        case Row(items):
            return _row(items)
        case Fraction(above, below):
            return rf"\frac{{{latex(above)}}}{{{latex(below)}}}"
        case Root(inside):
            return rf"\sqrt{{{latex(inside)}}}"
        case Scripts(base, below, above):
            return (f"{{{latex(base)}}}" if isinstance(base, Scripts) else latex(base)) + _scripts(below, above)
        case Limits(Glyphs(Style.WORD, name), below, above):
            return rf"\operatorname*{{{escaped(name)}}}" + _scripts(below, above)
        case Limits(operator, below, above):
            return latex(operator) + _scripts(below, above)
        case Fenced():
            return _fenced(notation)
        case Table(rows, alignment):
            columns = alignment[0] * max(map(len, rows))
            return rf"\begin{{array}}{{{columns}}} {_cells(notation)} \end{{array}}"
    assert_never(notation)


def _glyphs(glyphs: Glyphs) -> str:
    text = glyphs.text
    if glyphs.style is Style.CODE:
        return rf"\text{{\ttfamily {escaped(text)}}}"
    if glyphs.style is Style.PROSE:
        return rf"\text{{{escaped(text)}}}"
    if glyphs.style in (Style.SIGN, Style.NUMBER) or text in _IN_MATHS:
        return _IN_MATHS.get(text, text)
    if not (text.isascii() and text.isalnum()):
        return rf"\text{{{escaped(text)}}}"
    return text if glyphs.style is Style.NAME and len(text) == 1 else rf"\mathrm{{{text}}}"


def _row(items: tuple[Notation, ...]) -> str:
    """Writes items side by side. TeX ignores spaces here, so they go where a person would type them."""
    written = []
    for before, item in itertools.pairwise((Space.THIN, *items)):
        text, follows_sign = latex(item), isinstance(before, Glyphs) and before.style is Style.SIGN
        is_attached = text == "," or (text.startswith("(") and not follows_sign)
        written.append(text if is_attached else f" {text}")
    return "".join(written).lstrip()


def _scripts(below: Notation | None, above: Notation | None) -> str:
    return "".join(f"{mark}{{{latex(script)}}}" for mark, script in (("_", below), ("^", above)) if script)


def _fenced(fenced: Fenced) -> str:
    if isinstance(fenced.inside, Table) and not fenced.closing:
        return rf"\begin{{cases}} {_cells(fenced.inside)} \end{{cases}}"
    opening, closing = (_IN_MATHS.get(bracket, bracket) for bracket in (fenced.opening, fenced.closing))
    if is_tall(fenced.inside) or opening == "|":
        return rf"\left{opening} {latex(fenced.inside)} \right{closing}"
    return f"{opening}{' ' * opening[-1].isalpha()}{latex(fenced.inside)}{closing}"


def _cells(table: Table) -> str:
    lines = (" & ".join(map(latex, cells)) for cells in table.rows)
    # After `\\`, a square bracket would open an optional argument.
    return r" \\ ".join("{}" * line.startswith("[") + line for line in lines)
