"""Takes a run through a stop. `dsl.dynamics.events.event_iteration` has the transitions; this has the loops around them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.loop_nests import Pinned
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routines
from dsl.codegen.emit.statements import each_point
from dsl.codegen.time_loop.delay_history import Logbook
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.events.event_iteration import HAS_FIRED, IS_DUE, NEXT_STOP, Firing, Stops
from dsl.dynamics.program_builder import Transition
from dsl.native.values import Buffer, Value

_SPARE_ROUNDS = 1000  # beyond one for each cause and event, which an orderly cascade could need


class Stopper:
    def __init__(
        self, routines: Routines, stops: Stops, states: Buffer, size: int, logbook: Logbook | None, tape: Tape | None
    ) -> None:
        self._tape = tape
        self._frame = frame = routines.frame
        self._routines = routines
        self._storage = routines.storage
        self._stops = stops
        self._size = size
        self.event_count = len(stops.firings)
        self._logbook = logbook
        self._own_states = states
        # For a small model a copy, so that the stepper's own can stay in registers.
        self._states = frame.allocate(size, frame.lanes) if size <= UNROLLED_ITEMS else states
        self._most_rounds = _SPARE_ROUNDS + stops.due.size + sum(x.is_pending.array.size for x in stops.firings)

    def next_stop(self, time: Value) -> Value:
        return self._storage[NEXT_STOP].value.at_least(time + self._frame.option(Option.RESOLUTION) / 4)

    def start(self, time: Value, lanes: Value) -> Value:
        """Returns the `RunStatus`."""
        logbook = self._logbook
        self._frame.copy(self._own_states, self._states, self._size)
        if logbook:
            logbook.start(time, self._states, lanes)
        self._run("begin", [self._stops.begin], time, lanes)
        if logbook:
            return logbook.note_values(time, self._states, logbook.note_break(time, self._states, lanes))
        return self._frame.builder.constant(RunStatus.RUNNING)

    def pass_through(self, time: Value, lanes: Value, culprit: Buffer) -> Value:
        """Returns the `RunStatus`, and leaves in `culprit` the event that is to blame for a bad one."""
        builder, stops, logbook = self._frame.builder, self._stops, self._logbook
        self._frame.copy(self._own_states, self._states, self._size)
        outcome, rounds = builder.variable(time * 0 + RunStatus.RUNNING), builder.variable(time * 0)
        lacks_row = builder.variable(lanes)

        def note_values(lanes: Value) -> None:
            if logbook:
                with builder.when(lanes.any()):
                    verdict = logbook.note_values(time, self._states, lanes)
                    outcome.set(verdict, where=lanes & outcome.value.equals(RunStatus.RUNNING))

        with builder.repeat() as go_on_while:
            self._run("survey", [stops.survey], time, lanes)
            is_due = lanes & (self._storage[IS_DUE].value > 0) & outcome.value.equals(RunStatus.RUNNING)
            go_on_while(is_due.any())
            self._run("choose", stops.choose, time, is_due)
            slides = is_due & self._routines.is_moving()
            with builder.when(slides.any()):
                self._run("slide", stops.slide_in, time, slides)
            self._run("release", stops.release, time, is_due)
            self._cascade(time, is_due, outcome, rounds, culprit)
            is_noted = logbook.note_break(time, self._states, is_due) if logbook else is_due
            with builder.when(slides.any()):
                self._run("slide", stops.slide_out, time, slides)
            note_values(is_noted)  # so that no segment is empty
            lacks_row.set(~is_noted, where=is_due)
        note_values(lacks_row.value)
        self._frame.copy(self._states, self._own_states, self._size)
        culprit.set(-1, where=lanes & outcome.value.equals(RunStatus.RUNNING))
        return outcome.value

    def _cascade(self, time: Value, lanes: Value, outcome: Buffer, rounds: Buffer, culprit: Buffer) -> None:
        """Settle the modes and fire what is pending, for as long as that makes more events fire."""
        frame, builder = self._frame, self._frame.builder
        is_active = builder.variable(lanes)
        with builder.repeat() as go_on_while:
            self._run("poll", [self._stops.poll], time, is_active.value)
            rounds.set(rounds.value + 1, where=is_active.value)
            outcome.set(RunStatus.PILED_UP, where=is_active.value & (rounds.value > self._most_rounds))
            active = is_active.value & (self._storage[HAS_FIRED].value > 0) & outcome.value.equals(RunStatus.RUNNING)
            go_on_while(active.any())
            for number, firing in enumerate(self._stops.firings):
                with self._each_occurrence(firing, active) as (pinned, is_pending):
                    fires = is_pending & outcome.value.equals(RunStatus.RUNNING)
                    with builder.when(fires.any()):
                        self._run("event", [firing.actions], time, fires, pinned)
                        culprit.set(number, where=fires)
                        outcome.set(RunStatus.NOT_FINITE, where=fires & ~all_finite(frame, self._states, self._size))
            is_active.set(active & outcome.value.equals(RunStatus.RUNNING))

    @contextmanager
    def _each_occurrence(self, firing: Firing, lanes: Value) -> Iterator[tuple[Pinned, Value]]:
        """Yields its place in the event's loops, and the lanes in which it is pending."""
        frame, builder = self._frame, self._frame.builder
        if firing.passed is None:
            with each_point(frame, self._storage, firing.domain) as (pinned, read):
                yield pinned, lanes & (read(firing.is_pending) > 0)
            return
        stop, pin = self._storage[firing.passed.array].value, frame.pin()
        turns = builder.variable(stop - self._storage[firing.is_pending.array].value)
        with builder.repeat() as go_on_while:
            is_left = lanes & (turns.value < stop)
            go_on_while(is_left.any())
            turn = turns.value.lane(is_left.first_lane())
            is_there = is_left & turns.value.equals(turn)
            pin.set(turn.to_integer())
            yield {firing.domain.loops[0].index: pin}, is_there
            turns.set(turn + 1, where=is_there)

    def _run(
        self, role: str, transitions: Sequence[Transition], time: Value, lanes: Value, pinned: Pinned | None = None
    ) -> None:
        for transition in transitions:
            if self._tape:
                self._tape.transition(transition, pinned or {}, time, self._states, lanes)
            if not transition.is_formal:
                self._routines.transition(role, transition, pinned)(time, self._states, lanes)
