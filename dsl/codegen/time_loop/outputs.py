"""This part writes the caller's trace: the recorded values at each output instant."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from dsl.codegen.abi import Control, Option, RunStatus
from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.norms import has_sign_bit
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.scheme import Integrator
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress
from dsl.codegen.time_loop.step_guard import StepGuard
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.program_builder import Modes
from dsl.native.values import Value


class OutputRecorder(LoopPart):
    """An OutputRecorder records from the dense output, and ends a run after its last instant.

    An output at a stop shows the states after it. For an adjoint, each step and its outputs also go on the tape.
    """

    def __init__(
        self,
        batch: Batch,
        routines: Routines,
        progress: RunProgress,
        integrator: Integrator,
        guard: StepGuard | None,
        tape: Tape | None,
    ) -> None:
        self._batch, self._routines, self._progress, self._guard, self._tape = batch, routines, progress, guard, tape
        self._frame = frame = routines.frame
        self._stepper, self._own_states = integrator.stepper, integrator.tolerance.own_states
        self._record = routines.vector("record", routines.plan.records, Modes.LIVE)
        self._states, self._row = frame.vector(self._stepper.size), frame.vector(self._record.size)
        self.handover = [(x, 1) for x in (progress.recorded, progress.was_negative, progress.next_output)]

    def before_stop(self, lanes: Value, is_first: Value) -> None:
        plan = self._routines.plan
        if plan.samples and plan.equations.is_sampled_before_start:
            self._record_present(lanes, self._progress.time.value - self._frame.option(Option.RESOLUTION))

    def after_stop(self, lanes: Value, is_first: Value) -> None:
        progress = self._progress
        self._record_present(lanes & progress.is_running, progress.time.value + self._frame.option(Option.RESOLUTION))
        self._end_after_last()

    def looks_inside(self, attempt: Attempt) -> Value:
        return self._progress.next_output.value <= attempt.new_time

    def commit(self, attempt: Attempt) -> None:
        stepper, time, length, reached = self._stepper, attempt.time, attempt.length, attempt.reached
        until = attempt.is_at_stop.where(reached - self._frame.option(Option.RESOLUTION), reached)
        first, accepted = self._progress.recorded.value, attempt.accepted
        with self._each_instant(accepted, until, is_inside=True) as instant:
            stepper.interpolate((instant - time) / length, length, self._states)
        if self._tape:
            fields = (time, length, (reached - time) / length, first, self._progress.recorded.value)
            self._tape.step(fields, stepper.state, stepper.stages, accepted)
        self._end_after_last()

    def can_go_on(self) -> Value | None:
        return self._tape.has_room if self._tape else None

    def pause(self) -> None:
        if self._tape:
            self._tape.close(self._stepper.state)

    def _end_after_last(self) -> None:
        self._progress.conclude(RunStatus.DONE, self._progress.next_output.value.equals(math.inf))

    def _record_present(self, lanes: Value, until: Value) -> None:
        """Records the present states for every instant up to `until`."""
        progress, stepper, first = self._progress, self._stepper, self._progress.recorded.value
        with self._each_instant(lanes, until):
            self._frame.copy(stepper.state, self._states, stepper.size)
        if self._tape:
            self._tape.outputs(progress.time.value, first, progress.recorded.value, stepper.state)

    @contextmanager
    def _each_instant(self, lanes: Value, until: Value, is_inside: bool = False) -> Iterator[Value]:
        """Records every instant up to `until`. The block puts the states at the yielded one into `_states`."""
        builder, ports, progress = self._frame.builder, self._frame.ports, self._progress
        with builder.repeat() as go_on_while:
            instant = progress.next_output.value
            is_due = lanes & (instant <= until)
            go_on_while(is_due.any())
            yield instant
            is_negative = is_due & has_sign_bit(self._frame, self._states, self._own_states)
            with builder.when(is_negative.any()):
                progress.was_negative.set(1, where=is_negative)
                if is_inside and self._guard:
                    self._guard.positivity.cut_inside(self._states)
            self._record(instant, self._states, self._row)
            self._routines.note_quadratures(self._states, is_due)
            counts = builder.variable(progress.recorded.value).by_lane()
            with builder.each_lane(is_due) as lane:
                count = counts[lane].to_integer()
                row = self._batch.member(lane) * ports["control"][Control.INSTANTS] + count
                self._batch.store_lane(self._row, lane, ports["trace"], row, self._record.size)
                # Not by way of memory: a vector that is loaded over a single store waits long for it.
                is_this_lane = builder.lane_numbers(instant.lanes).equals(lane)
                progress.next_output.set(ports["instants"][count + 1], where=is_this_lane)
            progress.recorded.set(progress.recorded.value + 1, where=is_due)
