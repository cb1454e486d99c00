"""The whole of a run. Each lane is one member, with its own time, steps and outcome."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from dsl.codegen.abi import Control, Option, Report, RunStatus
from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.norms import all_finite, has_sign_bit
from dsl.codegen.integrators.step_control import UNSOLVED
from dsl.codegen.time_loop.handover import Handover
from dsl.codegen.time_loop.parts import Parts
from dsl.native.values import Buffer, Value


class TimeLoop:
    def __init__(self, batch: Batch, parts: Parts) -> None:
        self._batch = batch
        self._frame = frame = batch.frame
        self._builder = frame.builder
        self._parts = parts
        self._method = parts.method
        self._report = [frame.variable() for _ in range(Report.LOWEST)]
        self._outcome, self._time, self._last_step, self._steps, self._recorded, *rest = self._report
        self._culprit, self._dipped = rest
        self._due, self._is_at_stop = frame.variable(), frame.variable()
        self._between = frame.vector(self._method.size)
        self._row = frame.vector(parts.record.size)
        scalars = [(x, 1) for x in (self._time, self._recorded, self._dipped, self._due, parts.tolerance.atol)]
        needed = [
            *scalars,
            (self._method.state, self._method.size),
            (parts.routines.memory, parts.routines.memory_size),
            *(parts.guard.memory if parts.guard else ()),
        ]
        is_smooth = parts.routines.plan.method.is_adaptive and not (parts.has_stops or parts.tape)
        self.handover = Handover(batch, needed) if is_smooth else None

    def run(self, initial: Buffer) -> None:
        builder, control = self._builder, self._frame.ports["control"]
        is_resuming = control[Control.RESUMING].differs(0)
        with builder.when(is_resuming):
            self._frame.exchange_checkpoint(self._method.state, saving=False)
        with builder.when(~is_resuming):
            self._start(initial)

        budget = builder.variable(control[Control.BUDGET])
        with builder.repeat() as go_on_while:
            go_on_while(self._is_running.any() & (budget.value > 0))
            if self._parts.tape:
                go_on_while(self._parts.tape.has_room)
            if self._parts.has_stops:
                is_at_stop = self._is_running & (self._is_at_stop.value > 0)
                with builder.when(is_at_stop.any()):
                    self._set_out(is_at_stop)
            self._step()
            budget.set(budget.value - 1)
        control[Control.BUDGET] = budget.value
        if self._parts.tape:
            self._parts.tape.close(self._method.state)

        self._frame.exchange_checkpoint(self._method.state, saving=True)
        is_paused = self._is_running.any()
        control[Control.RESUMING] = is_paused.to_integer()
        with builder.when(is_paused):
            builder.leave(builder.integer(1))
        self._write_reports()
        if self.handover and self._parts.watch:
            with builder.when(self._outcome.value.equals(RunStatus.STIFF).any()):
                self.handover.give()

    @property
    def _is_running(self) -> Value:
        return self._outcome.value.equals(RunStatus.RUNNING)

    def _conclude(self, outcome: Value | RunStatus, lanes: Value) -> None:
        """The first outcome other than `RUNNING` stays."""
        self._outcome.set(outcome, where=lanes & self._is_running)

    def _start(self, initial: Buffer) -> None:
        method, parts = self._method, self._parts
        self._frame.copy(initial, method.state, method.size)
        parts.routines.clear_memory()
        for variable in (self._steps, self._recorded, self._last_step, self._dipped):
            variable.set(0)
        self._culprit.set(-1)
        self._time.set(self._frame.option(Option.START))
        self._due.set(self._frame.ports["instants"][0])
        self._is_at_stop.set(1)
        parts.tolerance.atol.set(self._frame.option(Option.ATOL))
        if parts.guard:
            parts.guard.clear()
        if self.handover and not parts.watch:
            with self._builder.when(self.handover.is_given):
                self.handover.take()
        self._outcome.set(
            all_finite(self._frame, method.state, method.size).where(RunStatus.RUNNING, RunStatus.NOT_FINITE)
        )
        for part in (parts.locator, parts.watch, parts.settler):
            if part:
                part.start()
        if parts.stopper:
            lanes = self._is_running
            self._conclude(parts.stopper.start(self._time.value, lanes), lanes)
        if not parts.has_stops:
            self._set_out(self._is_running)

    def _set_out(self, lanes: Value) -> None:
        """From the start or from a stop. Output at that instant is what holds after it."""
        method, parts, time = self._method, self._parts, self._time.value
        is_first = (lanes & self._steps.value.equals(0)).any()  # all lanes start together
        resolution, plan = self._frame.option(Option.RESOLUTION), parts.routines.plan
        if plan.samples and plan.equations.is_sampled_before_start:
            self._record_present(lanes, time - resolution)
        if parts.guard:
            parts.guard.before_stop(is_first)
        if parts.stopper:
            self._conclude(parts.stopper.pass_through(time, lanes, self._culprit), lanes)
        self._record_present(lanes & self._is_running, time + resolution)
        self._conclude(RunStatus.DONE, self._due.value.equals(math.inf))
        method.start(time, lanes, is_first)
        with self._builder.when(is_first):
            parts.tolerance.start(method)
            parts.control.start()
        if parts.guard:
            parts.guard.after_stop(lanes)

    def _record_present(self, lanes: Value, until: Value) -> None:
        """Records the present states for every instant up to `until`."""
        method, first_output = self._method, self._recorded.value
        with self._recording(lanes, until):
            self._frame.copy(method.state, self._between, method.size)
        if self._parts.tape:
            self._parts.tape.outputs(self._time.value, first_output, self._recorded.value, method.state)

    def _step(self) -> None:
        """Lanes that have ended go through the motions, and keep nothing."""
        method, parts, lanes = self._method, self._parts, self._is_running
        time, steps = self._time.value, self._steps.value
        end, is_settling = self._frame.option(Option.END), parts.settler.is_settling if parts.settler else None
        stop = parts.stopper.next_stop(time) if parts.stopper else self._builder.constant(math.inf)
        if parts.settler and is_settling is not None:
            end, stop = is_settling.where(parts.settler.until, end), is_settling.where(math.inf, stop)
        if parts.guard:
            has_underflown = parts.guard.prepare(time, self._last_step.value, is_settling, self._culprit, lanes)
            self._conclude(RunStatus.UNDERFLOW, has_underflown)
            lanes = self._is_running
        new_time = parts.control.propose(time, stop.at_most(end) if parts.stopper else end, is_settling)
        step = new_time - time
        is_solved = method.attempt(time, new_time, lanes)
        error = parts.control.error(step)
        is_watched = parts.guard.looks_inside(time, lanes & (error <= 1)) if parts.guard else None
        error = self._fill_in(time, new_time, lanes, is_watched).where(math.nan, error)
        if is_solved is not lanes:
            error = (is_solved | error.is_nan()).where(error, UNSOLVED)
        if parts.guard:
            error = parts.guard.review(time, new_time, error, lanes, is_watched)

        is_final = lanes
        if parts.logbook:
            error, repeats, verdict = parts.logbook.review(time, step, error, lanes)
            is_final = lanes & ~repeats
            self._conclude(verdict, is_final & (error <= 1))
            is_final &= self._is_running
        accepted = is_final & (error <= 1)
        reached, last_output = new_time, new_time
        if parts.has_stops:
            reached, is_at_stop = self._find_stop(time, new_time, stop, accepted)
            last_output = is_at_stop.where(reached - self._frame.option(Option.RESOLUTION), reached)
            self._is_at_stop.set(is_at_stop.to_real())

        first_output = self._recorded.value
        with self._recording(accepted, last_output, is_inside=True) as instant:
            method.interpolate((instant - time) / step, step, self._between)
        if parts.tape:
            fields = (time, step, (reached - time) / step, first_output, self._recorded.value)
            parts.tape.step(fields, method.state, method.stages, accepted)
        self._conclude(RunStatus.DONE, self._due.value.equals(math.inf))
        self._conclude(parts.control.judge(time, step, reached, error, steps, is_final), is_final)
        if parts.watch:
            self._conclude(RunStatus.STIFF, parts.watch.gives_up(new_time, end - time, step, steps, accepted))
        if parts.logbook:
            parts.logbook.commit(accepted, repeats)
        method.commit(reached, step, accepted)
        if parts.guard:
            parts.guard.positivity.renew_slope(reached, accepted)
        self._time.set(reached, where=accepted)
        self._last_step.set(step, where=lanes)
        self._steps.set(steps + 1, where=lanes)
        if parts.settler:
            rests, outcome = parts.settler.review(reached, accepted)
            self._conclude(outcome, accepted)
            if parts.guard and parts.guard.underflow:
                parts.guard.underflow.end_settling(method.state, rests)
            self._time.set(self._frame.option(Option.START), where=rests)
            self._is_at_stop.set(1, where=rests)

    def _fill_in(self, time: Value, new_time: Value, lanes: Value, is_watched: Value | None) -> Value:
        """Only a step that is looked into pays for that. Returns the lanes in which its inside has no value."""
        if not (self._parts.locator or self._parts.logbook):
            has_output = self._due.value <= new_time
            lanes &= has_output if is_watched is None else has_output | is_watched
        is_hollow = self._builder.variable(lanes)
        with self._builder.when(lanes.any() | (self._frame.lanes > 1)):  # of many lanes, one mostly is
            is_hollow.set(lanes & ~self._parts.method.fill_in(time, new_time))
        return is_hollow.value

    def _find_stop(self, time: Value, new_time: Value, stop: Value, accepted: Value) -> tuple[Value, Value]:
        """Where each lane's step really ends, and the lanes in which that is a stop."""
        parts, is_found = self._parts, accepted & ~accepted
        if parts.locator and parts.stopper:
            is_found, new_time, piled = parts.locator.cut(time, new_time, accepted)
            self._culprit.set(piled + parts.stopper.event_count, where=piled >= 0)
            self._conclude(RunStatus.PILED_UP, piled >= 0)
        return new_time, is_found | (accepted & (new_time >= stop - self._frame.option(Option.RESOLUTION)))

    @contextmanager
    def _recording(self, lanes: Value, until: Value, is_inside: bool = False) -> Iterator[Value]:
        """Record every instant up to `until`. The block puts the states at the yielded one into `_between`."""
        builder, ports, record = self._builder, self._frame.ports, self._parts.record
        if self._parts.settler:
            lanes &= ~self._parts.settler.is_settling
        with builder.repeat() as go_on_while:
            instant = self._due.value
            is_due = lanes & (instant <= until)
            go_on_while(is_due.any())
            yield instant
            is_negative = is_due & has_sign_bit(self._frame, self._between, self._parts.tolerance.own_states)
            with builder.when(is_negative.any()):
                self._dipped.set(1, where=is_negative)
                if is_inside and self._parts.guard:
                    self._parts.guard.positivity.cut_inside(self._between)
            record(instant, self._between, self._row)
            self._parts.routines.note_totals(self._between, is_due)
            counts = builder.variable(self._recorded.value).by_lane()
            with builder.each_lane(is_due) as lane:
                count = counts[lane].to_integer()
                row = self._batch.member(lane) * ports["control"][Control.INSTANTS] + count
                self._batch.store_lane(self._row, lane, ports["trace"], row, record.size)
                # Not by way of memory: a vector that is loaded over a single store waits long for it.
                self._due.set(ports["instants"][count + 1], where=builder.lane_numbers(instant.lanes).equals(lane))
            self._recorded.set(self._recorded.value + 1, where=is_due)

    def _write_reports(self) -> None:
        report = self._builder.local(len(Report), lanes=self._frame.lanes)
        for field, variable in zip(Report, self._report, strict=False):
            report[field] = variable.value
        report[Report.LOWEST] = self._parts.guard.tolerance.lowest_that_mattered if self._parts.guard else math.inf
        report[Report.SWITCHED] = 0
        self._batch.store(report, self._frame.ports["reports"], len(Report))
