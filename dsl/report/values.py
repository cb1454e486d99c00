"""This module defines the forms in which results hand their values to summaries and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsl.ir.grids import Grid, Pieces
from dsl.ir.indices import Integers, Reals

if TYPE_CHECKING:
    from dsl.estimation.bands import Predictions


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
        """Returns the values averaged over the grid's cells, as far as they exist."""
        exists = True if self.grid is None or self.grid.mask is None else self.grid.mask
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.values.mean(axis=self.cell_axes, where=exists))


class FittedSeries(NamedTuple):
    """A FittedSeries holds the data of one `observe` line, with the fitted model's predictions for them."""

    name: str
    along_name: str
    residual_name: str
    observed: Reals
    predictions: Predictions
    groups: Sequence[str]
    """The names of the groups of rows, such as `patient = ann`; empty if the rows are of one kind."""
    group_of: Integers
    group_labels: Mapping[str, Sequence[str]] | None = None
    """For each column or index that tells the groups apart, the label of each."""
    selection: str = ""
    """What tells the line's rows from those of another that observes a column of the same name."""
    is_held_out: NDArray[np.bool_] | None = None
    """For each row, whether it was held out of the fit."""


class ConstraintSeries(NamedTuple):
    """A ConstraintSeries holds the values and bounds of a path constraint, as arrays of instants x elements."""

    name: str
    t: Reals
    lower: Reals
    values: Reals
    upper: Reals
