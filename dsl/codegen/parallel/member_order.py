"""This module emits the sorting of members along a serpentine path through their inputs, so that neighbours
are alike.
"""

import math

from dsl.native.builder import Builder
from dsl.native.target import Target
from dsl.native.values import INTEGER, Buffer, Value

ORDER = "order"
"""A function of a shape, members x inputs, the order that it writes, and room for as many integers and the cells.

The shape is the two lengths, and then into how many parts to cut an axis, for 1 to `MOST_AXES` of them.
"""

MOST_AXES = 6  # with more, no two members are close
LAST_AXIS_FINER = 8  # the path runs along it, so it also sorts the members of a box
_TINY = 1e-300


def ordering_module(target: Target) -> str:
    """Returns the IR of the function `ORDER`."""
    builder = Builder(target)
    shape, order, room = (Buffer(builder.parameter(name), INTEGER) for name in ("shape", "order", "room"))
    varied = Buffer(builder.parameter("varied"))
    with builder.function(ORDER, [x.pointer for x in (shape, varied, order, room)], "i64", "export"):
        members = shape[0]
        field = _InputSpace(builder, varied, members, shape[1])
        cells = field.walk(shape[1 + field.axes.value], room)
        _sort_by_counting(builder, room, members, room.from_item(members), cells, order)
        builder.leave(builder.integer(0))
    return builder.module()


class _InputSpace:
    """An _InputSpace has as its axes the first few inputs that differ between members, over a finite range."""

    def __init__(self, builder: Builder, varied: Buffer, members: Value, inputs: Value) -> None:
        self._builder, self._varied, self._members, self._inputs = builder, varied, members, inputs
        self._columns = builder.local(MOST_AXES, INTEGER)
        self._lows, self._widths = builder.local(MOST_AXES), builder.local(MOST_AXES)
        self.axes = builder.variable(builder.integer(0))
        with builder.loop(0, inputs) as column, builder.when(self.axes.value < MOST_AXES):
            low, width = self._range(column)
            with builder.when((width > _TINY) & (width < math.inf)):
                axis = self.axes.value
                self._columns[axis], self._lows[axis], self._widths[axis] = column, low, width
                self.axes.set(axis + 1)

    def _range(self, column: Value) -> tuple[Value, Value]:
        low, high = (self._builder.variable(self._builder.constant(x)) for x in (math.inf, -math.inf))
        with self._builder.loop(0, self._members) as member:
            value = self._varied[member * self._inputs + column]
            low.set(low.value.at_most(value))
            high.set(high.value.at_least(value))
        return low.value, high.value - low.value

    def walk(self, parts_of_each: Value, places: Buffer) -> Value:
        """Notes when the path gets to the cell of each member. Returns the number of cells."""
        builder, cells = self._builder, self._builder.variable(self._builder.integer(1))
        with builder.loop(0, self._members) as member:
            places[member] = 0
        with builder.loop(0, self.axes.value) as axis:
            parts = (axis + 1 < self.axes.value).where(parts_of_each, parts_of_each * LAST_AXIS_FINER)
            column, low, scale = self._columns[axis], self._lows[axis], parts.to_real() / self._widths[axis]
            last = (parts - 1).to_real()
            with builder.loop(0, self._members) as member:
                scaled, before = (self._varied[member * self._inputs + column] - low) * scale, places[member]
                part = (scaled > 0).where(scaled, 0).at_most(last).to_integer()  # a NaN is in the first
                places[member] = before * parts + (before & 1).equals(0).where(part, parts - 1 - part)
            cells.set(cells.value * parts)
        return cells.value


def _sort_by_counting(
    builder: Builder, keys: Buffer, count: Value, tally: Buffer, beyond: Value, order: Buffer
) -> None:
    with builder.loop(0, beyond) as key:
        tally[key] = 0
    with builder.loop(0, count) as item:
        tally[keys[item]] += 1
    total = builder.variable(builder.integer(0))
    with builder.loop(0, beyond) as key:
        start = total.value
        total.set(start + tally[key])
        tally[key] = start
    with builder.loop(0, count) as item:
        order[tally[keys[item]]] = item
        tally[keys[item]] += 1
