"""States: their initial values, and the flows and derivatives that add up to their rates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dsl.analysis.assembler import Assembler, Depends
from dsl.analysis.elements import element_value
from dsl.analysis.entities import wrong_kind
from dsl.analysis.fields import on_cells
from dsl.analysis.guards import under_branch
from dsl.analysis.loops import inside_each, inside_shape
from dsl.analysis.references import read_at_instant, subscripts
from dsl.analysis.scope import Context, Scope
from dsl.diagnostics import Code, Collector, Span, error
from dsl.grammar import tree
from dsl.ir.expressions import ONE, Expr, Read
from dsl.ir.grids import Grid
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Update
from dsl.ir.system import Kind, State, Symbol


@dataclass(frozen=True)
class _Term:
    """A part of a state's rate."""

    state: Symbol
    subscripts: tuple[Affine, ...]
    domain: Domain
    value: Expr
    span: Span
    is_whole_rate: bool = False


def lower_dynamics(statements: Sequence[tree.Node], scope: Scope) -> tuple[State, ...]:
    states = [symbol for symbol in scope.symbols.values() if symbol.kind is Kind.STATE]
    if states and not scope.has_time:
        hint = "add one, as in `time 0..100`"
        scope.mistakes.add(error(Code.NO_TIME, "a model with states needs a `time` span", states[0].span, hint))
    terms: dict[str, list[_Term]] = {state.name: [] for state in states}
    for statement in statements:
        if isinstance(statement, tree.Flow | tree.Derivative):
            with scope.mistakes.attempt():
                context = scope.context(statement)
                found = (
                    _flow(statement, context) if isinstance(statement, tree.Flow) else _derivative(statement, context)
                )
                for term in found:
                    terms[term.state.name].append(term)
    lowered = []
    for state in states:
        with scope.mistakes.attempt():
            _check_no_conflict(terms[state.name], scope.assembler)
        with scope.mistakes.attempt():
            lowered.append(State(state.array, _initial(state, scope), _rate(state, terms[state.name], scope.assembler)))
    return tuple(lowered)


def _initial(state: Symbol, scope: Scope) -> Array:
    node = scope.declarations[state.name]
    assert isinstance(node, tree.State)
    context, axes = inside_shape(node.axes, scope.context(node))
    context = on_cells(context, state.grid)
    value = element_value(node.value, axes, context)
    if scope.assembler.depends(value) & (Depends.TIME | Depends.SAMPLES):
        hint = "it may use params and vars: name a shared number, as in `param I0 = 1`"
        raise error(
            Code.DEPENDS_ON_TIME,
            "an initial value cannot depend on time or on a state",
            node.value.span,
            hint,
        )
    initial = Array(f"(initial {state.name})", state.array.shape)
    scope.assembler.define(initial, context.domain, value, node.span)
    return initial


def _rate(state: Symbol, terms: Sequence[_Term], assembler: Assembler) -> Array:
    rate = _rate_array(state)
    for term in terms:
        if Depends.SAMPLES in assembler.depends(term.value):
            hint = "a delay is `x(t - 2)`; to keep a value, store it in a state, as in `at 14: kept = x`"
            raise error(
                Code.DEPENDS_ON_TIME,
                "a rate cannot use a value at one instant, or an integral over `t`",
                term.span,
                hint,
            )
        assembler.emit(term.domain, Read(rate, term.subscripts), Update.ADD, term.value, term.span)
    return rate


def _rate_array(state: Symbol) -> Array:
    return Array(f"{state.name}'", state.array.shape)


def rate_as_value(node: tree.Rate, context: Context) -> Expr:
    def read(inside: Context) -> Expr:
        state, element = state_element(node.state, inside, "only a state has a rate")
        rate = _rate_array(state)
        context.assembler.declare(rate, context.assembler.array_depends(rate) | Depends.STATES)
        context.scope.rates_read.setdefault(rate, node.span)
        return read_at_instant(rate, element, inside)

    return under_branch(read, context)


def state_element(name: tree.Name, context: Context, hint: str) -> tuple[Symbol, tuple[Affine, ...]]:
    entity = context.entity(name, hint=f"declare it, as in `state {name.text} = 0`")
    if not isinstance(entity, Symbol) or entity.kind is not Kind.STATE:
        raise wrong_kind(name, entity, "a state", hint)
    return entity, subscripts(name, entity, context)


def grid_of_states(names: Iterable[tree.Node], context: Context) -> Grid | None:
    """The one that all the states among some names lie on."""
    declared = (x for x in names if isinstance(x, tree.Name) and x.text not in context.bound)
    states = [x for x in declared if isinstance(context.scope.declarations.get(x.text), tree.State)]
    grids = [getattr(context.entity(name), "grid", None) for name in states] if context.scope.has_grids else []
    for name in (name for name, grid in zip(states, grids, strict=False) if grid != grids[0]):
        message = f"`{states[0].text}` and `{name.text}` do not lie on the same grid"
        raise error(Code.BAD_FLOW, message, name.span, "write a flow for each, and add cells up with `integral`")
    return grids[0] if grids else None


