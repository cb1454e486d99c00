"""The names of a problem's unknowns."""

import itertools
from collections.abc import Iterator, Sequence
from typing import overload

from dsl.ir.system import Symbol

_MOST_LISTED = 100_000


def unknown_names(symbols: Sequence[Symbol]) -> Sequence[str]:
    names = _Names(symbols)
    return list(names) if len(names) <= _MOST_LISTED else names


class _Names(Sequence[str]):
    """Made on request: for a control on a large grid, they would take more memory than its gradient."""

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self._symbols = symbols

    def __len__(self) -> int:
        return sum(symbol.array.size for symbol in self._symbols)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(symbol.element_names for symbol in self._symbols)

    @overload
    def __getitem__(self, place: int) -> str: ...

    @overload
    def __getitem__(self, place: slice) -> list[str]: ...

    def __getitem__(self, place: int | slice) -> str | list[str]:
        if isinstance(place, slice):
            return [self[x] for x in range(len(self))[place]]
        place = range(len(self))[place]
        for symbol in self._symbols:
            if place < symbol.array.size:
                break
            place -= symbol.array.size
        return symbol.element_name(place)
