"""This module formats a solution's arrays as tables by their indices.

Only the cells that are shown are formatted, so the time hardly grows with the arrays.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.diagnostics import count
from dsl.ir.indices import Integers, Reals
from dsl.ir.sets import IndexSet, TupleSet, element_name
from dsl.report.text import aligned, number

Details = Mapping[str, Callable[[str], str]]
"""Details are what is shown beside values: by heading, the function from an element's key to its cell."""
Column = list[str]
"""A column is a heading, followed by cells."""

MOST_ROWS = 50
_ROWS_AT_EACH_END = 10
_USUAL_COLUMNS, _MOST_COLUMNS = 12, 30
_WIDTH = 110
_MOST_TABLES = 30
_BETWEEN_INDICES = re.compile(",(?! )")  # the comma in `Korea, South` is part of a label


@dataclass(frozen=True, eq=False)
class Indices:
    """Indices say which member of each of some sets every element of an array belongs to."""

    sets: tuple[IndexSet, ...]
    places: Integers
    """For each set, where each element's index stands in it."""

    @staticmethod
    def of_axes(axes: Sequence[IndexSet]) -> Indices:
        """Returns the indices of an array over some sets. A set of tuples gives one for each of its parts."""
        positions = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
        places = [x.places[:, at] if isinstance(x, TupleSet) else at for x, at in zip(axes, positions, strict=True)]
        return Indices(tuple(part for axis in axes for part in axis.parts), np.vstack(places))

    @staticmethod
    def of_keys(keys: Sequence[str]) -> Indices:
        """Returns the indices in the keys of one array. They stay joined if only some labels hold commas."""
        start = keys[0].index("[") + 1
        subscripts = [key[start:-1] for key in keys]
        parts, labels = len(_BETWEEN_INDICES.split(subscripts[0])), _BETWEEN_INDICES.split(",".join(subscripts))
        if any(x.count(",") - x.count(", ") + 1 != parts for x in subscripts):
            parts, labels = 1, subscripts
        sets, places = [], []
        for texts in (labels[part::parts] for part in range(parts)):
            positions = {text: place for place, text in enumerate(dict.fromkeys(texts))}
            sets.append(IndexSet(tuple(positions)))
            places.append(list(map(positions.__getitem__, texts)))
        return Indices(tuple(sets), np.array(places, np.int64))

    @property
    def names(self) -> list[str]:
        """Returns each set's name, or else that of the column it was made from. Some sets have neither."""
        return [x.name or (x.column[1] if x.column else "") for x in self.sets]

    def members(self, element: int) -> list[str]:
        """Returns an element's indices as text."""
        return [str(x.members[at]) for x, at in zip(self.sets, self.places[:, element].tolist(), strict=True)]

    def columns(self, elements: Sequence[int]) -> list[Column]:
        """Returns a column for each set, with the indices of some elements."""
        return [list(column) for column in zip(self.names, *map(self.members, elements), strict=True)]

    @cached_property
    def matrix(self) -> tuple[int, Integers] | None:
        """Returns which set goes across a matrix, and the element in each cell, if the elements fill a narrow one."""
        shape = [len(x) for x in self.sets]
        if len(shape) < 2 or math.prod(shape) != self.places.shape[1] or min(shape) > _MOST_COLUMNS:
            return None
        across = min(reversed(range(len(shape))), key=lambda part: max(shape[part], _USUAL_COLUMNS))
        elements = np.lexsort(self.places[::-1]).reshape(shape)
        return across, np.moveaxis(elements, across, -1).reshape(-1, shape[across])


