"""This module typesets the built-in functions that have a notation of their own, such as √, |x| and ∇."""

from collections.abc import Callable, Sequence

from dsl.report.maths.notation import Fenced, Glyphs, Notation, Root, Scripts, Style, applied, row, word

_TWO, _TEN = Glyphs(Style.NUMBER, "2"), Glyphs(Style.NUMBER, "10")
_NABLA = Glyphs(Style.WORD, "∇")

Patterns = dict[tuple[str, int], Callable[..., Notation]]
"""The notation of each function, by its name and its number of arguments."""

OPERATORS: Patterns = {
    ("grad", 1): lambda u: row(_NABLA, u),
    ("div", 1): lambda flux: row(_NABLA, "⋅", flux),
    ("laplacian", 1): lambda u: row(Scripts(_NABLA, above=_TWO), u),
    ("dot", 2): lambda a, b: row(a, "⋅", b),
}
"""The notations that do not enclose their arguments, which may therefore need brackets."""

_ENCLOSING: Patterns = {
    ("sqrt", 1): Root,
    ("abs", 1): lambda x: Fenced("|", x, "|"),
    ("size", 1): lambda x: Fenced("|", x, "|"),
    ("floor", 1): lambda x: Fenced("⌊", x, "⌋"),
    ("ceil", 1): lambda x: Fenced("⌈", x, "⌉"),
    ("log2", 1): lambda x: applied(Scripts(word("log"), _TWO), x),
    ("log10", 1): lambda x: applied(Scripts(word("log"), _TEN), x),
    ("lgamma", 1): lambda x: applied(word("ln"), applied(word("Γ"), x)),
}

_SPELLINGS = {"log": "ln", "sign": "sgn", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}


def call(name: str, arguments: Sequence[Notation]) -> Notation:
    """Typesets a call of a built-in function, in its own notation or else as `name(arguments)`."""
    if pattern := _ENCLOSING.get((name, len(arguments))):
        return pattern(*arguments)
    return applied(word(_SPELLINGS.get(name, name)), *arguments)
