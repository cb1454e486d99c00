"""This module describes how space is cut into cells, and time into the pieces of a control."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsl.ir.indices import Affine, Reals
from dsl.ir.programs import Loop


@dataclass(frozen=True)
class Axis:
    """An Axis is one coordinate of a grid, cut into cells of equal width."""

    name: str
    low: float
    high: float
    cells: int
    direction: int
    """-1 if its cells are stored from the high end, as the rows of a picture are."""

    @property
    def width(self) -> float:
        """Returns the width of one cell."""
        return (self.high - self.low) / self.cells

    @property
    def centres(self) -> Reals:
        """Returns the coordinates of the cells' centres, in the order of storage."""
        return (self.low + self.width * (np.arange(self.cells) + 0.5))[:: self.direction]


@dataclass(frozen=True)
class Grid:
    """A Grid is a uniform rectangular mesh.

    A field's last array axes are the grid's, in reverse: so in two dimensions, rows from the top.
    """

    name: str
    axes: tuple[Axis, ...]
    mask: NDArray[np.bool_] | None = field(default=None, compare=False)
    """Which cells exist, if not all do. Fields still hold the others, so that loops over rows stay vectorised."""

    def filled(self, values: Reals) -> Reals:
        """Returns fields in which each cell outside the mask repeats one inside, so that formulas are finite there."""
        if self.mask is None:
            return values
        exists = self.mask.reshape(-1)
        repeated = np.maximum.accumulate(np.where(exists, np.arange(exists.size), exists.argmax()))
        return values.reshape(-1, exists.size).take(repeated, axis=1).reshape(values.shape)

    def with_gaps(self, values: Reals) -> Reals:
        """Returns fields with NaN in the cells outside the mask."""
        if self.mask is None:
            return values
        return np.where(self.mask.reshape(-1), values.reshape(-1, self.mask.size), np.nan).reshape(values.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """Returns the number of cells along each axis, in the order of storage."""
        return tuple(axis.cells for axis in reversed(self.axes))

    @property
    def cell_size(self) -> float:
        """Returns the length, area or volume of one cell."""
        return math.prod(axis.width for axis in self.axes)

    def index(self, axis: Axis) -> str:
        """Names the loop index along an axis.

        Every loop over a grid has the same indices. So a field is an expression that is valid in any of them.
        """
        return f"({self.name} {axis.name})"

    @property
    def loops(self) -> tuple[Loop, ...]:
        """Returns the loops over all cells, outermost first."""
        return tuple(Loop(self.index(x), Affine(), Affine(x.cells), x.cells, True) for x in reversed(self.axes))

    @property
    def subscripts(self) -> tuple[Affine, ...]:
        """Returns the subscripts of the current cell inside `loops`."""
        return tuple(Affine.of(loop.index) for loop in self.loops)


@dataclass(frozen=True)
class Pieces:
    """A Pieces cuts the time span for a control, which has a value for each piece, or if linear, for each edge."""

    edges: tuple[float, ...]
    is_linear: bool

    @property
    def instants(self) -> Reals:
        """Returns the instant that each of the control's values belongs to."""
        return np.array(self.edges if self.is_linear else self.edges[:-1])
