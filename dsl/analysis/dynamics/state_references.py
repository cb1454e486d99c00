"""This module lowers names that must be states: the targets of flows, derivatives and events, and `x'` as a value."""

from collections.abc import Iterable

from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.arrays.references import read_at_instant, subscripts
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import wrong_kind
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import Expr, Read
from dsl.ir.flows import rate_of
from dsl.ir.grids import Grid
from dsl.ir.system import Kind, Symbol


def named_state(name: tree.Name, context: Context, hint: str) -> Symbol:
    """Returns the state that a name stands for. The hint is for the error if it is no state."""
    entity = context.entity(name, hint=f"declare it, as in `state {name.text} = 0`")
    if not isinstance(entity, Symbol) or entity.kind is not Kind.STATE:
        raise wrong_kind(name, entity, "a state", hint)
    return entity


def state_element(name: tree.Name, context: Context, hint: str) -> Read:
    """Returns the element of a state that a name picks. The hint is for the error if it is no state."""
    state = named_state(name, context, hint)
    return Read(state.array, subscripts(name, state, context))


def rate_as_value(node: tree.Rate, context: Context) -> Expr:
    """Lowers `x'` in an expression, to a read of the array that the state's rate will be summed into."""

    def read(inside: Context) -> Expr:
        state, builder = state_element(node.state, inside, "only a state has a rate"), context.builder
        rate = rate_of(state.array)
        builder.declare(rate, builder.array_depends(rate) | Depends.STATES)
        builder.rates_read.setdefault(rate, node.span)
        return read_at_instant(rate, state.subscripts, inside)

    return guarded_read(read, context)


def grid_of_states(nodes: Iterable[tree.Node], context: Context) -> Grid | None:
    """Returns the grid that all the states among some nodes lie on, and refuses a mix of grids."""
    if not context.model.has_grids:
        return None
    names = (x for x in nodes if isinstance(x, tree.Name))
    states = [x for x in names if isinstance(context.model.declaration_of.get(x), tree.State)]
    grids = [getattr(context.entity(name), "grid", None) for name in states]
    for name in (name for name, grid in zip(states, grids, strict=True) if grid != grids[0]):
        message = f"`{states[0].text}` and `{name.text}` do not lie on the same grid"
        raise error(Code.BAD_FLOW, message, name.span, "write a flow for each, and add cells up with `integral`")
    return grids[0] if grids else None
