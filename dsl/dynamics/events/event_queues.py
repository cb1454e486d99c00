"""This module keeps track of each event between stops, and decides which events fire next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

from dsl.dynamics.events.event_functions import EventFunction, at_instant
from dsl.dynamics.program_builder import POINT, RESOLUTION, ProgramBuilder, places
from dsl.ir.expressions import ONE, ZERO, Const, Expr, Read, Search, apply, chain, index_value, read_row, scalar, select
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Loop, Program, Statement, Update
from dsl.ir.system import TIME, Event, Timetable

_NOW, _RESOLUTION = scalar(TIME), scalar(RESOLUTION)
_SLOT = "(slot)"
_SLOTS = {True: 64, False: 4}  # how often one event can be under way at once, by whether it has a delay


class EventQueue(ABC):
    """An EventQueue holds the pending occurrences of one event, in discrete variables over its `domain`."""

    is_triggered: Expr = ZERO
    is_blocked: Expr = ZERO
    """Whether it is triggered and has no room, which ends the run as a pile-up."""
    slots: int | None = None
    """How often it can be under way at once, if that has a limit."""
    passed: Read | None = None
    """If one occurrence stands for a loop of the event's: how many turns have fired. It then fires some at once."""

    def __init__(self, event: Event, builder: ProgramBuilder) -> None:
        self.event, self._builder = event, builder
        self.domain = event.domain
        self.actions: Program = event.actions
        self.functions: list[EventFunction] = []

    @abstractmethod
    def begin(self) -> list[Statement]:
        """Returns the writes that set the queue up at the start of a run."""

    @abstractmethod
    def is_ready(self) -> Expr:
        """Builds the test, or the count, of the occurrences that can fire now."""

    @abstractmethod
    def advance(self, fires: Read) -> list[Statement]:
        """Returns the writes that update the queue at a poll, in which the occurrences in `fires` fire."""


class _Timed(EventQueue):
    """A _Timed counts the instants of a timetable that have passed."""

    def __init__(self, event: Event, timetable: Timetable, builder: ProgramBuilder) -> None:
        super().__init__(event, builder)
        self._timetable, self._count = timetable, builder.discrete_variable("count", event.domain)
        instant = timetable.first + chain(self._count, timetable.step)
        # With a step that is not above 0 it never ends, and so fails in the open.
        is_left = apply(
            "or", apply("less_equal", instant, timetable.last + _RESOLUTION), apply("less_equal", timetable.step, 0)
        )
        self.functions = [at_instant(instant, is_left, event.domain, event.span, builder)]

    def begin(self) -> list[Statement]:
        missed = _NOW - _RESOLUTION - self._timetable.first
        count = select(apply("less", 0, missed), apply("max", apply("ceil", missed / self._timetable.step), 1), 0)
        return [self._builder.write(self._count, count, self.domain)]

    def is_ready(self) -> Expr:
        return self.functions[0].is_due

    def advance(self, fires: Read) -> list[Statement]:
        return [Statement(self.domain, self._count, Update.ADD, fires)]


class _Listed(EventQueue):
    """A _Listed watches only the next instant of a sorted list, so that a run's time is not quadratic in its length."""

    passed: Read

    def __init__(self, event: Event, instants: Array, builder: ProgramBuilder) -> None:
        super().__init__(event, builder)
        self.domain, self.passed, self._instants = POINT, builder.discrete_variable("passed", POINT), instants
        self.functions = [at_instant(read_row(instants, self.passed + 1), ONE, POINT, event.span, builder)]

    def begin(self) -> list[Statement]:
        return [self._builder.write(self.passed, self._count_until(_NOW - _RESOLUTION))]

    def is_ready(self) -> Expr:
        return apply("max", self._count_until(_NOW + _RESOLUTION) - self.passed, 0)

    def advance(self, fires: Read) -> list[Statement]:
        return [Statement(POINT, self.passed, Update.ADD, fires)]

    def _count_until(self, instant: Expr) -> Expr:
        return Search(self._instants, (instant, ZERO, Const(self._instants.size - 2.0)))


class _Triggered(EventQueue):
    """A _Triggered fires in the poll that sees its condition turn true."""

    def __init__(self, event: Event, condition: Expr, builder: ProgramBuilder) -> None:
        super().__init__(event, builder)
        self._condition, self._was_true = condition, builder.discrete_variable("was true", event.domain)
        self.is_triggered = apply("and", condition, apply("not", self._was_true))

    def begin(self) -> list[Statement]:
        return (
            []
            if self.event.options.is_initial
            else [self._builder.write(self._was_true, self._condition, self.event.domain)]
        )

    def is_ready(self) -> Expr:
        return self.is_triggered

    def advance(self, fires: Read) -> list[Statement]:
        return [self._builder.write(self._was_true, select(self.is_blocked, 0, self._condition), self.event.domain)]


class _Counted(_Triggered):
    """A _Counted waits for its turn, and counts how often it has been triggered meanwhile."""

    def __init__(self, event: Event, condition: Expr, builder: ProgramBuilder) -> None:
        super().__init__(event, condition, builder)
        self._count = builder.discrete_variable("count", event.domain)
        self._pending = select(condition if event.options.is_cancellable else ONE, self._count, 0) + self.is_triggered

    def is_ready(self) -> Expr:
        return apply("less", 0, self._pending)

    def advance(self, fires: Read) -> list[Statement]:
        return [*super().advance(fires), self._builder.write(self._count, self._pending - fires, self.event.domain)]


