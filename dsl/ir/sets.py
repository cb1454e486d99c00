"""This module defines the sets that index arrays, and the names of array elements."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsl.diagnostics import listing
from dsl.ir.indices import Integers, Reals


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

    @property
    def parts(self) -> tuple[IndexSet, ...]:
        """Returns the set of each index that picks a member: just this one, unless the members are tuples."""
        return (self,)

    def locate(self, indices: Sequence[str]) -> int:
        """Returns the position of the member that some indices pick, or -1."""
        [index] = indices
        return self.find(index)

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


@dataclass(frozen=True)
class TupleSet(IndexSet):
    """A TupleSet holds some of the tuples of other sets. Its members are labels such as `N3,N9`."""

    factors: tuple[IndexSet, ...] = ()
    places: Integers = field(default_factory=lambda: np.empty((0, 0), np.int64), compare=False)
    """For each of `factors`, where the index of each member stands in it."""

    @staticmethod
    def of(factors: Sequence[IndexSet], places: Integers) -> TupleSet:
        """Returns the set of the tuples whose indices stand at some places. Of equal ones, the first counts."""
        places = places[:, np.sort(np.unique(ranks(places), return_index=True)[1])]
        texts = (np.array(list(map(str, x.members)), object)[at] for x, at in zip(factors, places, strict=True))
        return TupleSet(tuple(map(",".join, zip(*texts, strict=True))), factors=tuple(factors), places=places)

    @property
    def parts(self) -> tuple[IndexSet, ...]:
        return self.factors

    def locate(self, indices: Sequence[str]) -> int:
        places = (factor.find(index) for factor, index in zip(self.factors, indices, strict=True))
        return self._by_places.get(tuple(places), -1)

    @cached_property
    def _by_places(self) -> dict[tuple[int, ...], int]:
        return {places: position for position, places in enumerate(zip(*self.places.tolist(), strict=True))}


def ranks(tuples: Integers) -> Integers:
    """Numbers the columns of a matrix so that equal ones, and only those, have the same number."""
    numbers = np.zeros(tuples.shape[1], np.int64)
    for row in tuples + 1:  # a place may be -1
        numbers = np.unique(numbers * (row.max(initial=0) + 1) + row, return_inverse=True)[1]
    return numbers


def equal_ranges(keys: Integers | Reals, sought: Integers | Reals) -> tuple[Integers, Integers, Integers]:
    """Returns the stable order of some keys, and for each sought value where its matches begin in it, and how many."""
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(ordered := keys[order], sought, "left")
    return order, first, np.searchsorted(ordered, sought, "right") - first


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
