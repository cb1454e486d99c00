"""This module lowers delays to reads of the run's own history.

The past is a ring of rows, each with one step's polynomial for every delayed quantity (a signal). The instants at
which a signal may not be smooth (breaks) cut it into segments. A delay first finds its segment, and that search is
a switch like any other: a run stops where a delay passes a break, and no step reads from both sides of one.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

from dsl.dynamics.program_builder import RESOLUTION, ProgramBuilder, Transition
from dsl.ir.expressions import ONE, ZERO, Const, Expr, Read, Search, apply, read_row, scalar, select
from dsl.ir.indices import Affine, Array, Layout
from dsl.ir.methods import Method
from dsl.ir.programs import Domain, Statement, Update, concatenate
from dsl.ir.system import TIME

CAPACITY = Array("(capacity)")
ROWS = Array("(history rows)")
"""How many rows of the history have been written."""
NEWEST = Array("(newest row)")
"""The last row that can be read. It is `ROWS` itself while a step that reads from itself is being repeated."""
BREAKS = Array("(breaks)")
BREAK_LEVEL = Array("(level)")
"""Through how many delays the break at the current stop has come. Each makes it one derivative smoother."""

# The columns of the ring. Segment 0 is all before the start.
STEP_STARTS, STEP_SCALES = Array("(step starts)", (1,)), Array("(step scales)", (1,))
BREAK_TIMES, BREAK_ROWS, BREAK_LEVELS = (Array(f"(break {name})", (1,)) for name in ("times", "rows", "levels"))

_MOST_ECHOES = 500  # of one break; with many delays, error control has to find the smoother ones


@dataclass(frozen=True)
class Signal:
    """A Signal is a vector of delayed quantities, with the column of the ring buffer that holds its history."""

    values: Array
    polynomials: Array
    """For each row: the values at its end, and then the coefficients of θ(1 - θ)·(1, θ, θ², …) for each.

    Those are what the polynomial adds to the straight line from the end of the row before. Each stop writes a row of
    no length, so there always is one to start from.
    """


@dataclass(frozen=True)
class DelayHistory:
    """A DelayHistory describes the ring buffer that a run's delays read, and the transitions that write it."""

    signals: tuple[Signal, ...]
    are_states: bool
    """Whether all signals are states, so that their polynomials are as good as the integrator's."""
    latest: Array
    """The latest instant that any delay reads."""
    is_lost: Array
    """Whether some delay needs a row that has been overwritten."""
    instants: tuple[Statement, ...]
    begin: Transition
    note_break: Transition
    deepest_level: int
    """The highest `BREAK_LEVEL` at which a break is worth noting."""
    break_times: tuple[Array, ...] = (BREAK_TIMES,)
    """The column of the breaks' instants, and those of its tangents."""
    break_notes: tuple[Array, ...] = (BREAK_ROWS, BREAK_LEVELS)

    @property
    def columns(self) -> tuple[Array, ...]:
        """Returns all arrays whose rows lie in the ring buffer."""
        return (*self.break_columns, STEP_STARTS, STEP_SCALES, *(signal.polynomials for signal in self.signals))

    @property
    def break_columns(self) -> tuple[Array, ...]:
        """Returns the columns whose rows count breaks, and not steps."""
        return (*self.break_notes, *self.break_times)


@dataclass(frozen=True)
class _Position:
    """A _Position says in which segment and row of the history an instant lies, and how far through that step."""

    instant: Read
    domain: Domain
    segment: Read
    row: Read
    row_before: Read
    fraction: Read
    is_lost: Expr

    def value(self, polynomials: Array, item: Affine) -> Expr:
        """Evaluates the step's polynomial for one element of a signal."""
        start = read_row(polynomials, self.row_before, Affine(), item)
        end, *bulges = list[Expr](
            read_row(polynomials, self.row, Affine(number), item) for number in range(polynomials.shape[1])
        )
        rise = end - start
        if bulges:
            rise += (1 - self.fraction) * reduce(lambda total, x: total * self.fraction + x, reversed(bulges))
        return start + self.fraction * rise


