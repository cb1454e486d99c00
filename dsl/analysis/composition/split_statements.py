"""This module rewrites each kind of statement for a partition, such that no total changes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dsl.analysis.composition.factors import LINEAR_OPERATORS, spelling
from dsl.analysis.composition.partition import Splitter
from dsl.analysis.composition.split_flows import divided_species, signed_terms, split_flow
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import (
    binders_in,
    chained,
    indices_in,
    names_in,
    with_binders,
)

_AMOUNT_AT = {"dirichlet": 0, "neumann": 0, "robin": 1}
"""For each boundary condition, the argument that is not in proportion to the field."""


def split_statement(node: tree.Node, splitter: Splitter) -> Iterator[tree.Node]:
    """Yields the statements that say of the parts what one says of the totals."""
    match node:
        case tree.Flow():
            yield split_flow(node, splitter)
        case tree.Derivative():
            yield _derivative(node, splitter)
        case tree.TimedEvent() | tree.StateEvent():
            written = [_as_change(x) if splitter.surplus(x.target) is not None else x for x in node.actions]
            actions = tuple(_action(action, written, splitter) for action in written)
            yield replace(replace(node, actions=()).map_children(splitter.with_totals), actions=actions)
        case tree.History():
            yield _history(node, splitter)
        case tree.Boundary():
            yield from _boundaries(node, splitter)
        case tree.Unreadable():
            yield node
        case _:
            label = node.target if isinstance(node, tree.Scaling) else getattr(node, "name", None)
            yield node.map_children(lambda child: child if child is label else splitter.with_totals(child))


def split_state(node: tree.State, splitter: Splitter) -> Iterator[tree.Node]:
    """Yields a state's declaration with the new axis. All of its initial value is in the first member."""
    place, value = len(splitter.partition.axes[node.name.text]), node.value
    axes, binder = tuple(map(splitter.binder, node.axes)), splitter.binder()
    if isinstance(value, tree.Vector):  # which only a declaration can hold
        listed = tree.Name(node.name.span, f"{node.name.text}.start")
        yield tree.Let(node.span, listed, node.axes, node.grid, value)
        value = replace(listed, subscripts=indices_in(axes))
    name = replace(node.name, text=splitter.partition.hidden or node.name.text)
    value = splitter.in_first(value, binder.indices[0])
    yield replace(node, name=name, axes=(*axes[:place], binder, *axes[place:]), value=value)


def _derivative(node: tree.Derivative, splitter: Splitter) -> tree.Derivative:
    """Takes each loss of a total from all parts, and gives a gain from outside to the first."""
    if not splitter.is_total(node.target):
        return replace(node, value=splitter.with_totals(node.value))
    binder, terms = splitter.binder(), list(signed_terms(node.value))
    [index], parts = binder.indices, []
    for _, term, is_negative in terms:
        if is_negative != (node.operator == "-="):
            parts.append(splitter.in_proportion(term, node.target, index))
        else:
            parts.append(_gain(term, node.target, index, splitter))
    value = (
        tree.Chain(node.value.span, tuple(parts), tuple(sign for sign, _, _ in terms[1:])) if terms[1:] else parts[0]
    )
    operator = "+=" if node.operator == "=" and _has_flows_of_parts(node.target, splitter) else node.operator
    target = splitter.part(node.target, index)
    each = with_binders(node.each, [binder])
    return replace(node, target=target, operator=operator, value=splitter.with_totals(value), each=each)


def _has_flows_of_parts(total: tree.Name, splitter: Splitter) -> bool:
    """Tells whether a flow names a part of a state, so that a derivative of the total is not the whole rate."""
    flows = (x for x in splitter.model.statements if isinstance(x, tree.Flow))
    states = (x.state for flow in flows for x in divided_species((*flow.sources, *flow.sinks), splitter))
    return any(x.text == total.text and len(x.subscripts) > len(total.subscripts) for x in states)


def _gain(term: tree.Node, total: tree.Name, index: tree.Name, splitter: Splitter) -> tree.Node:
    own = splitter.by_factor(term, total, index)
    for other in _divided_names_behind(term, splitter):
        if own is None or (other.text != total.text and splitter.by_factor(own, other, index)):
            kind = "stage" if splitter.partition.hidden else "stratum"
            message = f"this term of `{total.text}'` depends on `{other.text}`, so its {kind} is not clear"
            hint = "write the gains and the losses as flows, which say where each amount comes from"
            raise error(Code.BAD_COMPOSITION, message, term.span, hint)
    # What is new enters the first stage. What only moves in space keeps its own.
    keeps_part = own and not (splitter.partition.hidden and names_in([own]).isdisjoint(LINEAR_OPERATORS))
    return own if own and keeps_part else splitter.in_first(term, index)


