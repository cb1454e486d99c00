"""This module makes stencils respect a mask: across its edge they read a ghost value, and no flux passes."""

import numpy as np

from dsl.analysis.grids.boundaries import GhostCells, Side, covers, ghosts_of
from dsl.analysis.grids.ghost_cells import beyond, source_side
from dsl.analysis.lowering.context import Context
from dsl.ir.expressions import ONE, ZERO, Expr, Read, apply, reads
from dsl.ir.grids import Axis, Grid
from dsl.ir.indices import Affine, Array
from dsl.ir.system import Kind, Symbol


def neighbour_exists(grid: Grid, axis: Axis, steps: int, context: Context) -> Expr:
    """Returns the test that the next cell along an axis is inside the mask, or is a ghost beyond the grid."""
    if (mask := grid.mask) is None:
        return ONE
    lowering, place = context.lowering, len(grid.axes) - 1 - grid.axes.index(axis)

    def padded_mask() -> Array:
        side, widths = Side(grid, axis, True), [(int(k == place),) * 2 for k in range(mask.ndim)]
        is_periodic = source_side(side, lowering) != side
        padded = np.pad(mask, widths, "wrap") if is_periodic else np.pad(mask, widths, constant_values=True)
        return context.builder.constant(padded.astype(float))

    shift = Affine(1 + steps * axis.direction)
    subscripts = tuple(index + shift if k == place else index for k, index in enumerate(grid.subscripts))
    return Read(lowering.once((neighbour_exists, grid, axis), padded_mask), subscripts)


def across_edge(field: Expr, side: Side, context: Context) -> Expr:
    """Returns the ghost value of a field beyond the current cell, if the mask ends there."""
    if not _states_with_condition(field, side, context):
        return field
    return context.lowering.once((across_edge, field, side), lambda: beyond(field, side, context))


def is_let_through(field: Expr, side: Side, context: Context) -> Expr:
    """Returns the test that a field may be carried across the edge, which takes a `boundary` line for a state in it."""
    test: Expr = ZERO
    direct = {read.array: read for read in reads(field)}
    for state in _states_with_condition(field, side, context):
        if state.array not in direct:
            return ONE
        ghosts_of(state, side, context.lowering)
        is_covered = context.lowering.feature(GhostCells).has_condition[state.name, side]
        if is_covered.all():
            return ONE
        covered = Read(context.builder.constant(is_covered), direct[state.array].subscripts[: len(state.axes)])
        test = apply("or", test, covered)
    return test


def _states_with_condition(field: Expr, side: Side, context: Context) -> list[Symbol]:
    lines, arrays = context.model.boundaries, context.builder.dependencies(read.array for read in reads(field))
    symbols = (context.lowering.entities.symbol_of(array) for array in arrays if array.name in lines)
    states = (x for x in symbols if x and x.kind is Kind.STATE and x.grid == side.grid)
    return [state for state in states if any(covers(line, side) for _, line in lines[state.name])]
