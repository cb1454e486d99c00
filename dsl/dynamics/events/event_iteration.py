"""This module builds the event iteration, which a run makes at a stop: flip the modes, and fire events until none is
due.

A `when` has no event function of its own: its condition turns true through a mode that flips, or through another event.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dsl.diagnostics import Span
from dsl.dynamics.delays import BREAK_LEVEL, BREAK_LEVELS, BREAK_TIMES
from dsl.dynamics.events.event_functions import EventFunction, crossing_value, edge_functions, next_mode, zeno_check
from dsl.dynamics.events.event_queues import EventQueue, firing_next, queues_of
from dsl.dynamics.events.switches import Switch
from dsl.dynamics.program_builder import RESOLUTION, Modes, ProgramBuilder, Transition, places
from dsl.ir.expressions import ZERO, Expr, Read, Search, apply, read_row, scalar, select
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Statement, Update, backward_slice, sorted_by_dependency
from dsl.ir.system import Event, Timetable

IS_DUE = Array("(is due)")
"""Whether any event function is due."""
NEXT_STOP = Array("(next stop)")
"""The first instant at which a timed event function will be due."""
HAS_FIRED = Array("(has fired)")


@dataclass(frozen=True)
class Firing:
    """A Firing holds one event's actions, and the flag that says at which points of its domain they are pending."""

    domain: Domain
    is_pending: Read
    actions: Transition
    span: Span | None
    is_timed: bool
    passed: Read | None
    """For a list of instants: its one loop is to be run up to here, for as many turns as are pending."""
    slots: int | None
    """How often it can be under way at once, if that has a limit."""


@dataclass(frozen=True)
class EventIteration:
    """An EventIteration holds the transitions that a run makes at a stop.

    For as long as `detect` finds an event function that is due, it makes one turn: `choose`, `shift_in` and
    `note_level`; then `poll` and the firings, until nothing fires; then `shift_out`. Only a run with sensitivities
    chooses and shifts; see `jump_sensitivities`. Only one with delays notes a level.
    """

    switches: tuple[Switch, ...]
    begin: Transition
    detect: Transition
    poll: Transition
    firings: tuple[Firing, ...]
    function_values: Array
    """The values of all event functions, end to end."""
    due: Array
    waiting: Array
    """The event functions that are due, and have to wait for a later turn."""
    crossings: Array
    """The `crossing_value` of each event function that needs root finding."""
    crossing_spans: tuple[tuple[int, Span | None], ...]
    """How many crossings in a row belong to each statement."""
    zeno_checks: int
    """How many of the last crossings are no event functions, and only show that events have piled up."""
    note_level: tuple[Transition, ...]
    has_affine_crossings: bool = False
    """Whether all crossings are affine in the states and the time."""
    choose: tuple[Transition, ...] = ()
    shift_in: tuple[Transition, ...] = ()
    shift_out: tuple[Transition, ...] = ()

    def span_of(self, culprit: int) -> Span | None:
        """Returns the line to blame for a failed run's `CULPRIT`, which counts the events and then the crossings."""
        for count, span in (*((1, firing.span) for firing in self.firings), *self.crossing_spans):
            if 0 <= culprit < count:
                return span
            culprit -= count
        return None

    @property
    def named_transitions(self) -> list[tuple[str, Transition]]:
        """Returns every transition that the iteration can make, in their order, each with the name of its role."""
        groups = {
            "begin": [self.begin],
            "detect": [self.detect],
            "choose": self.choose,
            "shift_in": self.shift_in,
            "note_level": self.note_level,
            "poll": [self.poll],
            "fire": [firing.actions for firing in self.firings],
            "shift_out": self.shift_out,
        }
        return [(name, transition) for name, group in groups.items() for transition in group]


