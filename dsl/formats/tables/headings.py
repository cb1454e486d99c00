"""This module matches a model's column names to a file's headings, whatever their case, separators and units."""

import re
import unicodedata
from collections.abc import Sequence

from dsl.formats.tables.sheet import Row

_INVISIBLE = re.compile(r"[\u00ad\u200b-\u200f\u2060\ufeff]|^#\s*")
_BETWEEN_WORDS = re.compile(r"(?<=[^\W_])[-_.\s]+(?=[^\W_])")
_SPACE_NOT_BETWEEN_DIGITS = re.compile(r"(?<!\d) | (?!\d)")
_REMARK = re.compile(r"\s*(\([^()]*\)|\[[^][]*\]|[*:]+)$")


def plain_name(name: str) -> str:
    """Returns a normal form of a name, which is the same for `in_bed`, `In Bed`, `in.bed` and `InBed`."""
    folded = _INVISIBLE.sub("", unicodedata.normalize("NFKC", name)).casefold()
    return _SPACE_NOT_BETWEEN_DIGITS.sub("", _BETWEEN_WORDS.sub(" ", " ".join(folded.split())))


def columns_named(name: str, headings: Sequence[Row]) -> list[int]:
    """Returns the positions of the columns that match a name best: exactly, or in another spelling, or without a remark
    such as `(mg/L)`.
    """
    for heading in headings:
        for spelling in (str, plain_name, _plain_without_remark):
            wanted = name if spelling is str else plain_name(name)
            if found := [position for position, cell in enumerate(heading) if cell and spelling(cell) == wanted]:
                return found
    return []


def without_remark(name: str) -> str:
    """Returns a name without a closing remark, such as `(mg/L)` or `*`."""
    return _REMARK.sub("", name)


def _plain_without_remark(name: str) -> str:
    return plain_name(without_remark(name))
