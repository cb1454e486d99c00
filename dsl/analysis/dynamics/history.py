"""This module lowers what a delay reads before the start: `history` lines, and the defaults that follow from
the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsl.analysis.arrays.loops import inside_each
from dsl.analysis.arrays.references import every_element
from dsl.analysis.lowering.builder import Depends, ModelBuilder
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import wrong_kind
from dsl.diagnostics import Code, Collector, Span, error, limits, not_available
from dsl.grammar import tree
from dsl.ir.expressions import Apply, Expr, Read, postorder, select, substitute
from dsl.ir.indices import Array, Reals
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.ir.system import TIME, Kind, State, Symbol


@dataclass(frozen=True)
class History:
    """A History holds the values that `history` lines give for some elements of one array."""

    given: Array
    is_given: Reals
    """For each element, 1 if a line covers it."""
    span: Span


def lower_histories(lowering: Lowering) -> dict[Array, History]:
    """Lowers all `history` lines, by the array that they are about."""
    histories: dict[Array, History] = {}
    for node in lowering.model.of_kind(tree.History):
        with lowering.mistakes.attempt():
            _lower_history(node, histories, lowering.context(node))
    return histories


def _lower_history(node: tree.History, histories: dict[Array, History], context: Context) -> None:
    name, builder = node.target, context.builder
    symbol = context.entity(name)
    if isinstance(symbol, Symbol) and symbol.pieces:
        hint = f"name it, as in `let v = {name.text}`, and give `v` the history"
        raise wrong_kind(name, symbol, "a state, a let or a flow", hint)
    if not isinstance(symbol, Symbol) or symbol.kind not in (Kind.STATE, Kind.LET, Kind.FLOW):
        raise wrong_kind(name, symbol, "a state, a let or a flow", "only those have a past")
    context = inside_each(node.each, context)
    context, element = every_element(name, symbol, context)
    value, given = context.number(node.value), Array(f"(history of {name.text})", symbol.array.shape)
    if (history := histories.get(symbol.array)) is None:
        history = histories[symbol.array] = History(given, np.zeros(given.size), node.span)
    places = builder.evaluator.index(element.offset, builder.evaluator.points(context.domain))
    places, repeats = np.unique(places, return_counts=True)
    repeated, history.is_given[places] = places[history.is_given[places] + repeats > 1], 1
    for place in repeated[:1]:
        message = f"the history of `{symbol.element_name(place)}` is given twice"
        raise error(Code.DECLARED_TWICE, message, node.span, "keep one")
    builder.emit(context.domain, element.in_array(given), Update.SET, value, node.span)


def with_histories(histories: Mapping[Array, History], states: Sequence[State], builder: ModelBuilder) -> Program:
    """Returns the model's statements, in no order, where each delay also has the value that it takes before
    the start.
    """
    past = _PastValues(histories, states, builder)
    program = Collector.map(past.completed, builder.statements)
    return (*program, *past.statements)


@dataclass(frozen=True)
class _Moment:
    """A _Moment is an instant before the start, which may differ between the points of a domain."""

    instant: Read
    domain: Domain


class _PastValues:
    """A _PastValues copies definitions to a moment before the start.

    What does not depend on that moment is copied once.
    """

    def __init__(self, histories: Mapping[Array, History], states: Sequence[State], builder: ModelBuilder) -> None:
        self.statements: list[Statement] = []
        self._histories = histories
        self._initial = {state.value: state.initial for state in states}
        self._builder = builder
        self._copies: dict[tuple[Array, _Moment | None], Array] = {}
        self._varying: set[Array] = set()

    def completed(self, statement: Statement) -> Statement:
        """Returns a delay with its value before the start appended, and any other statement as it is."""
        if not statement.is_delay:
            return statement
        now, instant = statement.value.operands
        assert isinstance(now, Read) and isinstance(instant, Read)
        self._varying.add(instant.array)
        moment = _Moment(instant, self._domain_of(instant))
        return replace(statement, value=Apply("delayed", (now, instant, self._read(now, moment, ()))))

    def _domain_of(self, instant: Read) -> Domain:
        return self._builder.evaluator.definitions[instant.array][0].domain

    def _read(self, read: Read, moment: _Moment, path: tuple[Array, ...]) -> Expr:
        array = read.array
        if array == TIME:
            return moment.instant
        if not self._builder.array_depends(array) & Depends.TIME:
            return read
        if (array, None) not in self._copies and (array, moment) not in self._copies:
            self._copy(array, moment, path)
        if (array, None) in self._copies:
            return read.in_array(self._copies[array, None])
        return Read(self._copies[array, moment], (*moment.domain.subscripts, *read.subscripts))

    def _copy(self, array: Array, moment: _Moment, path: tuple[Array, ...]) -> None:
        if array in path:
            span = next(self._histories[x].span for x in path[path.index(array) :] if x in self._histories)
            hint = "before the start, every state and `let` in it stands for its own history"
            raise error(Code.CYCLE, "this history is defined by itself", span, hint)
        if len(path) > limits.NESTING.maximum:
            hint = "give one of the `let`s in it a `history`"
            raise limits.NESTING.exceeded("the past of this is defined", self._definition(path[0])[0].span, hint)
        statements = [(x, self._value(x, moment, (*path, array))) for x in self._definition(array)]
        is_shared = all(self._varying.isdisjoint(replace(x, value=value).sources) for x, value in statements)
        outer = Domain() if is_shared else moment.domain
        if {x for x in outer.loops if x.is_spatial} & {
            x for statement, _ in statements for x in statement.domain.loops
        }:
            hint = "give it a `history` that does not use `t`"
            raise not_available(
                "a past that changes in time under a delay that differs by cell", statements[0][0].span, hint
            )
        copy = Array(self._builder.unique("past"), (*outer.shape, *array.shape))
        self._copies[array, None if is_shared else moment] = copy
        if not is_shared:
            self._varying.add(copy)
        for statement, value in statements:
            domain = Domain((*outer.loops, *statement.domain.loops), (*outer.guards, *statement.domain.guards))
            target = Read(copy, (*outer.subscripts, *statement.target.subscripts))
            self.statements.append(replace(statement, domain=domain, target=target, value=value))

    def _definition(self, array: Array) -> list[Statement]:
        """Returns the statements that define an array before the start."""
        box, history = Domain.box(array.shape), self._histories.get(array)
        if array in self._initial:
            default = [Statement(box, box.element(array), Update.SET, box.element(self._initial[array]))]
        else:
            default = self._builder.evaluator.definitions.get(array, [])
        if history is None:
            return default
        value: Expr = box.element(history.given)
        if not history.is_given.all():
            rest = self._builder.array(self._builder.unique("default"), array.shape, history.span, Depends.STATES)
            self._builder.evaluator.definitions[rest] = default
            is_given = self._builder.constant(history.is_given.reshape(array.shape))
            value = select(box.element(is_given), value, box.element(rest))
        return [Statement(box, box.element(array), Update.SET, value, history.span)]

    def _value(self, statement: Statement, moment: _Moment, path: tuple[Array, ...]) -> Expr:
        value = statement.value
        if statement.is_delay:
            # Earlier still: the delay's own instant, as it was at the moment.
            now, instant = value.operands
            assert isinstance(now, Read) and isinstance(instant, Read)
            earlier, inner = self._read(instant, moment, path), self._domain_of(instant)
            assert isinstance(earlier, Read)
            both = Domain((*moment.domain.loops, *inner.loops), (*moment.domain.guards, *inner.guards))
            return self._read(now, _Moment(earlier, both), path)
        running = (x for x in postorder([value]) if isinstance(x, Read) and not x.operands)
        return substitute(value, {read: self._read(read, moment, path) for read in running})
