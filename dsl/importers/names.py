"""This module chooses names for a model file: the source's own wherever the language allows, and else unused ones."""

import re
from collections.abc import Collection, Iterable

RESERVED = frozenset(("and", "or", "not", "if", "then", "else", "for", "in", "at", "over"))

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def is_identifier(text: str) -> bool:
    """Returns whether a text is an ASCII identifier, as the ids of SBML and PEtab are."""
    return bool(_IDENTIFIER.fullmatch(text))


class Namespace:
    """A Namespace records the ids that are taken, and hands out new ones."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._attempts: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        """Takes and returns `wanted` if it is free, and otherwise the first free one of `wanted_2`, `wanted_3`, ..."""
        name, attempt = wanted, self._attempts.get(wanted, 1)
        while name in self._taken:
            attempt += 1
            name = f"{wanted}_{attempt}"
        self._taken.add(name)
        self._attempts[wanted] = attempt
        return name


def respellings(ids: Collection[str], reserved: Collection[str]) -> dict[str, str]:
    """Returns a new name for each id that is reserved: the id with as many trailing `_` as make it free."""
    names: dict[str, str] = {}
    for clash in sorted(set(ids) & set(reserved)):
        name = f"{clash}_"
        while name in ids:
            name += "_"
        names[clash] = name
    return names
