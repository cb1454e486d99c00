"""Phrases that many messages share."""

import itertools
from collections.abc import Iterable

_LISTED = 12


def suggestion(wanted: str, known: Iterable[str]) -> str:
    """Ask about the known name that is nearest to `wanted`; empty if none is near."""
    import difflib

    by_folded = {name.casefold(): name for name in reversed(list(known))}
    near = difflib.get_close_matches(wanted.casefold(), by_folded, n=1)
    return f"did you mean `{by_folded[near[0]]}`?" if near else ""


def listing(names: Iterable[str], conjunction: str = "and") -> str:
    quoted = [f"`{name}`" for name in itertools.islice(names, _LISTED + 1)]
    if len(quoted) > _LISTED:
        return ", ".join(quoted[:_LISTED]) + ", …"
    if len(quoted) > 1:
        return f"{', '.join(quoted[:-1])} {conjunction} {quoted[-1]}"
    return quoted[0] if quoted else "none"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
