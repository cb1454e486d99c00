"""This module defines the sets that index arrays, and the names of array elements."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dsl.diagnostics import listing


@dataclass(frozen=True)
class IndexSet:
    """An IndexSet is an ordered set of labels or of whole numbers."""

    members: range | tuple[int, ...] | tuple[str, ...]
    name: str = field(default="", compare=False)
    column: tuple[str, str] | None = field(default=None, compare=False)
    """The table and the column whose values it holds, if it was made from one."""

    def __len__(self) -> int:
        return len(self.members)

    @property
    def has_labels(self) -> bool:
        """Tells whether the members are labels and not numbers."""
        return bool(self.members) and isinstance(self.members[0], str)

    @cached_property
    def _positions(self) -> dict[str | float, int]:
        exact = {str(member): position for position, member in enumerate(self.members)}
        return {_spelling_aside(text): position for text, position in exact.items()} | exact

    def find(self, text: str) -> int:
        """Returns the position of a member, or -1. A number matches however it is spelt: `7`, `7.0` or `07`."""
        if isinstance(self.members, range):  # which may be too long to spell out
            number = _spelling_aside(text)
            is_member = isinstance(number, float) and number.is_integer() and int(number) in self.members
            return self.members.index(int(number)) if is_member else -1
        return self._positions.get(text, self._positions.get(_spelling_aside(text), -1))

    def __str__(self) -> str:
        members = self.members
        if not members:
            contents = "which is empty"
        elif isinstance(members, range):
            step = f" step {members.step}" if members.step != 1 else ""
            contents = f"which is {members[0]}..{members[-1]}{step}"
        else:
            contents = f"which holds {listing(map(str, members))}"
        return f"{f'`{self.name}`' if self.name else 'its set'}, {contents}"


def _spelling_aside(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def element_name(name: str, members: Iterable[object]) -> str:
    """Returns the name of one element of an array, such as `C[1,2]`."""
    subscripts = ",".join(map(str, members))
    return f"{name}[{subscripts}]" if subscripts else name


def element_names(name: str, axes: Sequence[IndexSet]) -> list[str]:
    """Returns the names of all elements of an array in row-major order: `C[1,1]`, `C[1,2]` and so on."""
    return [element_name(name, members) for members in itertools.product(*(axis.members for axis in axes))]
