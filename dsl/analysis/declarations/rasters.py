"""This module lowers the `data` lines that give a number for each cell of a grid."""

import math

import numpy as np
from numpy.typing import NDArray

from dsl.analysis.declarations.data import file_of
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, error
from dsl.formats.rasters import first_cell, read_raster
from dsl.grammar import tree
from dsl.ir.grids import Grid
from dsl.ir.sets import IndexSet
from dsl.ir.system import Kind, Symbol


def define_raster(node: tree.Data, axes: tuple[IndexSet, ...], grid: Grid, context: Context) -> Symbol:
    """Reads a field with a number for each cell of a grid."""
    span, (raw, path, sheet) = node.source.span, file_of(node, context)
    values, shape = read_raster(raw, path, span, sheet, with_gaps=grid.mask is not None), (*map(len, axes), *grid.shape)
    is_line = len(shape) == 1 and values.shape in ((1, *shape), (*shape, 1))
    if values.shape != shape and not is_line:
        sizes = [" x ".join(map(str, extents)) or "1" for extents in (values.shape, shape)]
        message = f"`{path}` holds {sizes[0]} numbers, and `{node.name.text}` on `{grid.name}` needs {sizes[1]}"
        raise error(Code.WRONG_SHAPE, message, span, _raster_hint(grid, shape, values.shape))
    values = values.reshape(shape)
    if grid.mask is not None and (gaps := np.isnan(values) & grid.mask).any():
        message = f"{first_cell(gaps)} of `{path}` has no data, and lies inside the mask"
        raise error(
            Code.BAD_TABLE, message, span, f"fill it, or leave it out by reading `{node.name.text}` in the mask"
        )
    array = context.builder.constant(np.ascontiguousarray(grid.filled(values)))
    return Symbol(node.name.text, Kind.DATA, array, axes, node.span, grid=grid)


def cells_with_data(node: tree.Data, grid: Grid, context: Context) -> NDArray[np.bool_]:
    """Finds the cells in which every layer of a raster has a number. A wrong shape is left to `define_raster`."""
    raw, path, sheet = file_of(node, context)
    has_data = ~np.isnan(read_raster(raw, path, node.source.span, sheet, with_gaps=True))
    is_whole = has_data.size % math.prod(grid.shape) == 0
    return np.asarray(has_data.reshape(-1, *grid.shape).all(axis=0)) if is_whole else np.ones(grid.shape, bool)


def _raster_hint(grid: Grid, shape: tuple[int, ...], found: tuple[int, ...]) -> str:
    if len(shape) > 2 >= len(found):
        return "for more than two axes, give a `.npy` file, or an array through `data=`"
    if len(grid.axes) == 1:
        return "give one number for each cell, or change `cells`"
    x, y = grid.axes[:2]
    return f"give a row for each cell along `{y.name}` and a column for each along `{x.name}`, or change `cells`"
