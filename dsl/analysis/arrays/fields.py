"""This module lowers grids, and opens the loops over their cells in which a field is a number."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsl.analysis.lowering.builder import checked_size
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Coordinate, wrong_kind
from dsl.analysis.lowering.vectors import Vector
from dsl.diagnostics import Code, ModelError, Span, error, limits
from dsl.grammar import tree
from dsl.ir.expressions import ONE, ZERO, Expr, Read, free_indices, select
from dsl.ir.grids import Axis, Grid
from dsl.ir.indices import Affine
from dsl.ir.system import Symbol

_MOST_AXES = 3


def define_grid(node: tree.Grid, context: Context) -> Grid:
    """Lowers a `grid` line, and checks its axes."""
    if len(node.axes) > _MOST_AXES:
        raise error(Code.BAD_GRID, f"a grid has at most {_MOST_AXES} axes", node.axes[_MOST_AXES].span)
    axes = []
    for place, axis in enumerate(node.axes):
        low, high, cells = (context.constant(x, "a grid") for x in (axis.low, axis.high, axis.cells))
        if not 0 < high - low < math.inf:
            message = f"this axis runs from {low:g} to {high:g}"
            raise error(Code.BAD_GRID, message, axis.span, "put the lower end first; both must be finite")
        if not (1 <= cells < math.inf and abs(cells - round(cells)) < 1e-9):
            raise error(Code.BAD_GRID, f"this is {cells:g} cells", axis.cells.span, "it must be a whole number from 1")
        limits.ELEMENTS.check(cells, "this axis has", axis.cells.span, "use fewer cells")
        if not low < low + (high - low) / cells / 2:
            hint = "use fewer cells, or an axis that starts nearer to 0"
            raise error(Code.BAD_GRID, "these cells are too narrow to tell their centres apart", axis.span, hint)
        axes.append(Axis(axis.name.text, low, high, round(cells), -1 if place == 1 else 1))
    grid = Grid(node.name.text, tuple(axes))
    checked_size(grid.shape, node.span)
    return grid


def define_coordinate(node: tree.Axis, context: Context) -> Coordinate:
    """Lowers the name of an axis, which stands for the centre of the current cell along it."""
    owners = (x for x in context.model.symbols.declarations.values() if isinstance(x, tree.Grid) and node in x.axes)
    if (owner := next(owners, None)) is None:  # its grid's name was taken, which has been reported
        raise ModelError
    grid = named_grid(owner.name, context)
    axis = grid.axes[owner.axes.index(node)]
    if grid.mask is None:
        return Coordinate(grid, Read(context.builder.constant(axis.centres), (Affine.of(grid.index(axis)),)))
    centres = axis.centres[np.indices(grid.shape)[-1 - grid.axes.index(axis)]]
    return Coordinate(grid, Read(context.builder.constant(grid.filled(centres)), grid.subscripts))


def cell_exists(grid: Grid, context: Context) -> Expr:
    """Returns the test that the current cell lies inside its grid's mask."""
    if (mask := grid.mask) is None:
        return ONE
    return Read(
        context.lowering.once((cell_exists, grid), lambda: context.builder.constant(mask.astype(float))),
        grid.subscripts,
    )


def where_cells_exist(value: Expr, context: Context, otherwise: Expr = ZERO) -> Expr:
    """Returns a value for the cells that exist on the context's grids, and another for those outside a mask."""
    for grid in context.grids:
        value = select(cell_exists(grid, context), value, otherwise)
    return value


def named_grid(name: tree.Name, context: Context) -> Grid:
    """Returns the grid that a name stands for."""
    grid = context.entity(name, hint=f"declare it, as in `grid {name.text}: x in [0, 1] cells 50`")
    if not isinstance(grid, Grid):
        raise wrong_kind(name, grid, "a grid")
    return grid


def on_cells(context: Context, *grids: Grid | None) -> Context:
    """Returns the context of one cell of each of some grids."""
    for grid in grids:
        if grid and grid not in context.grids:
            domain = replace(context.domain, loops=(*context.domain.loops, *grid.loops))
            context = replace(context, domain=domain, grids=(*context.grids, grid))
    return context


def mentioned_grids(nodes: Iterable[tree.Node], context: Context) -> list[Grid]:
    """Finds the grids that some expressions may be fields on. Whether they are shows once they are lowered."""
    lowering, grids, seen = context.lowering, dict[Grid | None, None](), set[tree.Node]()
    pending = list(nodes) if context.model.has_grids else []
    while pending:
        for name in (x for x in pending.pop().walk() if isinstance(x, tree.Name) and x.text not in context.bound):
            if (declaration := context.model.declaration_of.get(name)) is None or declaration in seen:
                continue
            seen.add(declaration)
            if isinstance(declaration, tree.Function):
                pending += (x for x in declaration.body.walk() if isinstance(x, tree.Name))
            elif not lowering.entities.is_under_way(declaration):
                with suppress(ModelError):  # it has been reported
                    grids[getattr(lowering.entity(declaration, name.span), "grid", None)] = None
    return [grid for grid in grids if grid]


def grid_of(values: Iterable[Expr], context: Context, span: Span) -> Grid | None:
    """Returns the grid that some lowered values vary over, if any, and refuses a mix of two."""
    free = free_indices(*values) if context.grids else frozenset()
    grids = [grid for grid in context.grids if any(loop.index in free for loop in grid.loops)]
    if len(grids) > 1:
        message = f"this mixes fields on `{grids[0].name}` and on `{grids[1].name}`"
        raise error(Code.FIELD_AS_NUMBER, message, span, "they can meet only through an `integral`")
    return grids[0] if grids else None


def cell_of(symbol: Symbol | Coordinate | Vector, name: tree.Name, context: Context) -> tuple[Affine, ...]:
    """Returns the subscripts of the current cell for a field, and refuses one outside the loops of its grid."""
    if symbol.grid and symbol.grid not in context.grids:
        raise not_one_number(f"`{name.text}`", symbol.grid, name.span)
    return symbol.grid.subscripts if symbol.grid else ()


def not_one_number(what: str, grid: Grid, span: Span) -> ModelError:
    """Returns the error for a field that stands where one number is needed."""
    hint = f"add its cells up with `integral(… over {grid.name})`, or declare what it goes into `on {grid.name}`"
    return error(Code.FIELD_AS_NUMBER, f"{what} has a value in each cell of `{grid.name}`", span, hint)
