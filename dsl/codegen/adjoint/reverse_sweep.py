"""This module emits the reverse sweep, which carries the adjoint of the states from a tape's last entry to
its first.
"""

from collections.abc import Callable

from dsl.codegen.abi import Control
from dsl.codegen.adjoint.routine_adjoints import RoutineAdjoint, RoutineAdjoints
from dsl.codegen.emit.frame import Storage, views
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.schemes import scheme_of
from dsl.codegen.integrators.step_adjoint import (
    TapedStep,
)
from dsl.codegen.integrators.stepper import weighted_sum
from dsl.codegen.time_loop.delay_history import coefficient_weights, row_nodes
from dsl.codegen.time_loop.tape import EntryKind, Tape, TapeField
from dsl.dynamics.delays import NEWEST, ROWS
from dsl.dynamics.program_builder import Modes
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.indices import Layout
from dsl.native.values import Buffer, Value
from dsl.symbolic.adjoint import adjoint_of

_NEGLIGIBLE = 1e-13  # of the first pass, in a step that reads from itself
_MOST_PASSES = 100


class ReverseSweep:
    """A ReverseSweep emits the adjoint of each kind of tape entry: a step, outputs, a history row or a transition."""

    def __init__(
        self,
        routines: Routines,
        adjoints: RoutineAdjoints,
        adjoint_setup: AdjointSetup,
        tape: Tape,
        sums: Storage,
        adjoint: Buffer,
    ) -> None:
        self._frame = frame = routines.frame
        self._routines, self._adjoints, self._plan = routines, adjoints, routines.plan
        self._tape, self._sums, self._adjoint, self._signals = tape, sums, adjoint, adjoint_setup.signals
        rates = adjoints.vector("rates", [state.rate for state in adjoint_setup.states], Modes.LOCKED)
        self._method = scheme_of(routines).step_adjoint(adjoint_setup, adjoint, rates)
        self._record = adjoints.vector("record", self._plan.records, Modes.LIVE)
        self._row = frame.allocate(Layout(self._plan.records).size, 1)
        self._between, self._change = (frame.allocate(tape.size, 1) for _ in range(2))
        self._nodes = row_nodes(self._plan.method.degree)
        if self._signals:
            values = [signal.values for signal in self._signals]
            self._sample = adjoints.vector("signals", values, Modes.LOCKED)
            self._samples = [frame.allocate(Layout(values).size, 1) for _ in self._nodes]

    def run(self) -> None:
        """Emits the loop back through the tape."""
        builder, tape = self._frame.builder, self._tape
        with tape.backwards() as entry:
            kind, time, states = entry[TapeField.KIND], entry[TapeField.TIME], tape.states(entry)
            with builder.when(kind.equals(EntryKind.STEP)):
                self._step(entry)
            with builder.when(kind.equals(EntryKind.OUTPUTS)):
                self._each_output(entry, lambda instant: self._record(instant, states, self._row, self._adjoint))
            if self._signals:
                with builder.when(kind.equals(EntryKind.VALUES)):
                    self._take_row([])
                    self._sample(time, states, self._samples[-1], self._adjoint)
            for number, (transition, pinned) in enumerate(tape.transitions):
                with builder.when(kind.equals(EntryKind.TRANSITION + number)):
                    for place, pin in enumerate(pinned.values()):
                        pin.set(entry[TapeField.PINS + place].to_integer())
                    self._adjoints.transition(transition, pinned)(time, states, self._change, self._adjoint)

    def _step(self, entry: Buffer) -> None:
        tape, method = self._tape, self._method
        time, length, fraction = (entry[field] for field in (TapeField.TIME, TapeField.STEP, TapeField.FRACTION))
        step = TapedStep(
            time,
            length,
            fraction,
            tape.states(entry),
            tape.states_after(entry),
            tape.stages(entry, method.saved_stages),
        )
        if self._signals:
            self._take_row(coefficient_weights(self._plan.method.degree))
            with self._frame.builder.when(step.fraction.equals(1)):  # then the last sample needs no interpolation
                self._sample(step.time + step.length, step.states_after, self._samples[-1], self._adjoint)
        method.open(step)
        self._each_output(entry, lambda instant: self._inside(step, instant, self._record, self._row))
        if self._signals:
            self._sweep_with_samples(step)
        else:
            method.propagate()

    def _sweep_with_samples(self, step: TapedStep) -> None:
        """Emits the adjoint of a step together with that of its history row.

        A step that has read from itself gives its own row an adjoint again, ever smaller.
        """
        builder, storage = self._frame.builder, self._routines.storage
        passes, first = builder.variable(builder.integer(0)), builder.variable(builder.constant(0))
        with builder.repeat() as go_on_while:
            for node, sample in zip(self._nodes, self._samples, strict=True):
                is_done = passes.value.equals(0) & step.fraction.equals(1) & builder.constant(node).equals(1)
                with builder.when(~is_done):
                    self._inside(step, step.time + node * step.length, self._sample, sample)
            self._method.propagate()
            go_on_while(storage[NEWEST].value.equals(storage[ROWS].value))
            size = self._row_size()
            first.set(size, where=passes.value.equals(0))
            self._take_row(coefficient_weights(self._plan.method.degree))
            # A NaN in one element says nothing of the others.
            go_on_while(~(size <= _NEGLIGIBLE * first.value) & (passes.value < _MOST_PASSES))
            passes.set(passes.value + 1)
            self._method.clear_stage_adjoints()

    def _inside(self, step: TapedStep, instant: Value, transposed: RoutineAdjoint, weights: Buffer) -> None:
        fraction = (instant - step.time) / step.length
        self._method.interpolate(fraction, self._between)
        self._frame.fill(self._change, self._tape.size, 0)
        transposed(instant, self._between, weights, self._change)
        self._method.add_dense_adjoint(fraction, self._change)

    def _each_output(self, entry: Buffer, use: Callable[[Value], None]) -> None:
        """Calls `use` for each output instant of an entry, with the adjoint of its records in the row."""
        frame, builder, instants = self._frame, self._frame.builder, self._frame.ports["instants"]
        count, row = frame.ports["control"][Control.INSTANTS], views(self._plan.records, self._row)
        with builder.loop(
            entry[TapeField.FIRST_OUTPUT].to_integer(), entry[TapeField.STOP_OUTPUT].to_integer()
        ) as output:
            place = instants[2 * count + 1 + output].to_integer()
            frame.fill(self._row, Layout(self._plan.records).size, 0)
            for sample in self._plan.samples:
                number, size = place - sample.first, sample.source.size
                with builder.when((number >= 0) & (number < sample.values.shape[0])), frame.each(size) as item:
                    row[sample.source][item] += self._sums[adjoint_of(sample.values)][number * size + item]
            use(instants[output])

    def _rows(self, back: int = 0) -> list[Buffer]:
        """Returns the adjoint of each signal's part of the row that the entry wrote, or of one before."""
        history_polynomials, row = (
            [adjoint_of(signal.polynomials) for signal in self._signals],
            self._routines.storage[ROWS].value - back,
        )
        return [
            self._sums[polynomials].from_item(self._frame.row_start(polynomials, row))
            for polynomials in history_polynomials
        ]

    def _take_row(self, bulges: list[list[float]]) -> None:
        """Turns a row's adjoint into those of its samples, and clears it for the row that had its place before."""
        start, numbers = 0, range(len(self._nodes))
        for signal, row, before in zip(self._signals, self._rows(), self._rows(back=1), strict=True):
            size = signal.values.size
            with self._frame.each_independent(size) as item:
                end, *coefficients = (row[item + number * size] for number in numbers)
                rises = [weighted_sum(column, coefficients) for column in zip(*bulges, strict=True)]
                for sample, rise in zip(self._samples, rises[:-1], strict=False):
                    sample[item + start] = rise
                self._samples[-1][item + start] = sum(rises[-1:], end)
                if rises:
                    before[item] -= sum(rises[1:], rises[0])
                for number in numbers:
                    row[item + number * size] = 0
            start += size

    def _row_size(self) -> Value:
        size = self._frame.builder.constant(0)
        for signal, row in zip(self._signals, self._rows(), strict=True):
            size = larger(size, largest(self._frame, signal.polynomials.size, row.__getitem__))
        return size
