"""This module defines arrays, and the integer expressions that pick their elements."""

from __future__ import annotations

import builtins
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Array:
    """An Array is a named block of numbers in row-major order. A scalar has the empty shape."""

    name: str
    shape: tuple[int, ...] = ()

    def __hash__(self) -> int:
        return hash(self.name)  # which a string remembers

    @property
    def size(self) -> int:
        """Returns the number of elements."""
        return math.prod(self.shape)


@dataclass(frozen=True, slots=True)
class Lookup:
    """A Lookup is an element of an index table, whose values are fixed when the model is checked."""

    table: Array
    at: Affine


@dataclass(frozen=True, slots=True)
class Affine:
    """An Affine is the index `constant + Σ coefficient · atom`, where an atom is a loop's index or a `Lookup`."""

    constant: int = 0
    terms: tuple[tuple[str | Lookup, int], ...] = ()

    @staticmethod
    def of(atom: str | Lookup) -> Affine:
        """Returns the index expression that is just one atom."""
        return Affine(0, ((atom, 1),))

    @property
    def indices(self) -> frozenset[str]:
        """Returns the loop indices that the value depends on."""
        parts = ({atom} if isinstance(atom, str) else atom.at.indices for atom, _ in self.terms)
        return frozenset().union(*parts)

    def substituted(self, indices: Mapping[str, Affine]) -> Affine:
        """Returns this index with some of the loop indices in it replaced."""
        result = Affine(self.constant)
        for atom, coefficient in self.terms:
            if isinstance(atom, Lookup):
                result += Affine.of(Lookup(atom.table, atom.at.substituted(indices))) * coefficient
            else:
                result += indices.get(atom, Affine.of(atom)) * coefficient
        return result

    def __add__(self, other: Affine | int) -> Affine:
        if isinstance(other, int):
            return Affine(self.constant + other, self.terms)
        terms = dict(self.terms)
        for atom, coefficient in other.terms:
            terms[atom] = terms.get(atom, 0) + coefficient
        return Affine(self.constant + other.constant, tuple(term for term in terms.items() if term[1]))

    def __sub__(self, other: Affine | int) -> Affine:
        return self + other * -1

    def __mul__(self, factor: int) -> Affine:
        terms = tuple((atom, coefficient * factor) for atom, coefficient in self.terms) if factor else ()
        return Affine(self.constant * factor, terms)


def flatten(subscripts: Sequence[Affine], shape: Sequence[int]) -> Affine:
    """Returns the row-major offset of the element with these subscripts."""
    if len(subscripts) == len(shape) == 1:
        return subscripts[0]
    offset = Affine()
    for subscript, extent in zip(subscripts, shape, strict=True):
        offset = offset * extent + subscript
    return offset


class Layout:
    """A Layout lays arrays end to end in one flat vector."""

    def __init__(self, arrays: Iterable[Array]) -> None:
        self.offsets: dict[Array, int] = {}
        self.size = 0
        for array in arrays:
            self.offsets[array] = self.size
            self.size += array.size

    def slice(self, array: Array) -> slice:
        """Returns the part of the vector that holds an array."""
        return slice(self.offsets[array], self.offsets[array] + array.size)

    def split(self, flat: Reals) -> dict[Array, Reals]:
        """Returns a view of each array's part of the last axis."""
        return {array: flat[..., part] for array, part in self._parts}

    @cached_property
    def _parts(self) -> list[tuple[Array, builtins.slice]]:
        return [(array, self.slice(array)) for array in self.offsets]

    def owners(self, is_marked: ArrayLike) -> list[int]:
        """Returns the numbers of the arrays that hold a marked element, in order."""
        numbers = np.searchsorted(list(self.offsets.values()), np.flatnonzero(is_marked), side="right") - 1
        return sorted(set(numbers.tolist()))