class _Queued(_Triggered):
    """A _Queued keeps the instant and the values of each trigger in a slot, until it fires or is cancelled."""

    def __init__(self, event: Event, condition: Expr, builder: ProgramBuilder) -> None:
        super().__init__(event, condition, builder)
        options, self.slots = event.options, _SLOTS[event.options.delay is not None]
        self._slots = Loop.over(_SLOT, self.slots)
        self.domain = event.domain.with_loop(self._slots)
        self._is_taken, self._notes = builder.discrete_variable("taken", self.domain), list[Statement]()
        stays = apply("and", self._is_taken, condition if options.is_cancellable else ONE)
        free = event.domain.element(builder.array("free slot", event.domain.shape))
        builder.statements.append(
            Statement(self.domain, free, Update.MIN, select(stays, math.inf, index_value(Affine.of(_SLOT))))
        )
        self.is_blocked = apply("and", self.is_triggered, apply("equal", free, math.inf))
        if not options.is_cancellable:
            self._stay_blocked_if_lost()
        self._is_new = apply("and", self.is_triggered, apply("equal", free, index_value(Affine.of(_SLOT))))
        self._is_queued = self._is_ready = apply("or", stays, self._is_new)
        if options.delay is not None:
            due, next_due = self._note(_NOW + options.delay, self.domain)
            self.functions = [at_instant(due, self._is_taken, self.domain, event.span, builder)]
            self._is_ready = apply("and", self._is_queued, apply("less_equal", next_due, _NOW + _RESOLUTION))
        self.actions = tuple(map(self._queued, event.actions))

    def is_ready(self) -> Expr:
        return self._is_ready

    def advance(self, fires: Read) -> list[Statement]:
        taken = self._builder.write(self._is_taken, select(fires, 0, self._is_queued), self.domain)
        return [*super().advance(fires), taken, *self._notes]

    def _stay_blocked_if_lost(self) -> None:
        """Ends the run if a trigger that found no free slot is false when the next poll tries it again."""
        builder, domain = self._builder, self.event.domain
        was_blocked, was_lost = (
            builder.discrete_variable("was blocked", domain),
            builder.discrete_variable("lost", domain),
        )
        is_lost = apply("or", was_lost, apply("and", was_blocked, apply("not", self._condition)))
        self._notes += [builder.write(was_blocked, self.is_blocked, domain), builder.write(was_lost, is_lost, domain)]
        self.is_blocked = apply("or", self.is_blocked, is_lost)

    def _queued(self, action: Statement) -> Statement:
        domain = action.domain.with_loop(self._slots)
        value = self._note(action.value, domain)[0] if self.event.options.is_early else action.value
        return replace(action, domain=domain, value=self._builder.store(value, domain, action.span))

    def _note(self, value: Expr, domain: Domain) -> tuple[Read, Expr]:
        """Keeps a value from the instant of the trigger. Returns it before and after the poll."""
        note = self._builder.discrete_variable("note", domain, differentiable=True)
        self._notes.append(self._builder.write(note, select(self._is_new, value, note), domain))
        return note, self._notes[-1].value


def queues_of(events: Sequence[Event], builder: ProgramBuilder) -> list[EventQueue]:
    """Builds for each event the simplest kind of queue that its options allow."""
    take_turns = _take_turns(events)

    def queue(event: Event) -> EventQueue:
        if isinstance(event.trigger, Timetable):
            if event.trigger.listed and not take_turns:
                return _Listed(event, event.trigger.listed, builder)
            return _Timed(event, event.trigger, builder)
        if event.options.delay is not None or event.options.is_early:
            return _Queued(event, event.trigger, builder)
        return (_Counted if take_turns else _Triggered)(event, event.trigger, builder)

    return list(map(queue, events))


def firing_next(
    queues: Sequence[EventQueue], is_waiting: Callable[[EventQueue], Expr], builder: ProgramBuilder
) -> list[Read]:
    """Builds the flags of the events to fire: all that are ready, or if they take turns, the first of the highest
    priority.
    """
    ready = [builder.store(select(is_waiting(queue), 0, queue.is_ready()), queue.domain) for queue in queues]
    if not _take_turns([queue.event for queue in queues]):
        return ready
    domains, numbers = [x.domain for x in queues], list(map(index_value, places(x.domain for x in queues)))
    priorities = [queue.event.options.priority or ZERO for queue in queues]
    top = builder.reduce(
        Update.MAX, [(x, select(on, p, -math.inf)) for x, on, p in zip(domains, ready, priorities, strict=True)]
    )
    is_top = (select(apply("less", p, top), 0, on) for on, p in zip(ready, priorities, strict=True))
    first = builder.reduce(
        Update.MIN, [(x, select(on, n, math.inf)) for x, on, n in zip(domains, is_top, numbers, strict=True)]
    )
    return [
        builder.store(apply("equal", number, first), domain) for domain, number in zip(domains, numbers, strict=True)
    ]


def _take_turns(events: Sequence[Event]) -> bool:
    """Tells whether events fire one at a time, with conditions and priorities looked at again after each."""
    return any(event.options.priority is not None or event.options.is_cancellable for event in events)
