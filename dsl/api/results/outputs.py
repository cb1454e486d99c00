"""This module looks up a result's values by name, such as `I`, or by the key of one element, such as `I[child]`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from dsl.diagnostics import ModelError
from dsl.ir.indices import Reals
from dsl.ir.settings import locate
from dsl.ir.system import Symbol
from dsl.report.values import Block


def json_numbers(numbers: Reals | float) -> Any:
    """Returns numbers as floats or nested lists, with `None` for NaN and infinity, which strict JSON lacks."""
    is_finite = np.isfinite(numbers)
    if is_finite.all():
        return np.asarray(numbers).tolist()
    return np.where(is_finite, numbers, None).tolist()  # type: ignore[call-overload]


def split_by_key(symbol: Symbol, values: Reals, place: slice | None = None) -> dict[str, Reals]:
    """Splits the last axis of `values`, which holds a symbol's numbers or those at `place`, into a view per key."""
    keys, size = symbol.keys, math.prod(symbol.block)
    keys = keys[place.start // size : place.stop // size] if place else keys
    shaped, last = values.reshape(*values.shape[:-1], len(keys), *symbol.block), values.ndim - 1
    return dict(zip(keys, shaped.transpose(last, *range(last), *range(last + 1, shaped.ndim)), strict=True))


def _with_gaps(symbol: Symbol, values: Reals) -> tuple[Symbol, Reals]:
    return symbol, symbol.grid.with_gaps(values) if symbol.grid else values


class OutputSource(Protocol):
    """An OutputSource supplies the values that a result did not record. It is pickled with the result."""

    def symbol(self, key: str) -> Symbol:
        """Returns the symbol that a key belongs to, or raises `ModelError`."""

    def compute(self, symbol: Symbol) -> Reals:
        """Returns a symbol's values, with the same leading axes as the recorded ones."""


@dataclass(frozen=True, eq=False, repr=False)
class Outputs:
    """Outputs holds the recorded values of a result, and computes any other when it is asked for.

    A method that takes `keys` covers all recorded values if none are given.
    """

    recorded: Sequence[tuple[Symbol, Reals]]
    """Each recorded symbol with its values, whose last axis runs over the symbol's elements."""
    source: OutputSource

    def __post_init__(self) -> None:
        if any(symbol.grid for symbol, _ in self.recorded):
            object.__setattr__(self, "recorded", [_with_gaps(*pair) for pair in self.recorded])

    def __getitem__(self, key: str) -> Reals:
        symbol, values = self._look_up(key)
        place, shape = locate(key, symbol)
        return values[..., place].reshape(values.shape[:-1] + shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def elements(self) -> dict[str, Reals]:
        """Returns the recorded values with a key for each element."""
        return {key: x for symbol, values in self.recorded for key, x in split_by_key(symbol, values).items()}

    def numbers(self, keys: Sequence[str] = ()) -> dict[str, dict[str, Reals]]:
        """Returns the elements that are neither fields nor controls, by name and then by key."""
        groups: dict[str, dict[str, Reals]] = {}
        for symbol, values, place in self._parts(keys):
            if not symbol.block:
                groups.setdefault(symbol.name, {}).update(split_by_key(symbol, values, place))
        return groups

    def scalars(self) -> dict[str, float]:
        """Returns a solution's values that have no index, and are neither fields nor controls."""
        return {symbol.name: values.item() for symbol, values in self.recorded if not (symbol.axes or symbol.block)}

    def arrays(self) -> list[tuple[Symbol, Reals]]:
        """Returns a solution's values that have indices, and are neither fields nor controls."""
        return [(symbol, values) for symbol, values in self.recorded if symbol.axes and not symbol.block]

    def blocks(self, keys: Sequence[str] = ()) -> dict[str, Block]:
        """Returns the fields and the controls by key."""
        return {
            key: Block(element, symbol.grid, symbol.pieces)
            for symbol, values, place in self._parts(keys)
            if symbol.block
            for key, element in split_by_key(symbol, values, place).items()
        }

    def including(self, keys: Sequence[str]) -> Outputs:
        """Returns these outputs with the named values recorded too, so that none is computed twice."""
        added = {symbol.name: (symbol, values) for symbol, values in map(self._look_up, keys)}
        return Outputs([*self.recorded, *(added[name] for name in added if name not in self)], self.source)

    @cached_property
    def _by_name(self) -> dict[str, tuple[Symbol, Reals]]:
        return {symbol.name: (symbol, values) for symbol, values in self.recorded}

    def _look_up(self, key: str) -> tuple[Symbol, Reals]:
        if whole := self._by_name.get(str(key)):
            return whole
        try:
            symbol = self.source.symbol(key)
        except ModelError as raised:
            raise KeyError(raised.diagnostics[0].summary) from None
        return self._by_name.get(symbol.name) or _with_gaps(symbol, self.source.compute(symbol))

    def _parts(self, keys: Sequence[str]) -> Iterator[tuple[Symbol, Reals, slice | None]]:
        if not keys:
            yield from ((symbol, values, None) for symbol, values in self.recorded)
        for key in keys:
            symbol, values = self._look_up(key)
            place, _ = locate(key, symbol)
            yield symbol, values[..., place], place
