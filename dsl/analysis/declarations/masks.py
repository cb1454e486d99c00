"""This module lowers `mask` lines, which say which cells of a grid exist.

Every field depends on the mask, and the mask on some fields. So its condition is evaluated in a lowering of its own,
on the cells in which the rasters that it reads have data.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsl.analysis.arrays.fields import on_cells
from dsl.analysis.declarations.rasters import cells_with_data
from dsl.analysis.lowering.context import Context
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.grids import Grid


class _TrialGrids(dict[str, Grid]):
    """A _TrialGrids holds the grids whose masks a lowering was begun to evaluate."""


def with_mask(grid: Grid, context: Context) -> Grid:
    """Returns a grid with the cells that meet all of its `mask` lines."""
    lowering = context.lowering
    lines = [line for line in context.model.of_kind(tree.Mask) if line.grid.text == grid.name]
    if not lines or grid.name in lowering.feature(_TrialGrids):
        return lowering.feature(_TrialGrids).get(grid.name, grid)
    exists = np.ones(grid.shape, bool)
    for line in lines:
        for raster in _rasters_behind(line, context.model):
            exists &= cells_with_data(raster, grid, context)
        if exists.any():
            exists &= _holds(line, replace(grid, mask=exists), context)
        if not exists.any():
            raise error(Code.BAD_GRID, "this mask leaves no cell", line.condition.span, "it names the cells that exist")
    return replace(grid, mask=exists)


def _rasters_behind(line: tree.Mask, model: ResolvedTree) -> list[tree.Data]:
    """Finds the rasters on a mask's grid that its condition reads, directly or through other names."""
    found: dict[tree.Node, None] = {}
    pending: list[tree.Node] = [line]
    while pending:
        declarations = (model.declaration_of.get(name) for name in model.mentions.get(pending.pop(), ()))
        pending += (new := [x for x in dict.fromkeys(declarations) if x and x not in found])
        found.update(dict.fromkeys(new))
    return [x for x in found if isinstance(x, tree.Data) and x.grid and x.grid.text == line.grid.text]


def _holds(line: tree.Mask, grid: Grid, context: Context) -> NDArray[np.bool_]:
    """Evaluates a mask's condition in each cell. The params behind it become structural."""
    outer = context.lowering
    trial = type(outer)(outer.model, outer.external, outer.mistakes)
    trial.feature(_TrialGrids).update(outer.feature(_TrialGrids), **{grid.name: grid})
    inside = on_cells(trial.context(line), grid)
    values = trial.builder.evaluate(
        trial.builder.fold(inside.number(line.condition), line.span, "a mask"), inside.domain
    )
    if np.isnan(values).any():
        raise error(Code.NOT_A_NUMBER, "this mask is not a number in some cells", line.condition.span, "compare it")
    named = (symbol.array for symbol in trial.entities.symbols.values() if symbol.input)
    outer.builder.structural.update(trial.builder.structural.intersection(named))
    return values.reshape(grid.shape).astype(bool)
