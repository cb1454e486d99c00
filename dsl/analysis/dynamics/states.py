"""This module lowers the differential equations: initial values, and the flows and derivatives that sum to rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsl.analysis.arrays.fields import on_cells, where_cells_exist
from dsl.analysis.arrays.lists import element_value
from dsl.analysis.arrays.loops import inside_each, inside_shape
from dsl.analysis.dynamics.flows import check_scaling, lower_flow
from dsl.analysis.dynamics.state_references import grid_of_states, state_element
from dsl.analysis.lowering.builder import Depends, ModelBuilder
from dsl.analysis.lowering.context import Context, Lowering
from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.ir.flows import Flow, rate_of, rate_terms
from dsl.ir.indices import Array
from dsl.ir.programs import Statement, Update
from dsl.ir.system import Kind, State, Symbol


class _Term(NamedTuple):
    """A _Term is a statement that adds to a state's rate, and whether its line claims to be all of that rate."""

    statement: Statement
    is_whole_rate: bool = False


def lower_dynamics(lowering: Lowering) -> tuple[tuple[State, ...], tuple[Flow, ...]]:
    """Lowers every state, flow and derivative. The terms of a rate are added up in the order of the file."""
    states = [symbol for symbol in lowering.entities.symbols.values() if symbol.kind is Kind.STATE]
    if states and not lowering.model.has_time:
        hint = "add one, as in `time 0..100`"
        lowering.mistakes.add(error(Code.NO_TIME, "a model with states needs a `time` span", states[0].span, hint))
    flows, terms = list[Flow](), list[_Term]()
    for node in lowering.model.statements:
        if isinstance(node, tree.Flow):
            with lowering.mistakes.attempt():
                flows.append(lower_flow(node, lowering.context(node)))
                terms += map(_Term, rate_terms(flows[-1]))
        elif isinstance(node, tree.Derivative):
            with lowering.mistakes.attempt():
                terms.append(_derivative(node, lowering.context(node)))
        elif isinstance(node, tree.Scaling):
            with lowering.mistakes.attempt():
                check_scaling(node, lowering.context(node))
    by_rate: dict[Array, list[_Term]] = {rate_of(state.array): [] for state in states}
    for term in terms:
        by_rate[term.statement.target.array].append(term)
    lowered = []
    for state, (rate, own_terms) in zip(states, by_rate.items(), strict=True):
        with lowering.mistakes.attempt():
            _check_no_conflict(state, own_terms, lowering.builder)
        with lowering.mistakes.attempt():
            initial = _initial(state, lowering)
            _emit_rate(own_terms, lowering.builder)
            lowered.append(State(state.array, initial, rate))
    return tuple(lowered), tuple(flows)


def _initial(state: Symbol, lowering: Lowering) -> Array:
    node = lowering.model.symbols.declarations[state.name]
    assert isinstance(node, tree.State)
    context, axes = inside_shape(node.axes, lowering.context(node))
    context = on_cells(context, state.grid)
    value = element_value(node.value, axes, context)
    if lowering.builder.depends(value) & (Depends.TIME | Depends.SAMPLES):
        message = "an initial value cannot depend on time or on a state"
        hint = "it may use params and vars: name a shared number, as in `param I0 = 1`"
        raise error(Code.DEPENDS_ON_TIME, message, node.value.span, hint)
    initial = Array(f"(initial {state.name})", state.array.shape)
    lowering.builder.define(initial, context.domain, value, node.span)
    return initial


def _emit_rate(terms: Sequence[_Term], builder: ModelBuilder) -> None:
    for term, _ in terms:
        if Depends.SAMPLES in builder.depends(term.value):
            message = "a rate cannot use a value at one instant, or an integral over `t`"
            hint = "a delay is `x(t - 2)`; to keep a value, store it in a state, as in `at 14: kept = x`"
            raise error(Code.DEPENDS_ON_TIME, message, term.span, hint)
        builder.add(term)


def _derivative(node: tree.Derivative, context: Context) -> _Term:
    context, mistakes = inside_each(node.each, on_cells(context, grid_of_states([node.target], context))), Collector()
    with mistakes.attempt():
        state = state_element(node.target, context, "only a state has a derivative")
    with mistakes.attempt():
        value = where_cells_exist(context.number(node.value), context)
    mistakes.finish()
    target, value = state.in_array(rate_of(state.array)), -value if node.operator == "-=" else value
    return _Term(Statement(context.domain, target, Update.ADD, value, node.span), node.operator == "=")


def _check_no_conflict(state: Symbol, terms: Sequence[_Term], builder: ModelBuilder) -> None:
    """Refuses any other term for an element whose rate is given whole, by `=`."""
    if not any(term.is_whole_rate for term in terms):
        return
    last = np.full(state.array.size, -1)
    is_whole = np.array([*(term.is_whole_rate for term in terms), False])
    for number, (term, is_whole_rate) in enumerate(terms):
        places = builder.evaluator.index(term.target.offset, builder.evaluator.points(term.domain))
        places, repeats = np.unique(places, return_counts=True)
        clashes = (last[places] >= 0) | (repeats > 1) if is_whole_rate else is_whole[last[places]]
        for place in places[clashes][:1]:
            other = str(terms[last[place]].statement.span) if last[place] >= 0 else "another turn of this `for`"
            message = f"the rate of `{state.element_name(place)}` is also given at {other}"
            raise error(Code.RATE_CONFLICT, message, term.span, "`=` gives the whole rate; write `+=` to add to it")
        last[places] = number
