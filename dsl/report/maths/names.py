"""This module turns a model's names into symbols: `beta_h` is β with the subscript h, and `I0` is I with the subscript
0.
"""

import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping

from dsl.report.maths.notation import GREEK_LETTERS, Glyphs, Notation, Style, subscripted, word

_NUMBERED = re.compile(r"([^\W\d_]+)([0-9]+)")
_INDEX_LETTERS = "ijklmnpqrs"


class Names:
    """Names chooses a symbol for each name of a model. Two that would look alike, such as `k1` and `k_1`, stay as
    written.
    """

    def __init__(self, declared: Iterable[str], usual_indices: Mapping[str, str]) -> None:
        """Takes the declared names, and for each set the index with which the author usually runs over it."""
        self._declared = frozenset(declared)
        self._looks = Counter(map(_symbol, self._declared))
        self._usual_indices = usual_indices

    def __contains__(self, name: str) -> bool:
        return name in self._declared

    def symbol(self, name: str) -> Notation:
        """Returns the symbol for a name, with Greek letters and subscripts where its spelling suggests them."""
        symbol = _symbol(name)
        lookalikes = self._looks[symbol] - (name in self)
        return Glyphs(Style.NAME, name) if lookalikes else symbol

    def free_index(self, members: str, taken: Container[str]) -> str:
        """Returns an index for the set `members` that is neither declared nor `taken`, the author's if possible."""
        numbered = (f"i{number}" for number in itertools.count(1))
        candidates = itertools.chain([self._usual_indices.get(members, "i")], _INDEX_LETTERS, numbered)
        return next(name for name in candidates if name not in self and name not in taken)


def _symbol(name: str) -> Notation:
    stem, *suffixes = name.split("_")
    if numbered := _NUMBERED.fullmatch(stem):
        stem, suffixes = numbered[1], [numbered[2], *suffixes]
    is_phrase = len(GREEK_LETTERS.get(stem, stem)) > 2 and not all(suffix.isdecimal() for suffix in suffixes)
    if is_phrase or not all([stem, *suffixes]):
        return word(name)
    return subscripted(_piece(stem), map(_piece, suffixes))


def _piece(text: str) -> Notation:
    return Glyphs(Style.NUMBER if text.isdecimal() else Style.NAME, GREEK_LETTERS.get(text, text))