def lower_delays(builder: ProgramBuilder, states: set[Array], method: Method) -> DelayHistory | None:
    """Rewrites each delay in a program to read the history, and describes that. Returns `None` without delays."""
    delays = {place: statement for place, statement in enumerate(builder.statements) if statement.is_delay}
    if not delays:
        return None
    builder.discrete += (CAPACITY, ROWS, NEWEST, BREAKS, BREAK_LEVEL)
    definitions = {statement.target.array: statement for statement in builder.statements}
    sources = list(dict.fromkeys(_parts(statement)[0].array for statement in delays.values()))
    depth = _nesting(builder.statements)
    values, gather = concatenate("(signals)", sources, delays.values())
    builder.statements += gather
    polynomials, offsets = Array("(history polynomials)", (1, method.degree, values.size)), Layout(sources).offsets

    instants = tuple(dict.fromkeys(definitions[_parts(statement)[1].array] for statement in delays.values()))
    positions = {statement.target.array: _position(statement, builder) for statement in instants}
    for place, statement in delays.items():
        now, instant, before = _parts(statement)
        at = positions[instant.array]
        value = at.value(polynomials, now.offset + offsets[now.array])
        builder.statements[place] = replace(statement, value=select(at.segment, value, before))

    count = sum(math.prod(at.domain.shape) for at in positions.values())
    levels = range(depth - 1, method.order * depth)
    return DelayHistory(
        (Signal(values, polynomials),),
        states.issuperset(sources),
        builder.reduce(Update.MAX, [(at.domain, at.instant) for at in positions.values()]).array,
        builder.reduce(Update.MAX, [(at.domain, at.is_lost) for at in positions.values()]).array,
        instants,
        _begin(builder),
        _note_break(builder),
        max(level for level in levels if level == levels[0] or math.comb(count + level + 1, count) <= _MOST_ECHOES),
    )


def _parts(delay: Statement) -> tuple[Read, Read, Expr]:
    now, instant, before = delay.value.operands
    assert isinstance(now, Read) and isinstance(instant, Read)
    return now, instant, before


def _nesting(program: list[Statement]) -> int:
    """Counts the most delays that a jump can pass in a row without being integrated, and so smoothed."""
    depths: dict[Array, int] = {}
    for statement in program:
        depth = statement.is_delay + max((depths.get(source, 0) for source in statement.sources), default=0)
        depths[statement.target.array] = max(depth, depths.get(statement.target.array, 0))
    return max(depths.values())


def _position(definition: Statement, builder: ProgramBuilder) -> _Position:
    instant, domain, span = definition.target, definition.domain, definition.span
    capacity, rows, newest, breaks, resolution = map(scalar, (CAPACITY, ROWS, NEWEST, BREAKS, RESOLUTION))
    oldest_segment, oldest_row = apply("max", breaks + 2 - capacity, 0), rows + 2 - capacity
    # An instant that misses a break or a step's start only by rounding belongs after it.
    segment = builder.store(Search(BREAK_TIMES, (instant + resolution / 4, oldest_segment, breaks)), domain, span)
    first, last = read_row(BREAK_ROWS, segment), apply("min", read_row(BREAK_ROWS, segment + 1) - 1, newest)
    key = instant + 2 * resolution
    row = builder.store(Search(STEP_STARTS, (key, apply("max", first, oldest_row), last)), domain, span)
    fraction = builder.store((instant - read_row(STEP_STARTS, row)) * read_row(STEP_SCALES, row), domain, span)
    row_before = builder.store(row - apply("not_equal", read_row(STEP_SCALES, row), 0), domain, span)
    safe_row = oldest_row + 1  # a step is checked at its end, which must answer for the start of the next too
    is_row_lost = apply("and", apply("less", first, safe_row), apply("less", key, read_row(STEP_STARTS, safe_row)))
    is_segment_lost = apply("and", oldest_segment, apply("less_equal", segment, oldest_segment))
    is_lost = apply("or", apply("and", segment, is_row_lost), is_segment_lost)
    return _Position(instant, domain, segment, row, row_before, fraction, is_lost)


def _begin(builder: ProgramBuilder) -> Transition:
    columns = {BREAK_TIMES: Const(-math.inf), BREAK_ROWS: ZERO, BREAK_LEVELS: ZERO}
    return Transition(tuple(builder.write(read_row(column, ZERO), value) for column, value in columns.items()))


def _note_break(builder: ProgramBuilder) -> Transition:
    """Builds the transition that records a break now. The row after the newest closes its segment at infinity."""
    new, closing = scalar(BREAKS) + 1, scalar(BREAKS) + 2
    writes = [
        builder.write(read_row(BREAK_TIMES, new), scalar(TIME)),
        builder.write(read_row(BREAK_ROWS, new), scalar(ROWS)),
        builder.write(read_row(BREAK_LEVELS, new), scalar(BREAK_LEVEL)),
        *(builder.write(read_row(column, closing), Const(math.inf)) for column in (BREAK_TIMES, BREAK_ROWS)),
        builder.write(scalar(BREAKS), ONE, update=Update.ADD),
    ]
    return Transition(tuple(writes))
