"""What each kind of declaration stands for."""

from dataclasses import replace

from dsl.analysis.assembler import Depends
from dsl.analysis.calls import accumulate
from dsl.analysis.data import define_data
from dsl.analysis.elements import element_value
from dsl.analysis.inputs import define_param, define_var
from dsl.analysis.loops import index_set, inside_each, inside_shape
from dsl.analysis.scope import Context, Entity
from dsl.diagnostics import Code, ModelError, error, not_available
from dsl.grammar import tree
from dsl.ir.expressions import Expr
from dsl.ir.programs import Update
from dsl.ir.sets import IndexSet
from dsl.ir.system import Kind, Symbol


def define(node: tree.Node, context: Context) -> Entity:
    match node:
        case tree.Control():
            raise not_available("`control`", node.span)
        case tree.Grid():
            raise not_available("`grid`", node.span)
        case tree.Axis():
            raise ModelError
        case tree.Shaped(grid=tree.Name() as grid):
            context.entity(grid)
            raise not_available("fields `on` a grid", grid.span)
        case tree.Set():
            return replace(index_set(node.members, context), name=node.name.text)
        case tree.Function():
            return node
        case tree.Flow(name=tree.Name() as name):
            return _named_flow(node, name, context)
    assert isinstance(node, tree.Shaped)
    context, axes = inside_shape(node.axes, context)
    match node:
        case tree.Param():
            return define_param(node, axes, context)
        case tree.Var():
            return define_var(node, axes, context)
        case tree.Data():
            return define_data(node, axes, context)
        case tree.Let():
            return _named_value(node.name, Kind.LET, axes, element_value(node.value, axes, context), context)
    # A state's initial value is lowered with the dynamics: using the state needs only its shape.
    array = context.assembler.array(node.name.text, context.domain.shape, node.span, Depends.STATES)
    return Symbol(node.name.text, Kind.STATE, array, axes, node.span, in_time=True)


def _named_value(name: tree.Name, kind: Kind, axes: tuple[IndexSet, ...], value: Expr, context: Context) -> Symbol:
    assembler = context.assembler
    array = assembler.array(name.text, context.domain.shape, context.span)
    assembler.define(array, context.domain, value, context.span)
    return Symbol(name.text, kind, array, axes, context.span, in_time=bool(assembler.depends(value) & Depends.TIME))


def _named_flow(node: tree.Flow, name: tree.Name, context: Context) -> Symbol:
    """Its value is its rate, summed over the indices of a trailing `for`."""
    context, axes = inside_shape(name.subscripts, context)
    inside = inside_each(node.each, context)
    rate = inside.number(node.rate)
    if node.each:
        rate = accumulate(rate, Update.ADD, inside.domain, context)
    return _named_value(name, Kind.FLOW, axes, rate, context)


def check_function(node: tree.Function, context: Context) -> None:
    """Find the mistakes in a body that do not depend on the arguments, even if nothing calls it."""
    names = [formal.text for formal in node.formals]
    for formal in (formal for place, formal in enumerate(node.formals) if formal.text in names[:place]):
        raise error(Code.DECLARED_TWICE, f"two arguments are named `{formal.text}`", formal.span, "rename one")
    replace(context, bound=dict.fromkeys(names), calling=(node.name.text,)).value_if_known(node.body)
