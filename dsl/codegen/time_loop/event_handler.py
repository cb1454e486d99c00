"""This part finds a run's stops, and emits the loops around the transitions that `dsl.dynamics.events` has built."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.loop_nests import Pinned
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routines
from dsl.codegen.emit.statements import each_point
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.time_loop.delay_history import HistoryWriter
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress, StepLimits
from dsl.codegen.time_loop.root_finder import RootFinder
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.events.event_iteration import HAS_FIRED, IS_DUE, NEXT_STOP, EventIteration, Firing
from dsl.dynamics.program_builder import Transition
from dsl.native.values import Buffer, Value

_SPARE_ROUNDS = 1000  # beyond one for each event function and event, which an orderly cascade could need


class EventHandler(LoopPart):
    """An EventHandler ends a step at the next timed stop or root, and makes the event iteration there."""

    def __init__(
        self,
        routines: Routines,
        progress: RunProgress,
        iteration: EventIteration,
        stepper: Stepper,
        history: HistoryWriter | None,
        tape: Tape | None,
    ) -> None:
        self._tape, self._progress = tape, progress
        self._frame = frame = routines.frame
        self._routines = routines
        self._storage = routines.storage
        self._iteration = iteration
        self._size = size = stepper.size
        self._history = history
        self._own_states = stepper.state
        # For a small model a copy, so that the stepper's own can stay in registers.
        self._states = frame.allocate(size, frame.lanes) if size <= UNROLLED_ITEMS else stepper.state
        self._most_rounds = _SPARE_ROUNDS + iteration.due.size + sum(x.is_pending.array.size for x in iteration.firings)
        self._root_finder = RootFinder(routines, iteration, stepper) if iteration.crossings.size else None
        self.cost = self._root_finder.cost if self._root_finder else 0

    def start(self) -> None:
        history, time, lanes = self._history, self._progress.time.value, self._progress.is_running
        if self._root_finder:
            self._root_finder.start()
        self._frame.copy(self._own_states, self._states, self._size)
        if history:
            history.begin(time, self._states, lanes)
        self._run("begin", [self._iteration.begin], time, lanes)
        if history:
            is_noted = history.note_break(time, self._states, lanes)
            self._progress.conclude(history.note_values(time, self._states, is_noted), lanes)

    def limit(self, limits: StepLimits) -> None:
        soonest = self._progress.time.value + self._frame.option(Option.RESOLUTION) / 4
        limits.stop = self._storage[NEXT_STOP].value.at_least(soonest)

    def looks_inside(self, attempt: Attempt) -> Value | None:
        return attempt.lanes if self._root_finder else None

    def review(self, attempt: Attempt) -> None:
        """Ends an accepted step at its first root, and notes the lanes in which it ends at a stop."""
        accepted, progress = attempt.accepted, self._progress
        if self._root_finder:
            attempt.is_at_stop, attempt.reached, piled = self._root_finder.cut(attempt.time, attempt.new_time, accepted)
            progress.culprit.set(piled + len(self._iteration.firings), where=piled >= 0)
            progress.conclude(RunStatus.PILED_UP, piled >= 0)
        attempt.is_at_stop |= accepted & (
            attempt.reached >= attempt.limits.stop - self._frame.option(Option.RESOLUTION)
        )

    def handle_stop(self, lanes: Value) -> None:
        """Emits the event iteration. If it fails, `culprit` holds the event that is to blame."""
        builder, iteration, history = self._frame.builder, self._iteration, self._history
        time, culprit = self._progress.time.value, self._progress.culprit
        self._frame.copy(self._own_states, self._states, self._size)
        status, rounds = builder.variable(time * 0 + RunStatus.RUNNING), builder.variable(time * 0)
        lacks_row = builder.variable(lanes)

        def note_values(lanes: Value) -> None:
            if history:
                with builder.when(lanes.any()):
                    verdict = history.note_values(time, self._states, lanes)
                    status.set(verdict, where=lanes & status.value.equals(RunStatus.RUNNING))

        with builder.repeat() as go_on_while:
            self._run("detect", [iteration.detect], time, lanes)
            is_due = lanes & (self._storage[IS_DUE].value > 0) & status.value.equals(RunStatus.RUNNING)
            go_on_while(is_due.any())
            self._run("choose", iteration.choose, time, is_due)
            shifts = is_due & self._routines.stop_can_move()
            with builder.when(shifts.any()):
                self._run("shift", iteration.shift_in, time, shifts)
            self._run("note_level", iteration.note_level, time, is_due)
            self._cascade(time, is_due, status, rounds, culprit)
            is_noted = history.note_break(time, self._states, is_due) if history else is_due
            with builder.when(shifts.any()):
                self._run("shift", iteration.shift_out, time, shifts)
            note_values(is_noted)  # so that no segment is empty
            lacks_row.set(~is_noted, where=is_due)
        note_values(lacks_row.value)
        self._frame.copy(self._states, self._own_states, self._size)
        culprit.set(-1, where=lanes & status.value.equals(RunStatus.RUNNING))
        self._progress.conclude(status.value, lanes)

    def _cascade(self, time: Value, lanes: Value, status: Buffer, rounds: Buffer, culprit: Buffer) -> None:
        """Flips the modes and fires what is pending, for as long as that makes more events fire."""
        frame, builder = self._frame, self._frame.builder
        is_active = builder.variable(lanes)
        with builder.repeat() as go_on_while:
            self._run("poll", [self._iteration.poll], time, is_active.value)
            rounds.set(rounds.value + 1, where=is_active.value)
            status.set(RunStatus.PILED_UP, where=is_active.value & (rounds.value > self._most_rounds))
            active = is_active.value & (self._storage[HAS_FIRED].value > 0) & status.value.equals(RunStatus.RUNNING)
            go_on_while(active.any())
            for number, firing in enumerate(self._iteration.firings):
                with self._each_occurrence(firing, active) as (pinned, is_pending):
                    fires = is_pending & status.value.equals(RunStatus.RUNNING)
                    with builder.when(fires.any()):
                        self._run("event", [firing.actions], time, fires, pinned)
                        culprit.set(number, where=fires)
                        status.set(RunStatus.NOT_FINITE, where=fires & ~all_finite(frame, self._states, self._size))
            is_active.set(active & status.value.equals(RunStatus.RUNNING))

    @contextmanager
    def _each_occurrence(self, firing: Firing, lanes: Value) -> Iterator[tuple[Pinned, Value]]:
        """Yields each occurrence's place in its event's loops, and the lanes in which it is pending."""
        frame, builder = self._frame, self._frame.builder
        if firing.passed is None:
            with each_point(frame, self._storage, firing.domain) as (pinned, read):
                yield pinned, lanes & (read(firing.is_pending) > 0)
            return
        stop, pin = self._storage[firing.passed.array].value, frame.pinned_index()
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
