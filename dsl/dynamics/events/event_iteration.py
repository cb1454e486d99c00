"""What a run does when it stops: which causes are due, how the modes settle, and which events fire.

A `when` has no cause of its own: its condition turns true through a mode that changes, or through another event.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dsl.diagnostics import Span
from dsl.dynamics.delays import BREAK_LEVELS, BREAK_TIMES, LEVEL
from dsl.dynamics.events.event_functions import Cause, edges, failed_rebound, settled_mode, signed_gap
from dsl.dynamics.events.event_queues import Agenda, agendas_of, firing_next
from dsl.dynamics.events.switches import Switch
from dsl.dynamics.program_builder import RESOLUTION, Draft, Modes, Transition, places
from dsl.ir.expressions import ZERO, Expr, Read, Search, apply, pick, scalar, select
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Statement, Update, needed_for, ordered
from dsl.ir.system import Event, Timetable

IS_DUE = Array("(is due)")
"""Whether any cause is."""
NEXT_STOP = Array("(next stop)")
"""The first instant at which a timed cause will be due."""
HAS_FIRED = Array("(has fired)")


@dataclass(frozen=True)
class Firing:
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
class Stops:
    """At a stop, for as long as `survey` finds a cause that is due:

        choose, slide_in, release;  poll and fire, until nothing fires;  slide_out

    Only a run with sensitivities chooses among the causes and slides; see `sliding`.
    """

    switches: tuple[Switch, ...]
    begin: Transition
    survey: Transition
    poll: Transition
    firings: tuple[Firing, ...]
    gaps: Array
    """For each cause, a smooth quantity that passes 0 when it falls due."""
    due: Array
    waiting: Array
    """The causes that are due, and have to wait for a later turn."""
    crossings: Array
    """The gaps of the causes that must be located: above 0 exactly where they are due."""
    crossing_spans: tuple[tuple[int, Span | None], ...]
    """How many of those in a row belong to each statement."""
    rebounds: int
    """How many of the last crossings are no causes, and only show that events have piled up."""
    release: tuple[Transition, ...]
    has_affine_crossings: bool = False
    """In the states and the time."""
    choose: tuple[Transition, ...] = ()
    slide_in: tuple[Transition, ...] = ()
    slide_out: tuple[Transition, ...] = ()

    def span_of(self, culprit: int) -> Span | None:
        """The events are counted first, and then the crossings."""
        for count, span in (*((1, firing.span) for firing in self.firings), *self.crossing_spans):
            if 0 <= culprit < count:
                return span
            culprit -= count
        return None

    @property
    def transitions(self) -> tuple[Transition, ...]:
        steps = (self.begin, self.survey, *self.choose, *self.slide_in, *self.release, self.poll, *self.slide_out)
        return (*steps, *(firing.actions for firing in self.firings))


def lower_stops(draft: Draft, switches: Sequence[Switch], events: Sequence[Event], has_past: bool) -> Stops:
    """Also defines each switch's mode, as `Modes.SETTLED` sees it."""
    triggers, agendas = _triggers(switches, events, draft), agendas_of(events, draft)
    settled = {switch: settled_mode(switch, draft) for switch in switches}
    groups: dict[Agenda | Switch, list[Cause]] = {
        **{agenda: agenda.causes for agenda in agendas},
        **{switch: edges(switch, mode, draft) for switch, mode in settled.items()},
    }
    causes = [cause for group in groups.values() for cause in group]
    due = draft.join("due", [(cause.domain, cause.is_due) for cause in causes])
    box = Domain.box(due.shape)
    waiting = draft.hold("waiting", box)
    waits = {x: Read(waiting.array, (at,)) for x, at in zip(causes, places(x.domain for x in causes), strict=True)}

    def is_waiting(owner: Agenda | Switch) -> Expr:
        return sum((waits[cause] for cause in groups[owner]), ZERO)

    begin, poll, firings = [], [], []
    for switch, mode in settled.items():
        value = select(is_waiting(switch), switch.held, mode)
        draft.statements.append(Statement(switch.domain, switch.mode, Update.SET, value, switch.span))
        begin.append(Statement(switch.domain, switch.held, Update.SET, switch.mode))
        poll.append(begin[-1])
    fired = list(zip((x.domain for x in agendas), firing_next(agendas, is_waiting, draft), strict=True))
    for agenda, (domain, fires) in zip(agendas, fired, strict=True):
        actions, is_timed = Transition(agenda.actions, Modes.LIVE), isinstance(agenda.event.cause, Timetable)
        points, pending = agenda.event.domain if agenda.passed else domain, draft.hold("pending", domain)
        firings.append(Firing(points, pending, actions, agenda.event.span, is_timed, agenda.passed, agenda.slots))
        begin += agenda.begin()
        poll += [Statement(domain, firings[-1].is_pending, Update.SET, fires), *agenda.advance(fires)]
    unseen = [(x.event.domain, x.is_triggered) for x in agendas if x.is_triggered is not ZERO]
    blocked = [(x.event.domain, x.is_blocked) for x in agendas if x.is_blocked is not ZERO]
    has_fired = draft.reduce(Update.ADD, [*fired, *blocked])
    poll.append(draft.write(scalar(HAS_FIRED), has_fired))
    if has_past:
        poll.append(draft.write(scalar(LEVEL), select(has_fired, 0, scalar(LEVEL))))

    draft.held += (IS_DUE, NEXT_STOP, HAS_FIRED)
    instants = [(cause.domain, cause.instant) for cause in causes if cause.instant is not None]
    survey = [
        draft.write(scalar(IS_DUE), draft.reduce(Update.ADD, [(box, box.element(due)), *unseen])),
        draft.write(scalar(NEXT_STOP), draft.reduce(Update.MIN, instants)),
        draft.write(waiting, ZERO, box),
    ]
    located = [cause for cause in causes if cause.instant is None]
    crossings = [(cause, signed_gap(cause)) for cause in located]
    rebounding = [cause for cause in located if not cause.direction and cause.switch in triggers]
    crossings += [(cause, failed_rebound(cause, begin, survey, draft)) for cause in rebounding]
    return Stops(
        tuple(switches),
        Transition(tuple(begin), Modes.LIVE),
        Transition(tuple(survey)),
        Transition(tuple(poll), Modes.SETTLED),
        tuple(firings),
        draft.join("gaps", [(cause.domain, cause.gap) for cause in causes]),
        due,
        waiting.array,
        draft.join("crossings", [(cause.domain, gap) for cause, gap in crossings]),
        tuple((math.prod(cause.domain.shape), cause.span) for cause, _ in crossings),
        sum(math.prod(cause.domain.shape) for cause in rebounding),
        (_release(causes, waits.__getitem__, draft),) if has_past else (),
    )