@dataclass(frozen=True, eq=False)
class IndexedValues:
    """IndexedValues are the numbers of one array, with their indices and what is to be shown beside them."""

    name: str
    heading: str
    indices: Indices
    values: Reals
    details: Details

    @cached_property
    def is_sparse(self) -> bool:
        """Tells whether the array is too long to show whole, and mostly 0."""
        rows = len(matrix[1]) if (matrix := self.indices.matrix) else self.values.size
        return rows > MOST_ROWS and 2 * int(np.count_nonzero(self.values)) <= self.values.size

    def columns(self, elements: Sequence[int], digits: int) -> list[Column]:
        """Returns a column with the values of some elements, and one for each detail that they have."""
        keys = [element_name(self.name, self.indices.members(element)) for element in elements]
        details = ([heading, *map(cell, keys)] for heading, cell in self.details.items())
        values = [number(value, digits) for value in self.values[list(elements)].tolist()]
        return [[self.heading, *values], *(column for column in details if any(column[1:]))]


def tables(arrays: Iterable[IndexedValues], digits: int) -> list[str]:
    """Returns the tables of some arrays. Each matrix has its own, and other arrays over the same sets share one."""
    groups: dict[object, list[IndexedValues]] = {}
    for array in (array for array in arrays if array.values.size):
        sets, places = array.indices.sets, array.indices.places
        alike = sets, tuple(array.indices.names), places.tobytes(), array.is_sparse
        groups.setdefault(array if array.indices.matrix and not array.is_sparse else alike, []).append(array)
    found: list[str] = []
    for key, group in list(groups.items())[:_MOST_TABLES]:
        found += _matrices(key, digits) if isinstance(key, IndexedValues) else _side_by_side(group, digits)
    if left_out := sum(map(len, list(groups.values())[_MOST_TABLES:])):
        found.append(f"  … and {count(left_out, 'more array')}, which `-o FILE.csv` writes too")
    return found


def _side_by_side(arrays: Sequence[IndexedValues], digits: int) -> Iterator[str]:
    """Yields a table with a row for each element, or for sparse arrays for each at which one of them is not 0."""
    first = arrays[0]
    elements = np.flatnonzero(np.any([x.values != 0 for x in arrays], axis=0) | (not first.is_sparse))
    if not elements.size:
        yield "\n".join(f"  {x.heading} is 0 in all {x.values.size:,} elements" for x in arrays)
        return
    shown, zeros = _ends(elements).tolist(), first.values.size - len(elements)
    blocks = [array.columns(shown, digits) for array in arrays]
    for table in _wrapped(first.indices.columns(shown), blocks, len(elements) - len(shown)):
        yield table + f"\n  … and {zeros:,} rows of 0" * bool(zeros)


def _matrices(array: IndexedValues, digits: int) -> Iterator[str]:
    """Yields a table of rows by columns for the values, and one for each detail."""
    assert array.indices.matrix is not None
    across, elements = array.indices.matrix
    shown, sets, names = _ends(elements), array.indices.sets, array.indices.names
    stub = array.indices.columns(shown[:, 0].tolist())
    del stub[across]
    subscripts = f"[{', '.join(name or '…' for name in names)}]" * any(names)
    for place, (heading, *cells) in enumerate(array.columns(shown.T.reshape(-1).tolist(), digits)):
        caption = array.heading + subscripts + f": {heading}" * bool(place)
        columns = zip(sets[across].members, np.array(cells, object).reshape(shown.T.shape).tolist(), strict=True)
        blocks = [[[str(member), *column]] for member, column in columns]
        yield from (f"{caption}\n{table}" for table in _wrapped(stub, blocks, len(elements) - len(shown)))


def _ends(rows: Integers) -> Integers:
    return rows if len(rows) <= MOST_ROWS else np.concatenate([rows[:_ROWS_AT_EACH_END], rows[-_ROWS_AT_EACH_END:]])


def _wrapped(stub: Sequence[Column], blocks: Iterable[Sequence[Column]], left_out: int) -> Iterator[str]:
    """Yields as many tables as it takes to keep within the width. Each begins with the stub, and no block is split."""
    parts: list[list[Column]] = []
    for block in blocks:
        if not parts or sum(3 + max(map(len, column)) for column in (*parts[-1], *block)) > _WIDTH:
            parts.append(list(stub))
        parts[-1] += block
    return (aligned(list(zip(*columns, strict=True)), len(stub), left_out) for columns in parts)
