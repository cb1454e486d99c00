"""This module keeps the members of an ensemble on disk, when they are too large for memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from dsl.api.results import tables
from dsl.api.results.disk_matrix import DiskMatrix
from dsl.api.results.outputs import Outputs, split_by_key
from dsl.api.results.runs import QUANTILES, Ensemble, mean_key, quantile_levels
from dsl.formats.files import PathLike
from dsl.formats.npz import Batched, write_npz
from dsl.formats.tables.writing import CELLS_AT_ONCE, write_table
from dsl.ir.indices import Reals
from dsl.ir.settings import named_symbol
from dsl.ir.system import Symbol, System
from dsl.report import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MemberStore:
    """A MemberStore holds the outputs of an ensemble in a `DiskMatrix`, with a row for each member.

    The columns hold each key's instants and cells, and then each field's means.
    """

    def __init__(
        self, system: System, symbols: Sequence[Symbol], members: int, instants: int, target: PathLike
    ) -> None:
        self._declared = system.symbols
        self.symbols = symbols
        self._instants = instants
        self._shapes = {key: (instants, *symbol.block) for symbol in symbols for key in symbol.keys}
        self._shapes |= {mean_key(key): (instants,) for symbol in symbols if symbol.block for key in symbol.keys}
        edges = [0, *itertools.accumulate(map(math.prod, self._shapes.values()))]
        self._columns = dict(zip(self._shapes, itertools.starmap(range, itertools.pairwise(edges)), strict=True))
        self._matrix = DiskMatrix(target, members * edges[-1])

    def symbol(self, key: str) -> Symbol:
        """Returns the symbol that a key belongs to, as a run records it."""
        return named_symbol(self._declared, key).running()

    def compute(self, symbol: Symbol) -> Reals:
        """Loads a symbol's values, as members x instants x elements. What was not recorded is a `KeyError`."""
        if all(symbol.name != recorded.name for recorded in self.symbols):
            raise KeyError(f"`{symbol.name}` was not recorded; name it in `outputs`")
        return np.concatenate(list(self.batches(symbol)))

    def without_members(self) -> Outputs:
        """Returns outputs for no members, which give the keys and the shapes without reading the disk."""
        return Outputs([(x, np.empty((0, self._instants, x.array.size))) for x in self.symbols], self)

    def append(self, values: Mapping[str, Reals]) -> None:
        """Stores a batch of members, given by name as members x instants x elements."""
        outputs = Outputs([(symbol, values[symbol.name]) for symbol in self.symbols], self)
        parts = outputs.elements() | {mean_key(key): block.means for key, block in outputs.blocks().items()}
        self._matrix.append(np.hstack([parts[key].reshape(len(parts[key]), -1) for key in self._columns]))

    def batches(self, symbol: Symbol) -> Iterator[Reals]:
        """Yields a symbol's values as members x instants x elements, in the batches in which they were appended."""
        keys = symbol.keys
        columns = range(self._columns[keys[0]].start, self._columns[keys[-1]].stop) if keys else range(0)
        for rows in self._matrix.by_rows(columns):
            by_instant = rows.reshape(len(rows), len(keys), self._instants, math.prod(symbol.block)).swapaxes(1, 2)
            yield by_instant.reshape(len(rows), self._instants, symbol.array.size)

    def across_members(self, key: str, statistic: Callable[[Reals], Reals]) -> Reals:
        """Returns a statistic of a key's values over the members. `statistic` replaces their axis by one of its own."""
        found = np.hstack([statistic(columns) for columns in self._matrix.by_columns(self._columns[key])])
        return found.reshape(len(found), *self._shapes[key])

    def highest_and_last(self, key: str) -> Reals:
        """Returns the maximum and the final value of a time series, in a row for each member."""
        return np.vstack([np.c_[rows.max(axis=1), rows[:, -1]] for rows in self._matrix.by_rows(self._columns[key])])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiskEnsemble(Ensemble):
    """A DiskEnsemble is an `Ensemble` whose members stay in a temporary file.

    Its summary, quantiles, plot and files take little memory. Whatever returns members loads them. Its `_outputs` have
    no members, and only give the keys and the shapes.
    """

    _store: MemberStore

    def _named(self, key: str) -> Reals:
        return Outputs([], self._store)[key]

    def __str__(self) -> str:
        extremes = _LazyMapping(self._series_keys(()), self._store.highest_and_last)
        return text.sweep_summary(self._title, self.ok, self.varied, self.t, extremes, self._timeline)

    def __reduce__(self) -> NoReturn:
        raise TypeError("an ensemble on disk cannot be pickled; pass on its file, or its quantiles")

    @property
    def values(self) -> dict[str, Reals]:
        return {
            key: x
            for symbol in self._store.symbols
            for key, x in split_by_key(symbol, self._store.compute(symbol)).items()
        }

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> dict[str, Reals]:
        levels = quantile_levels(levels)
        return {key: self._quantiles_of(key, levels) for key in self._outputs.elements()}

    def columns(self) -> tables.Columns:
        return tables.stacked(list(self._tables()))

    def to_csv(self, path: PathLike) -> None:
        write_table(path, self._tables())

    def to_npz(self, path: PathLike) -> None:
        arrays = {**self.varied, "t": self.t, **tables.axis_centres(self._outputs.blocks().values())}
        stored = {
            symbol.name: Batched((len(self), *self._outputs[symbol.name].shape[1:]), self._store.batches(symbol))
            for symbol in self._store.symbols
        }
        write_npz(path, arrays | stored)

    def plot(self, path: PathLike | None = None, names: Sequence[str] = ()) -> Figure:
        medians = {
            key: replace(x, values=self._quantiles_of(key, [0.5])[0]) for key, x in self._chosen(names)[1].items()
        }
        return self._figure(path, medians, self._series_keys(names), partial(self._quantiles_of, levels=QUANTILES))

    def _quantiles_of(self, key: str, levels: Sequence[float]) -> Reals:
        return self._store.across_members(key, partial(self._quantiles, levels=levels))

    def _series_keys(self, names: Sequence[str]) -> list[str]:
        groups, fields = self._chosen(names)
        return [*itertools.chain.from_iterable(groups.values()), *map(mean_key, fields)]

    def _tables(self) -> Iterator[tables.Columns]:
        """Yields the table in parts, each with the rows of a few members."""
        symbols, first = self._store.symbols, 0
        step = math.ceil(CELLS_AT_ONCE / (len(self.t) * (1 + sum(symbol.array.size for symbol in symbols))))
        for batch in zip(*map(self._store.batches, symbols), strict=True):
            for start in range(0, len(batch[0]), step):
                recorded = [(symbol, x[start : start + step]) for symbol, x in zip(symbols, batch, strict=True)]
                stop = first + len(recorded[0][1])
                yield self._rows_of(slice(first, stop), replace(self._outputs, recorded=recorded))
                first = stop


@dataclass(frozen=True, eq=False)
class _LazyMapping(Mapping[str, Reals]):
    """A _LazyMapping computes a value each time that it is looked up, and stores none."""

    names: Sequence[str]
    compute: Callable[[str], Reals]

    def __getitem__(self, name: str) -> Reals:
        return self.compute(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
