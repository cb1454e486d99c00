"""This module lowers each kind of declaration, or sends it to the module that does."""

from dataclasses import replace

from dsl.analysis.arrays.fields import (
    define_coordinate,
    define_grid,
    grid_of,
    mentioned_grids,
    named_grid,
    on_cells,
    where_cells_exist,
)
from dsl.analysis.arrays.lists import element_value
from dsl.analysis.arrays.loops import accumulate, index_set, inside_each, inside_shape
from dsl.analysis.declarations.controls import define_control
from dsl.analysis.declarations.data import check_is_plain_file, define_matrix
from dsl.analysis.declarations.inputs import define_param, define_var
from dsl.analysis.declarations.masks import with_mask
from dsl.analysis.declarations.rasters import define_raster
from dsl.analysis.declarations.tables import define_table
from dsl.analysis.dynamics.flows import grid_of_flow
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Entity, as_number
from dsl.analysis.lowering.vectors import Vector
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import Expr
from dsl.ir.grids import Grid
from dsl.ir.programs import Update
from dsl.ir.sets import IndexSet
from dsl.ir.system import Kind, Symbol


def define(node: tree.Node, context: Context) -> Entity:
    """Lowers a declaration to the entity that its name stands for."""
    match node:
        case tree.Grid():
            return with_mask(define_grid(node, context), context)
        case tree.Axis():
            return define_coordinate(node, context)
        case tree.Set():
            return replace(index_set(node.members, context), name=node.name.text)
        case tree.Function():
            return node
        case tree.Flow(name=tree.Name() as name):
            return _named_flow(node, name, context)
    assert isinstance(node, tree.Shaped)
    context, axes = inside_shape(node.axes, context)
    grid = named_grid(node.grid, context) if node.grid else None
    cell = on_cells(context, grid)
    match node:
        case tree.Param():
            return define_param(node, axes, cell)
        case tree.Var():
            return define_var(node, axes, cell)
        case tree.Control():
            return define_control(node, axes, grid, context)
        case tree.Data() if not (axes or grid):
            return define_table(node, context)
        case tree.Data():
            check_is_plain_file(node)
            return define_raster(node, axes, grid, context) if grid else define_matrix(node, axes, context)
        case tree.Let():
            return _let(node, axes, grid, context)
    # A state's initial value is lowered with the dynamics: using the state needs only its shape.
    array = context.builder.array(node.name.text, cell.domain.shape, node.span, Depends.STATES)
    return Symbol(node.name.text, Kind.STATE, array, axes, node.span, in_time=True, grid=grid)


def _let(node: tree.Let, axes: tuple[IndexSet, ...], grid: Grid | None, context: Context) -> Entity:
    inside = on_cells(context, *([grid] if grid else mentioned_grids([node.value], context)))
    if axes or not context.model.has_grids:
        value = element_value(node.value, axes, inside)
    elif isinstance(found := inside.value(node.value), Vector):
        return found  # it has no value in a cell that would serve on a face
    else:
        value = as_number(found, node.value)
    grid = grid or grid_of([value], inside, node.span)
    return _named_value(node.name, Kind.LET, axes, value, on_cells(context, grid))


def _named_value(name: tree.Name, kind: Kind, axes: tuple[IndexSet, ...], value: Expr, context: Context) -> Symbol:
    builder, depends = context.builder, context.builder.depends(value)
    array = builder.array(name.text, context.domain.shape, context.span)
    builder.define(array, context.domain, value, context.span)
    # Even if it is constant during the run, it may have been something else before.
    if kind is Kind.FLOW or name.text in context.model.names_with_history:
        builder.declare(array, depends := depends | Depends.CLOCK)
    if depends & Depends.TIME and Depends.SAMPLES in depends:
        hint = "take all of it at an instant, as in `x(end)`, or put it inside an `integral`"
        message = f"`{name.text}` changes in time, and also needs the run to have ended"
        raise error(Code.DEPENDS_ON_TIME, message, context.span, hint)
    in_time, after_run = bool(depends & Depends.TIME), Depends.SAMPLES in depends
    return Symbol(name.text, kind, array, axes, context.span, in_time=in_time, grid=context.grid, after_run=after_run)


def _named_flow(node: tree.Flow, name: tree.Name, context: Context) -> Symbol:
    """Lowers a flow's name, whose value is its rate summed over the indices of a trailing `for`."""
    context, axes = inside_shape(name.subscripts, context)
    context = on_cells(context, grid_of_flow(node, context))
    inside = inside_each(node.each, context)
    rate = where_cells_exist(inside.number(node.rate), inside)
    if node.each:
        rate = accumulate(rate, Update.ADD, inside, context)
    return _named_value(name, Kind.FLOW, axes, rate, context)


def check_function(node: tree.Function, context: Context) -> None:
    """Finds the mistakes in a function's body that do not depend on the arguments, even if nothing calls it."""
    names = [formal.text for formal in node.formals]
    for formal in (formal for place, formal in enumerate(node.formals) if formal.text in names[:place]):
        raise error(Code.DECLARED_TWICE, f"two arguments are named `{formal.text}`", formal.span, "rename one")
    context = replace(context, bound=dict.fromkeys(names), calling=(node.name.text,))
    on_cells(context, *mentioned_grids([node.body], context)).value_if_known(node.body)
