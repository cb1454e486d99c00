"""This part writes the history that a run's delays read. `dsl.dynamics.delays` has the layout."""

import math
from collections.abc import Callable

import numpy as np

from dsl.codegen.abi import Control, Option, RunStatus
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.scheme import Integrator
from dsl.codegen.integrators.step_control import UNSOLVED
from dsl.codegen.integrators.stepper import weighted_sum
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.delays import BREAK_LEVEL, CAPACITY, NEWEST, ROWS, STEP_SCALES, STEP_STARTS, DelayHistory
from dsl.ir.indices import Array, Reals
from dsl.native.values import Buffer, Operand, Value

_REACH = 2  # a sample starts with `DelayHistory.latest` and `DelayHistory.is_lost`
_AHEAD = 1e6  # resolutions; a delay that follows a state may fall this little below 0 by that state's error
_CHECKED_FRACTION = 0.31
_SIGNAL_TOLERANCE = 10.0  # times the states', as its errors count only once they are integrated
_BRIEF = 1e-4  # of the span
_MOST_PASSES = {True: 8, False: 60}  # by whether the step can be shortened instead

_Entries = Callable[[Value, Value], list[Operand]]
"""Gives one element's entries in a row, from its place in the samples and its value at the row's start."""


def row_nodes(degree: int) -> list[float]:
    """Returns the fractions of a step at which the signals are sampled. Their values at 0 end the row before."""
    return [(1 - math.cos(math.pi * k / degree)) / 2 for k in range(1, degree + 1)]


def coefficient_weights(degree: int) -> list[list[float]]:
    """Returns the matrix that gives a row's polynomial coefficients from the samples less the value at the step's
    start.
    """
    weights: list[list[float]] = np.linalg.inv(_basis(row_nodes(degree), degree))[1:].tolist()
    return weights


def _basis(fractions: list[float], degree: int) -> Reals:
    return np.array([[x, *(x * (1 - x) * x**power for power in range(degree - 1))] for x in fractions])


