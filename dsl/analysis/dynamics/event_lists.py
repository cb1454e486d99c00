"""This module joins a long series of `at` lines into one event over a list, which compiles and runs as a table of doses
does.

Lines whose actions differ only in constants and in elements share their code. The list keeps the order of the file
among equal instants.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.lowering.builder import Depends, ModelBuilder
from dsl.diagnostics import Span
from dsl.ir.expressions import Apply, Const, Expr, Read, apply, index_value, postorder
from dsl.ir.indices import Affine, Array, Integers, Lookup, Reals
from dsl.ir.programs import Domain, Loop, Statement, Update
from dsl.ir.system import Event, Timetable

FEWEST_JOINED = 16  # below this, each line keeps its own place in a message about a failed run
ONCE = Const(math.inf)
"""The step of a timetable with a single instant."""


def joined_events(events: Sequence[Event], resolution: float, builder: ModelBuilder) -> tuple[Event, ...]:
    """Replaces each long series of single timed events by one event, and keeps the others as they are."""
    found: list[Event] = []
    for is_single, group in itertools.groupby(events, _is_single):
        series = list(group)
        found += (
            [_Series(series, resolution, builder).event()] if is_single and len(series) >= FEWEST_JOINED else series
        )
    return tuple(found)


def in_order_of_time(instants: Reals, resolution: float, builder: ModelBuilder) -> tuple[Integers, Array]:
    """Returns the order of some instants, and their list. Those that differ only by rounding keep their order."""
    order = np.argsort(instants, kind="stable")
    rising = instants[order]
    groups = np.cumsum(rising > np.r_[-math.inf, rising[:-1]] + resolution)
    return order[np.lexsort((order, groups))], builder.constant(np.r_[-math.inf, rising, math.inf])


def _is_single(event: Event) -> bool:
    is_once = isinstance(event.trigger, Timetable) and event.trigger.step is ONCE
    return is_once and all(x == Domain() for x in (event.domain, *(action.domain for action in event.actions)))


class _Series:
    """A _Series is some consecutive single events, in the order of time if their instants are constants."""

    def __init__(self, events: Sequence[Event], resolution: float, builder: ModelBuilder) -> None:
        known = np.array([x.value for event in events if isinstance(x := event.expressions[0], Const)])
        self._events, self._listed = list(events), None
        if len(known) == len(events):
            order, self._listed = in_order_of_time(known, resolution, builder)
            self._events = [events[k] for k in order]
        self._builder, self._span = builder, events[0].span
        self._domain = Domain((Loop.over(builder.unique("index"), len(events)),))
        [self._row] = self._domain.subscripts

    def event(self) -> Event:
        """Returns the one event that has a row for each of the series."""
        instants = [event.expressions[0] for event in self._events]
        kinds: dict[Hashable, list[int]] = {}
        for row, event in enumerate(self._events):
            form = tuple((x.target.array, x.update, self._form(self._value(x))) for x in event.actions)
            kinds.setdefault(form, []).append(row)
        actions = tuple(action for rows in kinds.values() for action in self._actions(rows))
        instant = self._gathered(range(len(instants)), instants)
        return Event(self._domain, Timetable(instant, ONCE, instant, self._listed), actions, self._span)

    def _value(self, action: Statement) -> Expr:
        assert isinstance(action.value, Read)
        return self._builder.evaluator.definitions[action.value.array][0].value

    def _varying(self, root: Expr) -> dict[Expr, None]:
        """Finds the nodes that change in time, operands first."""
        found: dict[Expr, None] = {}
        for node in postorder([root]):
            is_read = isinstance(node, Read) and self._builder.array_depends(node.array) & Depends.TIME
            if is_read or any(x in found for x in node.operands):
                found[node] = None
        return found

    def _form(self, root: Expr) -> Hashable:
        """Describes a value without its constants and elements."""
        numbers = {node: number for number, node in enumerate(self._varying(root))}
        return tuple(
            (node.operation, *map(numbers.get, node.operands))
            if isinstance(node, Apply)
            else (node.array if isinstance(node, Read) and not node.operands else node)
            for node in numbers
        )

    def _actions(self, rows: list[int]) -> list[Statement]:
        """Returns the actions of the lines in some rows, which all have the same form."""
        domain, actions = self._domain, []
        if len(rows) < len(self._events):
            domain = replace(domain, guards=(index_value(self._looked_up(rows, [1] * len(rows))),))
        for alike in zip(*(self._events[row].actions for row in rows), strict=True):
            value, span = self._joined(rows, list(map(self._value, alike))), self._place(alike[0].span)
            target = self._element(rows, [action.target for action in alike])
            actions.append(Statement(domain, target, alike[0].update, self._builder.store(value, domain, span), span))
        return actions

    def _joined(self, rows: list[int], roots: list[Expr]) -> Expr:
        made: dict[Expr, Expr] = {}

        def operand(alike: Sequence[Expr]) -> Expr:
            return made[alike[0]] if alike[0] in made else self._gathered(rows, alike)

        for alike in zip(*map(self._varying, roots), strict=True):
            node = alike[0]
            if isinstance(node, Apply):
                made[node] = apply(node.operation, *map(operand, zip(*(x.operands for x in alike), strict=True)))
            else:
                is_element = isinstance(node, Read) and not node.operands
                made[node] = self._element(rows, [x for x in alike if isinstance(x, Read)]) if is_element else node
        return operand(roots)

    def _gathered(self, rows: Sequence[int], values: Sequence[Expr]) -> Expr:
        """Returns one expression that gives each of some rows its own value, for values that are constant in time."""
        builder, size = self._builder, len(self._events)
        if all(value is values[0] for value in values):
            return values[0]
        if len(numbers := [x.value for x in values if isinstance(x, Const)]) == len(values):
            column = np.zeros(size)
            column[rows] = numbers
            return Read(builder.constant(column), (self._row,))
        array = builder.array(builder.unique("listed"), (size,), self._place(self._span))
        for row, value in zip(rows, values, strict=True):
            builder.emit(Domain(), Read(array, (Affine(row),)), Update.SET, value, self._span)
        return Read(array, (self._row,))

    def _element(self, rows: list[int], elements: Sequence[Read]) -> Read:
        if all(element is elements[0] for element in elements):
            return elements[0]
        axes = zip(*(element.subscripts for element in elements), strict=True)
        return Read(elements[0].array, tuple(self._looked_up(rows, [x.constant for x in axis]) for axis in axes))

    def _looked_up(self, rows: list[int], numbers: list[int]) -> Affine:
        table = np.zeros(len(self._events), np.int64)
        table[rows] = numbers
        return Affine.of(Lookup(self._builder.table(table), self._row))

    @staticmethod
    def _place(span: Span | None) -> Span:
        assert span is not None, "analysis gives every event its place"
        return span