def grid_of_flow(node: tree.Flow, context: Context) -> Grid | None:
    return grid_of_states(_moved(node), context)


def stock_names(statements: Sequence[tree.Node]) -> set[str]:
    """Finds the states that flows change, which are amounts."""
    return {name.text for node in statements if isinstance(node, tree.Flow) for name in _moved(node)}


def _moved(node: tree.Flow) -> list[tree.Name]:
    parts = (part for side in (node.source, node.sink) for part in _summands(side))
    ends = (part.operands[-1] if isinstance(part, tree.Chain) else part for part in parts)
    return [name for name in ends if isinstance(name, tree.Name)]


def _derivative(node: tree.Derivative, context: Context) -> list[_Term]:
    context, mistakes = inside_each(node.each, on_cells(context, grid_of_states([node.target], context))), Collector()
    with mistakes.attempt():
        element = state_element(node.target, context, "only a state has a derivative")
    with mistakes.attempt():
        value = context.number(node.value)
    mistakes.finish()
    return [
        _Term(
            *element,
            context.domain,
            -value if node.operator == "-=" else value,
            node.span,
            node.operator == "=",
        )
    ]


def _flow(node: tree.Flow, context: Context) -> list[_Term]:
    if node.source is None and node.sink is None:
        raise error(Code.BAD_FLOW, "this flow has no state on either side", node.span, "write `flow A -> B at rate`")
    context, _ = inside_shape(node.name.subscripts if node.name else (), context)
    context, mistakes = inside_each(node.each, on_cells(context, grid_of_flow(node, context))), Collector()
    with mistakes.attempt():
        if node.name and not node.each and context.scope.declarations[node.name.text] is node:
            flow = context.scope.resolve(node.name.text, node.span)
            assert isinstance(flow, Symbol)
            rate = Read(flow.array, context.domain.subscripts)
        else:
            rate = context.assembler.store(context.number(node.rate), context.domain, node.span)
    parts = []
    for side, sign in ((node.source, -1.0), (node.sink, 1.0)):
        for part in _summands(side):
            with mistakes.attempt():
                name, coefficient = _species(part, context)
                parts.append((state_element(name, context, "a flow moves amounts between states"), sign * coefficient))
    mistakes.finish()
    return [_Term(*element, context.domain, coefficient * rate, node.span) for element, coefficient in parts]


def _summands(side: tree.Node | None) -> Sequence[tree.Node]:
    if isinstance(side, tree.Chain) and set(side.operators) == {"+"}:
        return side.operands
    return [side] if side else []


def _species(part: tree.Node, context: Context) -> tuple[tree.Name, Expr]:
    """The state in `2 * A`, and its coefficient."""
    if isinstance(part, tree.Name):
        return part, ONE
    if isinstance(part, tree.Chain) and set(part.operators) <= {"*", "/"} and part.operators[-1] == "*":
        *factors, name = part.operands
        if isinstance(name, tree.Name):
            coefficient = context.number(tree.Chain(part.span, (*factors, tree.Number(name.span, 1.0)), part.operators))
            if not context.assembler.depends(coefficient) & Depends.STATES:
                return name, coefficient
    hint = "write `A`, `2 * A + B`, or nothing for the outside"
    raise error(Code.BAD_FLOW, f"`{part.span.text}` is not a state with a coefficient before it", part.span, hint)


def _check_no_conflict(terms: Sequence[_Term], assembler: Assembler) -> None:
    """An element whose rate is given whole, by `=`, can have nothing else."""
    if not any(term.is_whole_rate for term in terms):
        return
    state, evaluator = terms[0].state, assembler.evaluator
    last = np.full(state.array.size, -1)
    is_whole = np.array([*(term.is_whole_rate for term in terms), False])
    for number, term in enumerate(terms):
        places = evaluator.index(Read(state.array, term.subscripts).offset, evaluator.points(term.domain))
        places, repeats = np.unique(places, return_counts=True)
        clashes = (last[places] >= 0) | (repeats > 1) if term.is_whole_rate else is_whole[last[places]]
        for place in places[clashes][:1]:
            other = str(terms[last[place]].span) if last[place] >= 0 else "another turn of this `for`"
            message = f"the rate of `{state.element_name(place)}` is also given at {other}"
            raise error(Code.RATE_CONFLICT, message, term.span, "`=` gives the whole rate; write `+=` to add to it")
        last[places] = number
