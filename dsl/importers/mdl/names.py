"""Names for a model file: the source's own wherever the language allows, and new ones that clash with none."""

import re
from collections.abc import Collection, Iterable

RESERVED = frozenset(("and", "or", "not", "if", "then", "else", "for", "in", "at", "over"))

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def is_identifier(text: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(text))


class Namespace:
    """The ids that are taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._attempts: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        name, attempt = wanted, self._attempts.get(wanted, 1)
        while name in self._taken:
            attempt += 1
            name = f"{wanted}_{attempt}"
        self._taken.add(name)
        self._attempts[wanted] = attempt
        return name


def respellings(ids: Collection[str], reserved: Collection[str]) -> dict[str, str]:
    """For each reserved id, itself with as many `_` as make it free."""
    names: dict[str, str] = {}
    for clash in sorted(set(ids) & set(reserved)):
        name = f"{clash}_"
        while name in ids:
            name += "_"
        names[clash] = name
    return names
