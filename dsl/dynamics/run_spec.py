"""This module describes the hybrid system that a kernel integrates, and derives it from a model's program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from dsl.dynamics.delays import DelayHistory, lower_delays
from dsl.dynamics.events.event_iteration import EventIteration, lower_event_iteration, with_stored_conditions
from dsl.dynamics.events.switches import lock_switches
from dsl.dynamics.lie_derivative import lie_derivative_array, with_lie_derivatives
from dsl.dynamics.program_builder import ProgramBuilder, Transition
from dsl.ir.expressions import reads
from dsl.ir.indices import Array
from dsl.ir.methods import Method
from dsl.ir.programs import Program, backward_slice
from dsl.ir.system import TIME, Event, Quadrature, Sample, State
from dsl.symbolic.classify import array_degrees


@dataclass(frozen=True)
class RunSpec:
    """A RunSpec lists what a run carries: its states, its discrete variables, its event iteration and its history."""

    states: tuple[State, ...]
    samples: tuple[Sample, ...]
    events: tuple[Event, ...] = ()
    """The events that have not yet been lowered to an event iteration."""
    quadratures: tuple[Quadrature, ...] = ()
    """The quadratures, which are among the states too."""
    discrete: tuple[Array, ...] = ()
    active_discrete: tuple[Array, ...] = ()
    """The discrete variables that have derivatives. They are not among `discrete`."""
    event_iteration: EventIteration | None = None
    history: DelayHistory | None = None
    clocks: tuple[Array, ...] = (TIME,)
    """The time, and its tangents, which are 0 except at a stop that moves."""
    widths: tuple[int, ...] = (1,)
    """The states are the model's own and then blocks of their tangents, with this many numbers for each."""
    stops_clock: Array | None = None
    """A flag among `discrete`. While it is set, the model sees an instant just before the start."""

    @property
    def modes(self) -> set[Array]:
        """Returns the arrays that hold the modes of the switches."""
        return {switch.mode.array for switch in self.event_iteration.switches} if self.event_iteration else set()

    def differentiable(self, with_clocks: bool) -> tuple[Array, ...]:
        """Returns the carried arrays that can have a derivative. The time has one only if a stop can move."""
        arrays = [*(state.value for state in self.states), *self.active_discrete]
        arrays += self.history_polynomials
        return (
            (*arrays, *self.clocks, *(self.history.break_times if self.history else ()))
            if with_clocks
            else tuple(arrays)
        )

    @property
    def memory(self) -> tuple[Array, ...]:
        """Returns what the run keeps besides its states and its history."""
        return (
            *self.discrete,
            *self.active_discrete,
            *self.clocks[1:],
            *(quadrature.previous for quadrature in self.quadratures),
        )

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """Returns every transition that the run can make."""
        return (
            *(x for _, x in (self.event_iteration.named_transitions if self.event_iteration else ())),
            *((self.history.begin, self.history.note_break) if self.history else ()),
        )

    @property
    def carried(self) -> tuple[Array, ...]:
        """Returns the arrays that the run itself writes, and that the program only reads."""
        columns = self.history.columns if self.history else ()
        return (*(state.value for state in self.states), TIME, *self.memory, *columns)

    @property
    def history_polynomials(self) -> list[Array]:
        """Lists the arrays that hold the history of what is delayed."""
        return [signal.polynomials for signal in self.history.signals] if self.history else []

    def needs(self) -> Iterator[Array]:
        """Yields the arrays that the run reads from the program."""
        for state in self.states:
            yield from (state.initial, state.rate)
        for event in self.events:
            yield from (read.array for read in reads(*event.expressions))
        for transition in self.transitions:
            yield from transition.sources
        if self.event_iteration:
            yield from (
                self.event_iteration.crossings,
                self.event_iteration.function_values,
                lie_derivative_array(self.event_iteration.function_values),
            )
        if self.history:
            yield from (self.history.latest, self.history.is_lost, *(signal.values for signal in self.history.signals))


def tolerance_of(state: Array) -> Array:
    """Names the array in which a run holds a state's present tolerance, if its program reads that."""
    return Array(f"(tolerance of {state.name})", state.shape)


def lower_run(program: Program, run: RunSpec, method: Method, every_kink: bool) -> tuple[Program, RunSpec]:
    """Lowers delays, switches and events to an event iteration. A smooth model comes back as it is."""
    builder, written = ProgramBuilder("run", program), {statement.target.array for statement in program}
    varying = [state for state in run.states if state.rate in written]
    history = lower_delays(builder, {state.value for state in run.states}, method)
    events = with_stored_conditions(run.events, builder)

    smooth = [state.rate for state in varying]
    smooth += (read.array for event in events for read in reads(*event.expressions[:1]))
    changing = [state.value for state in varying]
    if history:
        smooth += (signal.values for signal in history.signals)
        changing += (signal.polynomials for signal in history.signals)
    switches = lock_switches(builder, smooth, changing, every_kink)
    if not (switches or events or history):
        return program, run
    iteration = lower_event_iteration(builder, switches, events, history is not None)
    program = with_lie_derivatives(builder.statements, [iteration.function_values], varying)
    given = dict.fromkeys(changing, math.inf) | dict.fromkeys([TIME, *(state.value for state in varying)], 1.0)
    located = [switch.argument.array for switch in switches if not switch.is_timed]
    degrees = array_degrees(backward_slice(program, located, {switch.mode.array for switch in switches}), given)
    iteration = replace(iteration, has_affine_crossings=all(degrees[array] <= 1 for array in located))
    return program, replace(
        run,
        events=(),
        discrete=(*run.discrete, *builder.discrete),
        active_discrete=tuple(builder.active_discrete),
        event_iteration=iteration,
        history=history,
    )
