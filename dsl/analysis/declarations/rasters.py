"""This module lowers the `data` lines that give a number for each cell of a grid."""

import numpy as np

from dsl.analysis.declarations.data import file_of
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, error
from dsl.formats.rasters import read_raster
from dsl.grammar import tree
from dsl.ir.grids import Grid
from dsl.ir.sets import IndexSet
from dsl.ir.system import Kind, Symbol


def define_raster(node: tree.Data, axes: tuple[IndexSet, ...], grid: Grid, context: Context) -> Symbol:
    """Reads a field with a number for each cell of a grid."""
    span, (raw, path, sheet) = node.source.span, file_of(node, context)
    values, shape = read_raster(raw, path, span, sheet), (*map(len, axes), *grid.shape)
    is_line = len(shape) == 1 and values.shape in ((1, *shape), (*shape, 1))
    if values.shape != shape and not is_line:
        sizes = [" x ".join(map(str, extents)) or "1" for extents in (values.shape, shape)]
        message = f"`{path}` holds {sizes[0]} numbers, and `{node.name.text}` on `{grid.name}` needs {sizes[1]}"
        raise error(Code.WRONG_SHAPE, message, span, _raster_hint(grid, shape, values.shape))
    array = context.builder.constant(np.ascontiguousarray(values.reshape(shape)))
    return Symbol(node.name.text, Kind.DATA, array, axes, node.span, grid=grid)


def _raster_hint(grid: Grid, shape: tuple[int, ...], found: tuple[int, ...]) -> str:
    if len(shape) > 2 >= len(found):
        return "for more than two axes, give a `.npy` file, or an array through `data=`"
    if len(grid.axes) == 1:
        return "give one number for each cell, or change `cells`"
    x, y = grid.axes[:2]
    return f"give a row for each cell along `{y.name}` and a column for each along `{x.name}`, or change `cells`"
