"""The whole of a run. Each lane is one member, with its own time, steps and outcome."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from dsl.codegen.abi import Control, Option, Outcome, Report
from dsl.codegen.batch import Batch
from dsl.codegen.routines import Routine
from dsl.codegen.runge_kutta import RungeKutta
from dsl.codegen.step_control import StepControl
from dsl.native.values import Buffer, Value


class TimeLoop:
    def __init__(self, batch: Batch, method: RungeKutta, control: StepControl, record: Routine) -> None:
        self._batch = batch
        self._frame = frame = batch.frame
        self._builder = frame.builder
        self._method = method
        self._control = control
        self._record = record
        self._report = [frame.builder.local(lanes=frame.lanes) for _ in range(Report.ATOL)]
        self._outcome, self._time, self._last_step, self._steps, self._recorded = self._report
        self._due = frame.builder.local(lanes=frame.lanes)
        self._between = method.vector()
        self._row = frame.allocate(record.size, frame.lanes, local=True)

    @property
    def checkpoint_size(self) -> int:
        return sum(items for _, items in self._carried()) * self._frame.lanes

    def run(self, initial: Buffer) -> None:
        builder, control = self._builder, self._frame.ports["control"]
        is_resuming = control[Control.RESUMING].differs(0)
        with builder.when(is_resuming):
            self._exchange(saving=False)
        with builder.when(~is_resuming):
            self._start(initial)

        budget = builder.variable(control[Control.BUDGET])
        with builder.repeat() as go_on_while:
            go_on_while(self._is_running.any() & (budget.value > 0))
            self._step()
            budget.set(budget.value - 1)
        control[Control.BUDGET] = budget.value

        self._exchange(saving=True)
        is_paused = self._is_running.any()
        control[Control.RESUMING] = is_paused.to_integer()
        with builder.when(is_paused):
            builder.leave(builder.integer(1))
        self._write_reports()

    @property
    def _is_running(self) -> Value:
        return self._outcome.value.equals(Outcome.RUNNING)

    def _start(self, initial: Buffer) -> None:
        method, time = self._method, self._frame.ports["options"][Option.START].spread(self._frame.lanes)
        self._frame.copy(initial, method.state, method.size)
        for counter in (self._steps, self._recorded, self._last_step):
            counter.set(0)
        self._time.set(time)
        self._due.set(self._frame.ports["instants"][0])
        is_finite = self._builder.variable(time.equals(time))
        with self._frame.each(method.size) as item:
            is_finite.set(is_finite.value & (abs(method.state[item]) < math.inf))
        with self._recording(is_finite.value, time):
            self._frame.copy(method.state, self._between, method.size)
        self._outcome.set(is_finite.value.where(self._unless_done(Outcome.RUNNING), Outcome.NOT_FINITE))
        method.start(time)
        self._control.start(time)

    def _step(self) -> None:
        """Lanes that have ended go through the motions, and keep nothing."""
        method, is_running = self._method, self._is_running
        time, steps = self._time.value, self._steps.value
        new_time = self._control.propose(time, steps)
        step = new_time - time
        method.attempt(time, new_time)
        accepted, outcome = self._control.judge(time, step, steps)
        accepted &= is_running
        with self._recording(accepted, new_time) as instant:
            method.interpolate((instant - time) / step, step, self._between)
        method.commit(accepted)
        self._time.set(new_time, where=accepted)
        self._last_step.set(step, where=is_running)
        self._steps.set(steps + 1, where=is_running)
        self._outcome.set(self._unless_done(outcome), where=is_running)

    def _unless_done(self, outcome: Value | Outcome) -> Value:
        return self._due.value.equals(math.inf).where(Outcome.DONE, outcome)

    @contextmanager
    def _recording(self, lanes: Value, until: Value) -> Iterator[Value]:
        """Record every instant up to `until`. The block puts the states at the yielded one into `_between`."""
        builder, ports, size = self._builder, self._frame.ports, self._record.size
        with builder.repeat() as go_on_while:
            instant = self._due.value
            is_due = lanes & (instant <= until)
            go_on_while(is_due.any())
            yield instant
            self._record(instant, self._between, self._row)
            with builder.each_lane(is_due) as lane:
                count = self._recorded.by_lane()[lane]
                row = self._batch.member(lane) * ports["control"][Control.INSTANTS] + count.to_integer()
                self._batch.store_lane(self._row, lane, ports["trace"], row, size)
                self._recorded.by_lane()[lane] = count + 1
                self._due.by_lane()[lane] = ports["instants"][count.to_integer() + 1]

    def _carried(self) -> list[tuple[Buffer, int]]:
        variables = (*self._report, self._due, *self._control.carried)
        return [
            (self._method.state, self._method.size),
            (self._method.slope, self._method.size),
            *((x, 1) for x in variables),
        ]

    def _exchange(self, saving: bool) -> None:
        saved = Buffer(self._frame.ports["checkpoint"].pointer, lanes=self._frame.lanes)
        for buffer, items in self._carried():
            self._frame.copy(*((buffer, saved) if saving else (saved, buffer)), items)
            saved = saved.after(items)

    def _write_reports(self) -> None:
        report = self._builder.local(len(Report), lanes=self._frame.lanes)
        for field, value in zip(
            Report, [*(variable.value for variable in self._report), self._control.atol], strict=True
        ):
            report[field] = value
        self._batch.store(report, self._frame.ports["reports"], len(Report))
