"""This module emits the tape, from which an adjoint reverses a run: an entry for each step and each transition."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum, auto

from dsl.codegen.abi import Control
from dsl.codegen.emit.loop_nests import Pinned
from dsl.codegen.emit.loops import CACHE_LINE
from dsl.codegen.emit.routines import Routines
from dsl.dynamics.delays import BREAKS, ROWS
from dsl.dynamics.program_builder import Transition
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.indices import Layout
from dsl.native.values import Buffer, Value


class EntryKind(IntEnum):
    """An EntryKind says what an entry of the tape records."""

    STEP = 0
    OUTPUTS = auto()
    """The outputs at a stop."""
    VALUES = auto()
    """The row of the history at a stop."""
    TRANSITION = auto()
    """This and the numbers after it stand for the transitions in `Tape.transitions`."""


class TapeField(IntEnum):
    """A TapeField names a number at the head of an entry."""

    KIND = 0
    TIME = auto()
    STEP = auto()
    FRACTION = auto()
    """The part of the step that was kept."""
    FIRST_OUTPUT = auto()
    STOP_OUTPUT = auto()
    PINS = auto()


class Tape:
    """A Tape writes and reads entries. After its fields, each has the run's memory and states, and an implicit step's
    stages.

    The past needs no copy: the ring of a taped run has one more row for each entry.
    """

    def __init__(self, routines: Routines, adjoint_setup: AdjointSetup) -> None:
        self._frame, self._routines, plan = routines.frame, routines, routines.plan
        self._active_carried = set(adjoint_setup.active)
        self.transitions: list[tuple[Transition, Pinned]] = []
        self.size = Layout(state.value for state in adjoint_setup.states).size
        """The number of states in an entry."""
        firings = plan.run.event_iteration.firings if plan.run and plan.run.event_iteration else ()
        self._memory = TapeField.PINS + max((len(firing.domain.loops) for firing in firings), default=0)
        self._states = self._aligned(self._memory + routines.memory_size)
        vectors = 1 + plan.method.degree * plan.method.is_implicit
        self.entry_size = self._aligned(self._states + self.size * vectors)

    @property
    def has_room(self) -> Value:
        """Emits whether the run may go on before its caller has to empty the tape."""
        control = self._frame.ports["control"]
        return control[Control.ENTRIES] < control[Control.PAUSE_AT]

    def step(self, fields: Sequence[Value], states: Buffer, stages: Sequence[Buffer], is_accepted: Value) -> None:
        """Records an accepted step, with the `fields` from `TIME` on."""
        with self._writing(EntryKind.STEP, fields, states, is_accepted) as entry:
            for stage, saved in zip(stages, self.stages(entry, len(stages)), strict=True):
                self._frame.copy(stage, saved, self.size)

    def outputs(self, time: Value, first: Value, stop: Value, states: Buffer) -> None:
        """Records which outputs were taken at a stop, if any."""
        with self._writing(EntryKind.OUTPUTS, (time, time, time, first, stop), states, first < stop):
            pass

    def values(self, time: Value, states: Buffer, is_written: Value) -> None:
        """Records that a row of the history was written at a stop."""
        with self._writing(EntryKind.VALUES, [time], states, is_written):
            pass

    def transition(self, transition: Transition, pinned: Pinned, time: Value, states: Buffer, is_made: Value) -> None:
        """Records a transition before it is made, if it writes anything that has an adjoint."""
        if self._active_carried.isdisjoint(write.target.array for write in transition.writes):
            return
        with self._writing(EntryKind.TRANSITION + len(self.transitions), [time], states, is_made) as entry:
            for place, pin in enumerate(pinned.values()):
                entry[TapeField.PINS + place] = pin.value.to_real()
        self.transitions.append((transition, pinned))

    def close(self, states: Buffer) -> None:
        """Writes the final states, so that the last entry, too, is followed by those that it led to."""
        control = self._frame.ports["control"]
        last = self._entry(control[Control.ENTRIES].at_most(control[Control.TAPE_SIZE] - 1))
        self._frame.copy(states, self.states(last), self.size)
        if self._routines.plan.ring:
            for field, count in ((Control.ROWS, ROWS), (Control.BREAKS, BREAKS)):
                control[field] = self._routines.storage[count].value.to_integer()

    @contextmanager
    def backwards(self) -> Iterator[Buffer]:
        """Emits a loop over the entries from the last, and restores the run's memory as it was at each."""
        count = self._frame.ports["control"][Control.ENTRIES]
        with self._frame.builder.loop(0, count) as from_end:
            entry = self._entry(count - 1 - from_end)
            self._frame.copy(entry.after(self._memory), self._routines.memory, self._routines.memory_size)
            yield entry

    def states(self, entry: Buffer) -> Buffer:
        """Returns the states before an entry."""
        return entry.after(self._states)

    def states_after(self, entry: Buffer) -> Buffer:
        """Returns the states that an entry led to, which are those of the next."""
        return entry.after(self.entry_size + self._states)

    def stages(self, entry: Buffer, count: int) -> list[Buffer]:
        """Returns the saved stages of a step's entry."""
        return [entry.after(self._states + self.size * (1 + stage)) for stage in range(count)]

    def _aligned(self, place: int) -> int:
        return place + -place % CACHE_LINE if self._frame.shares(self.size) else place

    def _entry(self, number: Value) -> Buffer:
        return self._frame.ports["tape"].from_item(number * self.entry_size)

    @contextmanager
    def _writing(self, kind: int, fields: Sequence[Value], states: Buffer, condition: Value) -> Iterator[Buffer]:
        """Emits a new entry, to which the block may add.

        An entry that does not fit overwrites the last. The caller sees the count, and starts again.
        """
        control = self._frame.ports["control"]
        with self._frame.builder.when(condition):
            count = control[Control.ENTRIES]
            entry = self._entry(count.at_most(control[Control.TAPE_SIZE] - 1))
            control[Control.ENTRIES], entry[TapeField.KIND] = count + 1, kind
            for field, value in enumerate(fields, start=TapeField.TIME):
                entry[field] = value
            self._frame.copy(self._routines.memory, entry.after(self._memory), self._routines.memory_size)
            self._frame.stream(states, self.states(entry), self.size)
            yield entry
