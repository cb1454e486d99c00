"""Everything that a kernel needs to know of a run, and how it follows from a model's program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from dsl.dynamics.delays import Past, lower_delays
from dsl.dynamics.events.event_iteration import Stops, lower_stops, with_stored_conditions
from dsl.dynamics.events.switches import hold_switches
from dsl.dynamics.lie_derivative import paces_of, with_paces
from dsl.dynamics.program_builder import Draft, Transition
from dsl.ir.expressions import reads
from dsl.ir.indices import Array
from dsl.ir.methods import Method
from dsl.ir.programs import Program, needed_for
from dsl.ir.system import TIME, Event, Sample, State, Total
from dsl.symbolic.classify import array_degrees


@dataclass(frozen=True)
class Run:
    states: tuple[State, ...]
    samples: tuple[Sample, ...]
    events: tuple[Event, ...] = ()
    """Until they are lowered to stops."""
    totals: tuple[Total, ...] = ()
    """They are among the states."""
    held: tuple[Array, ...] = ()
    notes: tuple[Array, ...] = ()
    """Held too, but with derivatives."""
    stops: Stops | None = None
    past: Past | None = None
    clocks: tuple[Array, ...] = (TIME,)
    """The time, and its tangents, which are 0 except at a stop that moves."""
    widths: tuple[int, ...] = (1,)
    """The states are the model's own and then blocks of their tangents, with this many numbers for each."""
    stops_clock: Array | None = None
    """A flag among `held`. While it is set, the model sees an instant just before the start."""

    @property
    def modes(self) -> set[Array]:
        return {switch.mode.array for switch in self.stops.switches} if self.stops else set()

    def differentiable(self, with_clocks: bool) -> tuple[Array, ...]:
        """What it carries that can have a derivative. The time has one only if a stop can move."""
        arrays = [*(state.value for state in self.states), *self.notes]
        arrays += self.logs
        return (*arrays, *self.clocks, *(self.past.break_times if self.past else ())) if with_clocks else tuple(arrays)

    @property
    def memory(self) -> tuple[Array, ...]:
        """What it keeps besides its states."""
        return (*self.held, *self.notes, *self.clocks[1:], *(total.previous for total in self.totals))

    @property
    def transitions(self) -> tuple[Transition, ...]:
        return (
            *(self.stops.transitions if self.stops else ()),
            *((self.past.begin, self.past.note_break) if self.past else ()),
        )

    @property
    def carried(self) -> tuple[Array, ...]:
        """The arrays that the run itself writes."""
        columns = self.past.columns if self.past else ()
        return (*(state.value for state in self.states), TIME, *self.memory, *columns)

    @property
    def logs(self) -> list[Array]:
        """Lists the arrays that hold the past of what is delayed."""
        return [signal.log for signal in self.past.signals] if self.past else []

    def needs(self) -> Iterator[Array]:
        """The arrays that it reads from the program."""
        for state in self.states:
            yield from (state.initial, state.rate)
        for event in self.events:
            yield from (read.array for read in reads(*event.expressions))
        for transition in self.transitions:
            yield from transition.sources
        if self.stops:
            yield from (self.stops.crossings, self.stops.gaps, paces_of(self.stops.gaps))
        if self.past:
            yield from (self.past.latest, self.past.is_lost, *(signal.values for signal in self.past.signals))


def tolerance_of(state: Array) -> Array:
    """Names the array in which a run holds a state's present tolerance, if its program reads that."""
    return Array(f"(tolerance of {state.name})", state.shape)


def lower_run(program: Program, run: Run, method: Method, every_kink: bool) -> tuple[Program, Run]:
    """Turn delays, switches and events into stops. A smooth model comes back as it is."""
    draft, written = Draft("run", program), {statement.target.array for statement in program}
    moving = [state for state in run.states if state.rate in written]
    past = lower_delays(draft, {state.value for state in run.states}, method)
    events = with_stored_conditions(run.events, draft)

    smooth = [state.rate for state in moving]
    smooth += (read.array for event in events for read in reads(*event.expressions[:1]))
    changing = [state.value for state in moving]
    if past:
        smooth += (signal.values for signal in past.signals)
        changing += (signal.log for signal in past.signals)
    switches = hold_switches(draft, smooth, changing, every_kink)
    if not (switches or events or past):
        return program, run
    stops = lower_stops(draft, switches, events, past is not None)
    program = with_paces(draft.statements, [stops.gaps], moving)
    given = dict.fromkeys(changing, math.inf) | dict.fromkeys([TIME, *(state.value for state in moving)], 1.0)
    located = [switch.argument.array for switch in switches if not switch.is_timed]
    degrees = array_degrees(needed_for(program, located, {switch.mode.array for switch in switches}), given)
    stops = replace(stops, has_affine_crossings=all(degrees[array] <= 1 for array in located))
    return program, replace(
        run, events=(), held=(*run.held, *draft.held), notes=tuple(draft.notes), stops=stops, past=past
    )