def _divided_names_behind(root: tree.Node, splitter: Splitter) -> Iterator[tree.Name]:
    """Finds the divided names that an expression reads, also through `let`s, functions and the rates of flows."""
    pending, seen = [root], set()
    while pending:
        for name in (x for x in pending.pop().walk() if isinstance(x, tree.Name)):
            declared = splitter.model.declarations.get(name.text)
            if name.text in splitter.partition.axes:
                yield name
            elif isinstance(declared, tree.Let | tree.Function | tree.Flow) and declared not in seen:
                seen.add(declared)
                pending.append(declared.rate if isinstance(declared, tree.Flow) else declared)


def _as_change(node: tree.Action) -> tree.Action:
    """Writes `x = x + e` as `x += e`, and `x = x - e` as `x -= e`."""
    target = spelling(replace(node.target, subscripts=indices_in(node.target.subscripts)))
    terms = [(sign, term) for sign, term, _ in signed_terms(node.value)]
    own = next((x for sign, x in terms if sign == "+" and isinstance(x, tree.Name) and spelling(x) == target), None)
    signs = {sign for sign, term in terms if term is not own}
    if node.operator != "=" or own is None or len(signs) != 1:
        return node
    return replace(node, operator=f"{signs.pop()}=", value=chained("+", [x for _, x in terms if x is not own]))


def _action(node: tree.Action, others: Sequence[tree.Action], splitter: Splitter) -> tree.Action:
    """Shares out a new value or a withdrawal. A deposit follows the same event's withdrawal, or goes to the first."""
    target, value = node.target, node.value
    if splitter.is_total(target):
        pattern = target if node.operator != "+=" else _withdrawn(node, others, splitter)
        if pattern and splitter.is_total(pattern):
            binder = splitter.binder()
            pattern = replace(pattern, subscripts=indices_in(pattern.subscripts))
            target, value = splitter.part(target, binder), splitter.in_proportion(value, pattern, binder.indices[0])
        else:
            target = splitter.part(target, (pattern and splitter.written_member(pattern)) or splitter.partition.first)
    return replace(node, target=target, value=splitter.with_totals(value))


def _withdrawn(deposit: tree.Action, actions: Sequence[tree.Action], splitter: Splitter) -> tree.Name | None:
    """Finds the divided state from which an event takes what it deposits."""

    def loops(name: tree.Name) -> list[str]:
        grid = getattr(splitter.model.declarations[name.text], "grid", None)
        return [print_node(x) for x in (*binders_in(name), grid) if x]

    def withdraws(action: tree.Action) -> bool:
        return action.operator == "-=" or (action.operator == "=" and action.target.text in names_in([deposit.value]))

    sources = (x.target for x in actions if withdraws(x) and splitter.surplus(x.target) is not None)
    return next((x for x in sources if set(loops(x)) <= set(loops(deposit.target))), None)


def _history(node: tree.History, splitter: Splitter) -> tree.History:
    target, value = node.target, splitter.with_totals(node.value)
    if splitter.lacks_index(target):
        target = splitter.part(splitter.completed(target), binder := splitter.binder())
        value = splitter.in_first(value, binder.indices[0])
    return replace(node, target=target, value=value)


def _boundaries(node: tree.Boundary, splitter: Splitter) -> Iterator[tree.Boundary]:
    condition = splitter.with_totals(node.condition)
    totals = [x for x in node.fields if splitter.lacks_index(x)]
    if others := tuple(field for field in node.fields if field not in totals):
        yield replace(node, fields=others, condition=condition)
    for field in totals:
        binder, own = splitter.binder(), condition
        if isinstance(own, tree.Call):
            place, [index] = _AMOUNT_AT.get(own.function.text), binder.indices
            arguments = (splitter.in_first(x, index) if k == place else x for k, x in enumerate(own.arguments))
            own = replace(own, arguments=tuple(arguments))
        yield replace(node, fields=(splitter.part(splitter.completed(field), binder),), condition=own)
