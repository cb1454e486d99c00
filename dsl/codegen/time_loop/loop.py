"""This module emits the one time loop that all integration methods share.

Each lane is one member, with its own time, steps and status. The loop itself only proposes and attempts a step.
Everything else is a `LoopPart`, and `parts.py` gives a model only those that it needs.
"""

import math
from functools import reduce
from operator import or_

from dsl.codegen.abi import Control, Option, Report, RunStatus
from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.step_control import UNSOLVED
from dsl.codegen.time_loop.hooks import Attempt, StepLimits
from dsl.codegen.time_loop.parts import Assembly
from dsl.native.values import MASK, Buffer, Value


class TimeLoop:
    """A TimeLoop emits a whole run: its start, its stops and steps, its pauses, and its report."""

    def __init__(self, batch: Batch, routines: Routines, assembly: Assembly) -> None:
        self._batch, self._routines = batch, routines
        self._frame, self._builder = batch.frame, batch.frame.builder
        self._progress, self._integrator, self._has_stops = assembly.progress, assembly.integrator, assembly.has_stops
        self._parts, self._phases = assembly.parts, assembly.phases
        self._stepper = assembly.integrator.stepper

    def run(self, initial: Buffer) -> None:
        """Emits the run from the initial states. It pauses when its budget is used up, and then resumes."""
        builder, control, progress = self._builder, self._frame.ports["control"], self._progress
        is_resuming = control[Control.RESUMING].differs(0)
        with builder.when(is_resuming):
            self._frame.exchange_checkpoint(self._stepper.state, saving=False)
        with builder.when(~is_resuming):
            self._start(initial)

        budget = builder.variable(control[Control.BUDGET])
        with builder.repeat() as go_on_while:
            go_on_while(progress.is_running.any() & (budget.value > 0))
            for part in self._parts:
                if (can_go_on := part.can_go_on()) is not None:
                    go_on_while(can_go_on)
            if self._has_stops:
                is_at_stop = progress.is_running & (progress.is_at_stop.value > 0)
                with builder.when(is_at_stop.any()):
                    self._pass_stop(is_at_stop)
            self._step()
            budget.set(budget.value - 1)
        control[Control.BUDGET] = budget.value

        for part in self._parts:
            part.pause()
        self._frame.exchange_checkpoint(self._stepper.state, saving=True)
        is_paused = progress.is_running.any()
        control[Control.RESUMING] = is_paused.to_integer()
        with builder.when(is_paused):
            builder.leave(builder.integer(1))
        self._write_reports()
        for part in self._parts:
            part.finish()

    def _start(self, initial: Buffer) -> None:
        frame, stepper, progress = self._frame, self._stepper, self._progress
        frame.copy(initial, stepper.state, stepper.size)
        self._routines.clear_memory()
        for variable in (progress.steps, progress.recorded, progress.last_step, progress.was_negative):
            variable.set(0)
        progress.culprit.set(-1)
        progress.time.set(frame.option(Option.START))
        progress.next_output.set(frame.ports["instants"][0])
        progress.is_at_stop.set(1)
        is_finite = all_finite(frame, stepper.state, stepper.size)
        progress.status.set(is_finite.where(RunStatus.RUNNING, RunStatus.NOT_FINITE))
        for part in (*self._phases, *self._parts):
            part.start()
        if not self._has_stops:  # then the start is the only one, and its code can stay out of the loop
            self._pass_stop(progress.is_running)

    def _pass_stop(self, lanes: Value) -> None:
        is_first = (lanes & self._progress.steps.value.equals(0)).any()  # all lanes start together
        for part in self._parts:
            part.before_stop(lanes, is_first)
        for part in self._parts:
            part.handle_stop(lanes)
        for part in reversed(self._parts):
            part.after_stop(lanes, is_first)

    def _step(self) -> None:
        """Emits one step. A phase overrides the limits of all parts, and ends after all of them have committed."""
        end, never = self._frame.option(Option.END), self._builder.constant(math.inf)
        limits = StepLimits(end, never, self._integrator.control.longest)
        for part in (*self._parts, *self._phases):
            part.limit(limits)
        attempt = self._attempt(limits)
        for part in self._parts:
            part.review(attempt)
        for part in (*reversed(self._parts), *self._phases):
            part.commit(attempt)

    def _attempt(self, limits: StepLimits) -> Attempt:
        control, time, lanes = self._integrator.control, self._progress.time.value, self._progress.is_running
        new_time = control.propose(time, limits.stop.at_most(limits.end), limits.longest)
        length = new_time - time
        is_solved = self._stepper.attempt(time, new_time, lanes)
        error, nowhere = control.error(length), self._builder.constant(0, MASK)
        attempt = Attempt(limits, lanes, time, new_time, length, error, lanes, new_time, is_at_stop=nowhere)
        attempt.error = self._lacks_dense_output(attempt).where(math.nan, error)
        if is_solved is not lanes:
            attempt.error = (is_solved | attempt.error.is_nan()).where(attempt.error, UNSOLVED)
        return attempt

    def _lacks_dense_output(self, attempt: Attempt) -> Value:
        """Takes the extra stages of dense output where a part needs it. Returns the lanes in which that fails."""
        wishes = (part.looks_inside(attempt) for part in self._parts)
        lanes = attempt.lanes & reduce(or_, (x for x in wishes if x is not None))
        has_failed = self._builder.variable(lanes)
        with self._builder.when(lanes.any() | (self._frame.lanes > 1)):  # of many lanes, one mostly does
            has_failed.set(lanes & ~self._stepper.prepare_dense_output(attempt.time, attempt.new_time))
        return has_failed.value

    def _write_reports(self) -> None:
        report = self._builder.local(len(Report), lanes=self._frame.lanes)
        for field, variable in zip(Report, self._progress.report, strict=False):
            report[field] = variable.value
        report[Report.LOWEST] = self._integrator.tolerance.lowest_that_mattered
        report[Report.SWITCHED] = 0
        self._batch.store(report, self._frame.ports["reports"], len(Report))
