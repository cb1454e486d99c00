"""This module defines the form in which summaries and plots take the values of a field or a control."""

from dataclasses import dataclass

import numpy as np

from dsl.ir.grids import Grid, Pieces
from dsl.ir.indices import Reals


@dataclass(frozen=True)
class Block:
    """A Block holds the values of one field or control, with the grid and the pieces of time that they lie on."""

    values: Reals
    """The axes are members, then instants or pieces, then cells, as far as each applies."""
    grid: Grid | None
    pieces: Pieces | None

    @property
    def cell_axes(self) -> tuple[int, ...]:
        """Returns the axes of `values` that run over the grid's cells."""
        return tuple(range(-len(self.grid.axes), 0)) if self.grid else ()

    @property
    def means(self) -> Reals:
        """Returns the values averaged over the grid's cells."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.values.mean(axis=self.cell_axes))
