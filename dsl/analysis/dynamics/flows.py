"""This module lowers `flow` lines to the IR's flows."""

from dsl.analysis.arrays.fields import on_cells, where_cells_exist
from dsl.analysis.arrays.loops import inside_each, inside_shape
from dsl.analysis.arrays.references import inside_remaining_axes, subscripts
from dsl.analysis.dynamics.state_references import grid_of_states, state_element
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.ir.expressions import ONE, Expr, Read
from dsl.ir.flows import Change, Flow
from dsl.ir.grids import Grid
from dsl.ir.system import Symbol


def lower_flow(node: tree.Flow, context: Context) -> Flow:
    """Lowers a `flow` line. Its rate is stored once, however many states it changes."""
    if node.source is None and node.sink is None:
        raise error(Code.BAD_FLOW, "this flow has no state on either side", node.span, "write `flow A -> B at rate`")
    context, _ = inside_shape(node.name.subscripts if node.name else (), context)
    context, mistakes = inside_each(node.each, on_cells(context, grid_of_flow(node, context))), Collector()
    with mistakes.attempt():
        if node.name and not node.each and context.model.declaration_of[node.name] is node:
            named = context.lowering.entity(node, node.span)
            assert isinstance(named, Symbol)
            rate = Read(named.array, context.domain.subscripts)
        else:
            rate = context.builder.store(
                where_cells_exist(context.number(node.rate), context), context.domain, node.span
            )
    changes = []
    for terms, is_source in ((node.sources, True), (node.sinks, False)):
        for term in terms:
            with mistakes.attempt():
                name, coefficient = _species(term, context)
                state = state_element(name, context, "a flow moves amounts between states")
                changes.append(Change(state, coefficient, is_source))
    mistakes.finish()
    return Flow(node.name.text if node.name else "", context.domain, rate, tuple(changes), node.span)


def grid_of_flow(node: tree.Flow, context: Context) -> Grid | None:
    """Returns the grid that all states of a flow lie on, if they are fields."""
    terms = (*node.sources, *node.sinks)
    return grid_of_states((x.operands[-1] if isinstance(x, tree.Chain) else x for x in terms), context)


def _species(term: tree.Node, context: Context) -> tuple[tree.Name, Expr]:
    """Splits a term such as `2 * A` into its state and its coefficient."""
    if isinstance(term, tree.Name):
        return term, ONE
    if isinstance(term, tree.Chain) and set(term.operators) <= {"*", "/"} and term.operators[-1] == "*":
        *factors, name = term.operands
        if isinstance(name, tree.Name):
            coefficient = context.number(tree.Chain(term.span, (*factors, tree.Number(name.span, 1.0)), term.operators))
            if not context.builder.depends(coefficient) & Depends.STATES:
                return name, coefficient
    hint = "write `A`, `2 * A + B`, or nothing for the outside"
    raise error(Code.BAD_FLOW, f"`{term.span.text}` is not a state with a coefficient before it", term.span, hint)


def check_scaling(node: tree.Scaling, context: Context) -> None:
    """Checks that a scaling names elements of its flow. Its factor is part of that flow's rate already."""
    if isinstance(flow := context.entity(node.target), Symbol):
        inside, rest = inside_remaining_axes(node.target, flow, inside_each(node.each, on_cells(context, flow.grid)))
        subscripts(node.target, flow, inside, rest)
