"""This module builds the phrases that many messages share: suggestions, lists of names, and counts."""

import itertools
from collections.abc import Iterable, Mapping

_LISTED = 12
_LONGEST_NAME = 200  # comparing takes the square of the length, or more


def suggestion(wanted: str, known: Iterable[str], meanings: Mapping[str, str] | None = None) -> str:
    """Returns "did you mean ...?" for the known name nearest to `wanted`, or an empty string if none is near.

    If `meanings` is given, the question shows that name's entry in place of the name.
    """
    import difflib

    by_folded = {name.casefold(): name for name in reversed(list(known))}
    for near in difflib.get_close_matches(wanted.casefold()[:_LONGEST_NAME], by_folded, n=1):
        return f"did you mean `{meanings[by_folded[near]] if meanings else by_folded[near]}`?"
    return ""


def listing(names: Iterable[str], conjunction: str = "and") -> str:
    """Returns the names in backticks as an English list, which is cut short if it is long."""
    quoted = [f"`{name}`" for name in itertools.islice(names, _LISTED + 1)]
    if len(quoted) > _LISTED:
        return ", ".join(quoted[:_LISTED]) + ", …"
    if len(quoted) > 1:
        return f"{', '.join(quoted[:-1])} {conjunction} {quoted[-1]}"
    return quoted[0] if quoted else "none"


def count(number: int, noun: str, plural: str = "") -> str:
    """Returns a number followed by a noun in the singular or the plural, such as "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