def with_stored_conditions(events: Sequence[Event], draft: Draft) -> list[Event]:
    """So that their switches can be found like those of any statement."""
    return [
        replace(event, cause=draft.store(event.cause, event.domain, event.span))
        if isinstance(event.cause, Expr)
        else event
        for event in events
    ]


def _triggers(switches: Sequence[Switch], events: Sequence[Event], draft: Draft) -> set[Switch]:
    """The switches that a `when` looks at."""
    conditions = [event.cause.array for event in events if isinstance(event.cause, Read)]
    read = {source for statement in needed_for(ordered(draft.statements), conditions) for source in statement.sources}
    return {switch for switch in switches if switch.mode.array in read}


def _release(causes: Sequence[Cause], waits: Callable[[Cause], Read], draft: Draft) -> Transition:
    """Works out the level of the break that these causes make."""
    writes, levels = [], []
    for cause in causes:
        is_released, switch = select(waits(cause), 0, cause.is_due), cause.switch
        level: Expr = ZERO
        if switch and isinstance(switch.live, Search) and switch.live.keys == BREAK_TIMES:
            passed = switch.held + max(cause.direction, 0)
            level = pick(BREAK_LEVELS, passed) + 1
            if cause.direction > 0:
                # Breaks that coincide may move differently with the unknowns, so a delay passes one in each turn.
                has_twin = apply(
                    "less_equal", pick(BREAK_TIMES, passed + 1) - pick(BREAK_TIMES, passed), scalar(RESOLUTION)
                )
                pauses = draft.store(apply("and", is_released, has_twin), cause.domain)
                writes += [Statement(cause.domain, x, Update.ADD, pauses) for x in (switch.held, waits(cause))]
        levels.append((cause.domain, select(is_released, level, math.inf)))
    return Transition((*writes, draft.write(scalar(LEVEL), draft.reduce(Update.MIN, levels))))