class HistoryWriter(LoopPart):
    """A HistoryWriter adds a row with each step's polynomial to the ring buffer, and notes the breaks.

    A step that is longer than a delay reads from itself. It is repeated until it agrees with its own row.
    """

    def __init__(
        self,
        routines: Routines,
        progress: RunProgress,
        history: DelayHistory,
        integrator: Integrator,
        tape: Tape | None,
    ) -> None:
        self._tape, self._progress = tape, progress
        self._frame = frame = routines.frame
        self._storage = routines.storage
        self._history = history
        self._routines = routines
        self._stepper = stepper = integrator.stepper
        self._accuracy = integrator.control.accuracy
        self._tolerance = integrator.tolerance
        self._is_adaptive = routines.plan.method.is_adaptive
        self._degree = routines.plan.method.degree
        self._nodes = row_nodes(self._degree)
        # The states' polynomials are exact. A `let` may change faster than they do, so its own is tested.
        self._checks = [_CHECKED_FRACTION] if self._is_adaptive and not history.are_states else []
        results = [history.latest, history.is_lost, *(signal.values for signal in history.signals)]
        self._sample = routines.with_fallbacks("signals", results, inline=False)
        self._begin, self._note_break = (routines.transition("history", x) for x in (history.begin, history.note_break))
        self._samples = frame.allocate(self._sample.size * len(self._nodes + self._checks), frame.lanes)
        self._between, self._last_trial = (frame.allocate(stepper.size, frame.lanes) for _ in range(2))
        self._passes = frame.variable()
        self.cost = len(self._nodes) * (self._sample.cost + 10 * stepper.size)

    def begin(self, time: Value, states: Buffer, lanes: Value) -> None:
        """Emits the start of an empty history."""
        self._storage[CAPACITY].set(self._frame.ports["control"][Control.CAPACITY].to_real())
        self._passes.set(0)
        self._begin(time, states, lanes)

    def note_break(self, time: Value, states: Buffer, lanes: Value) -> Value:
        """Records a break at the present stop if it is rough enough to matter, and returns the lanes in which it is."""
        lanes &= self._storage[BREAK_LEVEL].value <= self._history.deepest_level
        if self._tape:
            self._tape.transition(self._history.note_break, {}, time, states, lanes & self._routines.stop_can_move())
        self._note_break(time, states, lanes)
        return lanes

    def note_values(self, time: Value, states: Buffer, lanes: Value) -> Value:
        """Writes a row of no length at a stop, for the next to start from. Returns the `RunStatus`."""
        if self._tape:
            self._tape.values(time, states, lanes)
        self._sample(time, states, self._samples)
        self._write_row(time, time * 0, lambda place, _: [self._samples[place], *[0] * (self._degree - 1)], lanes)
        rows = self._storage[ROWS]
        self._storage[NEWEST].set(rows.value, where=lanes)
        rows.set(rows.value + 1, where=lanes)
        return self._verdict(self._samples, time)

    def looks_inside(self, attempt: Attempt) -> Value:
        return attempt.lanes

    def review(self, attempt: Attempt) -> None:
        """Writes the attempt's row, and has a step that reads from itself repeated until it agrees with that row."""
        time, step, error, lanes = attempt.time, attempt.length, attempt.error, attempt.lanes
        frame, stepper, passes = self._frame, self._stepper, self._passes.value
        latest, status = self._take_samples(time, step)
        self._write_row(time, 1 / step, self._through_samples, lanes)
        if self._checks:
            error = error.at_least(self._row_error(step))

        def movement(item: Value) -> Value:
            new = stepper.trial[item]
            return (new - self._last_trial[item]) / self._tolerance(item, larger(new, stepper.state[item]))

        reads_itself = lanes & (latest > time + 2 * frame.option(Option.RESOLUTION)) & ~error.is_nan()
        repeats = frame.builder.variable(reads_itself)
        with frame.builder.when(reads_itself.any()):
            change = largest(frame, stepper.size, movement)
            is_hopeless = (error > 1) & (change < 0.3 * error)
            repeats.set(reads_itself & (passes.equals(0) | ~((change <= self._accuracy) | is_hopeless)))
            frame.copy(stepper.trial, self._last_trial, stepper.size)
        gives_up = repeats.value & (passes >= _MOST_PASSES[self._is_adaptive])
        self._repeats = repeats.value & ~gives_up
        attempt.error, attempt.is_final = gives_up.where(UNSOLVED, error), lanes & ~self._repeats
        self._progress.conclude(status, attempt.accepted)
        attempt.is_final &= self._progress.is_running

    def commit(self, attempt: Attempt) -> None:
        rows, repeats = self._storage[ROWS], self._repeats
        rows.set(rows.value + 1, where=attempt.accepted)
        self._storage[NEWEST].set(repeats.where(rows.value, rows.value - 1))
        self._passes.set(repeats.where(self._passes.value + 1, 0))

    def _verdict(self, sample: Buffer, instant: Value) -> Value:
        looks_ahead = sample[0] > instant + _AHEAD * self._frame.option(Option.RESOLUTION)
        return (sample[1] > 0).where(
            RunStatus.HISTORY_LOST, looks_ahead.where(RunStatus.LOOKS_AHEAD, RunStatus.RUNNING)
        )

    def _take_samples(self, time: Value, step: Value) -> tuple[Value, Value]:
        builder, stepper, size = self._frame.builder, self._stepper, self._sample.size
        fractions = builder.table(self._nodes + self._checks)
        latest = builder.variable(builder.constant(-math.inf, lanes=self._frame.lanes))
        status = builder.variable(builder.constant(RunStatus.RUNNING, lanes=self._frame.lanes))

        def take(node: Value, states: Buffer) -> None:
            sample, instant = self._samples.from_item(node * size), time + fractions[node] * step
            self._sample(instant, states, sample)
            latest.set(latest.value.at_least(sample[0]))
            status.set(self._verdict(sample, instant), where=status.value.equals(RunStatus.RUNNING))

        last = self._degree - 1
        take(builder.integer(last), stepper.trial)
        with builder.loop(0, len(self._nodes + self._checks)) as node, builder.when(node.differs(last)):
            stepper.interpolate(fractions[node], step, self._between, self._sample.reads)
            take(node, self._between)
        return latest.value, status.value

    def _write_row(self, time: Value, scale: Value, entries: _Entries, lanes: Value) -> None:
        frame, start = self._frame, _REACH
        mask = lanes if frame.lanes > 1 else None
        with frame.builder.when(lanes.any()):
            for column, value in ((STEP_STARTS, time), (STEP_SCALES, scale)):
                self._storage[column].write(frame.row_start(column, self._storage[ROWS].value), value, mask)
            for signal in self._history.signals:
                size, row = signal.values.size, frame.row_start(signal.polynomials, self._storage[ROWS].value)
                opening = self._opening(signal.polynomials)
                with frame.each_independent(size) as item:
                    for number, entry in enumerate(entries(item + start, opening(item))):
                        self._storage[signal.polynomials].write(row + item + number * size, entry, mask)
                start += size

    def _opening(self, polynomials: Array) -> Callable[[Value], Value]:
        """Returns a function for a signal's elements at the start of the step."""
        row = self._frame.row_start(polynomials, self._storage[ROWS].value - 1)
        return lambda item: self._storage[polynomials][row + item]

    def _through_samples(self, place: Value, first: Value) -> list[Operand]:
        """Emits a row's entries from differences, so that a constant stays one exactly."""
        values = [self._samples[place + node * self._sample.size] for node in range(self._degree)]
        rises = [value - first for value in values]
        return [values[-1], *(weighted_sum(row, rises) for row in coefficient_weights(self._degree))]

    def _row_error(self, step: Value) -> Value:
        """Emits the interpolation error of the row, in tolerances.

        Not for the tangents: they may hold the slopes of earlier rows, which jump.
        """
        builder, size, degree, signal = self._frame.builder, self._sample.size, self._degree, self._history.signals[0]
        weights = (_basis(self._checks, degree) @ np.linalg.inv(_basis(self._nodes, degree)))[0].tolist()
        error, opening = (
            builder.variable(builder.constant(0, lanes=self._frame.lanes)),
            self._opening(signal.polynomials),
        )
        with builder.loop(0, signal.values.size) as item:
            first = opening(item)
            *values, checked = (self._samples[item + _REACH + node * size] for node in range(degree + 1))
            allowed = _SIGNAL_TOLERANCE * self._tolerance.of_any(larger(larger(first, values[-1]), checked))
            miss = weighted_sum(weights, (value - first for value in values)) - (checked - first)
            error.set(error.value.at_least(abs(miss) / allowed))
        # A jump that no break announces stays as large in any step, but matters less and less.
        return error.value * (step / (_BRIEF * self._frame.span)).at_most(1)