def lower_event_iteration(
    builder: ProgramBuilder, switches: Sequence[Switch], events: Sequence[Event], has_history: bool
) -> EventIteration:
    """Builds the event iteration of some switches and events, and defines each mode as `Modes.NEXT` sees it."""
    triggers, queues = _triggers(switches, events, builder), queues_of(events, builder)
    next_modes = {switch: next_mode(switch, builder) for switch in switches}
    groups: dict[EventQueue | Switch, list[EventFunction]] = {
        **{queue: queue.functions for queue in queues},
        **{switch: edge_functions(switch, mode, builder) for switch, mode in next_modes.items()},
    }
    functions = [function for group in groups.values() for function in group]
    due = builder.join("due", [(function.domain, function.is_due) for function in functions])
    box = Domain.box(due.shape)
    waiting = builder.discrete_variable("waiting", box)
    waits = {
        x: Read(waiting.array, (at,)) for x, at in zip(functions, places(x.domain for x in functions), strict=True)
    }

    def is_waiting(owner: EventQueue | Switch) -> Expr:
        return sum((waits[function] for function in groups[owner]), ZERO)

    begin, poll, firings = [], [], []
    for switch, mode in next_modes.items():
        value = select(is_waiting(switch), switch.locked, mode)
        builder.statements.append(Statement(switch.domain, switch.mode, Update.SET, value, switch.span))
        begin.append(Statement(switch.domain, switch.locked, Update.SET, switch.mode))
        poll.append(begin[-1])
    fired = list(zip((x.domain for x in queues), firing_next(queues, is_waiting, builder), strict=True))
    for queue, (domain, fires) in zip(queues, fired, strict=True):
        actions, is_timed = Transition(queue.actions, Modes.LIVE), isinstance(queue.event.trigger, Timetable)
        points, pending = queue.event.domain if queue.passed else domain, builder.discrete_variable("pending", domain)
        firings.append(Firing(points, pending, actions, queue.event.span, is_timed, queue.passed, queue.slots))
        begin += queue.begin()
        poll += [Statement(domain, firings[-1].is_pending, Update.SET, fires), *queue.advance(fires)]
    unseen = [(x.event.domain, x.is_triggered) for x in queues if x.is_triggered is not ZERO]
    blocked = [(x.event.domain, x.is_blocked) for x in queues if x.is_blocked is not ZERO]
    has_fired = builder.reduce(Update.ADD, [*fired, *blocked])
    poll.append(builder.write(scalar(HAS_FIRED), has_fired))
    if has_history:
        poll.append(builder.write(scalar(BREAK_LEVEL), select(has_fired, 0, scalar(BREAK_LEVEL))))

    builder.discrete += (IS_DUE, NEXT_STOP, HAS_FIRED)
    instants = [(function.domain, function.instant) for function in functions if function.instant is not None]
    detect = [
        builder.write(scalar(IS_DUE), builder.reduce(Update.ADD, [(box, box.element(due)), *unseen])),
        builder.write(scalar(NEXT_STOP), builder.reduce(Update.MIN, instants)),
        builder.write(waiting, ZERO, box),
    ]
    located = [function for function in functions if function.instant is None]
    crossings = [(function, crossing_value(function)) for function in located]
    bouncing = [function for function in located if not function.direction and function.switch in triggers]
    crossings += [(function, zeno_check(function, begin, detect, builder)) for function in bouncing]
    return EventIteration(
        tuple(switches),
        Transition(tuple(begin), Modes.LIVE),
        Transition(tuple(detect)),
        Transition(tuple(poll), Modes.NEXT),
        tuple(firings),
        builder.join("event functions", [(function.domain, function.value) for function in functions]),
        due,
        waiting.array,
        builder.join("crossings", [(function.domain, value) for function, value in crossings]),
        tuple((math.prod(function.domain.shape), function.span) for function, _ in crossings),
        sum(math.prod(function.domain.shape) for function in bouncing),
        (_note_level(functions, waits.__getitem__, builder),) if has_history else (),
    )


def with_stored_conditions(events: Sequence[Event], builder: ProgramBuilder) -> list[Event]:
    """Gives the condition of each `when` a statement, so that its switches are found like any others."""
    return [
        replace(event, trigger=builder.store(event.trigger, event.domain, event.span, "condition"))
        if isinstance(event.trigger, Expr)
        else event
        for event in events
    ]


def _triggers(switches: Sequence[Switch], events: Sequence[Event], builder: ProgramBuilder) -> set[Switch]:
    """Finds the switches that the condition of a `when` reads."""
    conditions = [event.trigger.array for event in events if isinstance(event.trigger, Read)]
    read = {
        source
        for statement in backward_slice(sorted_by_dependency(builder.statements), conditions)
        for source in statement.sources
    }
    return {switch for switch in switches if switch.mode.array in read}


def _note_level(
    functions: Sequence[EventFunction], waits: Callable[[EventFunction], Read], builder: ProgramBuilder
) -> Transition:
    """Builds the transition that sets `BREAK_LEVEL`, which says how smooth the solution is at this stop."""
    writes, levels = [], []
    for function in functions:
        is_released, switch = select(waits(function), 0, function.is_due), function.switch
        level: Expr = ZERO
        if switch and isinstance(switch.live, Search) and switch.live.keys == BREAK_TIMES:
            passed = switch.locked + max(function.direction, 0)
            level = read_row(BREAK_LEVELS, passed) + 1
            if function.direction > 0:
                # Breaks that coincide may move differently with the unknowns, so a delay passes one in each turn.
                has_twin = apply(
                    "less_equal", read_row(BREAK_TIMES, passed + 1) - read_row(BREAK_TIMES, passed), scalar(RESOLUTION)
                )
                pauses = builder.store(apply("and", is_released, has_twin), function.domain)
                writes += [Statement(function.domain, x, Update.ADD, pauses) for x in (switch.locked, waits(function))]
        levels.append((function.domain, select(is_released, level, math.inf)))
    return Transition((*writes, builder.write(scalar(BREAK_LEVEL), builder.reduce(Update.MIN, levels))))
