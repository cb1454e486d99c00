"""This module pads fields with a border of ghost cells, so that the loop over their faces has no branch."""

from dataclasses import replace
from functools import partial

from dsl.analysis.grids.boundaries import GhostCells, Side, covers, ghosts_of, sides_of
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.diagnostics import Code, not_available
from dsl.grammar import tree
from dsl.ir.expressions import Expr, Read, free_indices, reads, substitute
from dsl.ir.grids import Grid
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Update
from dsl.ir.system import Kind, Symbol


def padded(value: Expr, grid: Grid, context: Context) -> Read:
    """Returns a field as the current cell of an array that has one more cell on each side. Its corners stay empty."""
    lowering, builder = context.lowering, context.builder
    known, outer = lowering.feature(GhostCells).padded, context.domain.projected_on(free_indices(value))
    outer = replace(outer, loops=tuple(loop for loop in outer.loops if not loop.is_spatial))
    chosen_by = free_indices(*outer.guards).union(*(loop.stop.indices for loop in outer.loops))
    if not chosen_by <= {loop.index for loop in outer.loops}:
        feature, hint = "a derivative in space under a `for` that differs by cell", "choose with `if … then … else 0`"
        raise not_available(feature, context.span, hint)
    if (value, outer) not in known:
        shape = (*outer.shape, *(cells + 2 for cells in grid.shape))
        array = builder.array(builder.unique("padded"), shape, context.span)
        domain = replace(outer, loops=(*outer.loops, *grid.loops))
        inner = known[value, outer] = Read(array, (*outer.subscripts, *(x + 1 for x in grid.subscripts)))
        ghosts = [(side, beyond(value, side, context)) for side in sides_of(grid)]
        builder.emit(domain, inner, Update.SET, value, context.span)
        for side, ghost in ghosts:
            border = Affine(side.axis.cells + 1 if side.is_last else 0)
            subscripts = tuple(border if grid.index(side.axis) in x.indices else x for x in inner.subscripts)
            builder.emit(
                source_side(side, lowering).edge(domain), Read(array, subscripts), Update.SET, ghost, context.span
            )
    return known[value, outer]


def source_side(side: Side, lowering: Lowering) -> Side:
    """Returns the side whose cells a field without a condition of its own repeats."""
    return side.opposite if lowering.once(side, lambda: _is_periodic(side, lowering)) else side


def _is_periodic(side: Side, lowering: Lowering) -> bool:
    for name, lines in lowering.model.boundaries.items():
        state = lowering.model.symbols.declarations.get(name)
        is_on_grid = isinstance(state, tree.State) and state.grid and state.grid.text == side.grid.name
        if is_on_grid and any(node.condition.span.text == "periodic" and covers(node, side) for _, node in lines):
            return True
    return False


def beyond(value: Expr, side: Side, context: Context) -> Expr:
    """Rewrites a value as it is beyond a side, for a statement that runs over the cells of `source_side(side)`."""
    lowering, builder, replacements = context.lowering, context.builder, dict[Expr, Expr]()
    for read in reads(value):
        if not (side.grid.index(side.axis) in free_indices(read) and Depends.STATES in builder.depends(read)):
            continue
        symbol, statements = lowering.entities.symbol_of(read.array), builder.evaluator.definitions.get(read.array, [])
        if symbol and symbol.kind is Kind.STATE:
            if symbol.grid == side.grid:  # and not an array whose index is a map
                replacements[read] = Read(ghosts_of(symbol, side, lowering), side.along(read.subscripts))
        elif symbol:
            lowering.once(
                (Code.BOUNDARY_IGNORED, symbol.name, side), partial(_warn_if_misleading, symbol, side, context)
            )
        elif len(statements) == 1 and not statements[0].is_delay and read.array not in lowering.builder.rates_read:
            # A sum, or a part of a long expression. It is no field of its own, so it is evaluated on the ghosts.
            [statement] = statements
            copy, ghost = Array(builder.unique("ghost"), read.array.shape), beyond(statement.value, side, context)
            edge = source_side(side, lowering).edge(statement.domain)
            builder.emit(edge, statement.target.in_array(copy), statement.update, ghost, statement.span)
            replacements[read] = read.in_array(copy)
    return substitute(value, replacements)


def _warn_if_misleading(symbol: Symbol, side: Side, context: Context) -> None:
    lowering = context.lowering
    for name in (x.name for x in lowering.builder.dependencies([symbol.array])):
        conditions = (
            node.condition.span.text for _, node in lowering.model.boundaries.get(name, ()) if covers(node, side)
        )
        if any("".join(condition.split()) not in ("periodic", "neumann(0)") for condition in conditions):
            message = f"beyond the edge, `{symbol.name}` repeats its last cell, and ignores the boundary of `{name}`"
            hint = f"to evaluate it there, write it out here, or make it a function of `{name}`"
            lowering.warn(Code.BOUNDARY_IGNORED, message, context.span, hint)
            return
