"""This module is the symbolic phase of a sparse LU: an order of elimination, and the pattern of the factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsl.ir.indices import Array, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Elimination:
    """An Elimination holds the pattern of LU factors as index tables.

    Row `i` of the factors eliminates the unknown `order[i]`, and has the entries from `starts[i]` on.

    An entry's place in that order is in `columns`, and its unknown in `unknowns`. A row's pivot is entry
    `diagonals[i]`, and from `runs[i]` to its end the columns are neighbours. The matrix's own rows begin at
    `entry_starts`, and `entry_columns` has their columns' places.
    """

    size: int
    entries: int
    products: int
    """The multiplications that one factorisation takes."""
    tables: dict[Array, Integers]

    def table(self, name: str) -> Array:
        """Returns the index table of this name."""
        return next(table for table in self.tables if table.name == f"(lu {name})")


def eliminate(row_starts: Integers, columns: Integers) -> Elimination:
    """Orders a square sparse matrix by approximate minimum degree, on its pattern made symmetric."""
    from scipy import sparse

    size = len(row_starts) - 1
    order, below = _symmetric_factor(sparse.csr_array((np.ones(len(columns)), columns, row_starts), (size, size)))
    factors = sparse.csr_array(below + below.T + sparse.eye_array(size))
    factors.sort_indices()
    starts, places, rows = factors.indptr, factors.indices, np.repeat(np.arange(size), np.diff(factors.indptr))
    diagonals = np.flatnonzero(places == rows)
    entries = np.arange(len(places))
    opens_run = np.diff(places, prepend=0) != 1
    runs = np.maximum(np.maximum.accumulate(np.where(opens_run, entries, 0))[starts[1:] - 1], diagonals + 1)
    tables = {
        "order": order,
        "starts": starts,
        "diagonals": diagonals,
        "runs": runs,
        "columns": places,
        "unknowns": order[places],
        "entry_starts": row_starts,
        "entry_columns": np.argsort(order)[columns],
    }
    products = int(((starts[1:] - diagonals - 1.0) ** 2).sum())
    named = {Array(f"(lu {name})", table.shape): table.astype(np.int64) for name, table in tables.items()}
    return Elimination(size, len(places), products, named)


def _symmetric_factor(pattern: csr_array) -> tuple[Integers, csr_array]:
    """Returns the order, and the factor's pattern below the diagonal."""
    import qdldl
    from scipy import sparse

    size = pattern.shape[0]
    if not size:
        return np.empty(0, np.int64), pattern
    below, _, order = qdldl.Solver(sparse.csc_matrix(pattern + pattern.T + 4 * size * sparse.eye_array(size))).factors()
    below.data[:] = 1
    return order, below
