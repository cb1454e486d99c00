"""This phase finds a steady state before the start, by integrating over ever longer stretches with the model's time
held fixed.
"""

import math
import sys

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.scheme import Integrator
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress, StepLimits
from dsl.codegen.time_loop.underflow import UnderflowGuard
from dsl.dynamics.equilibration import EQUILIBRATING
from dsl.native.values import Value

_FIRST_STRETCH, _LAST_STRETCH = 10.0, 1e14  # times the span
_GROWTH = 4.0
_AT_REST = 10.0  # tolerances, over a whole stretch


class Equilibration(LoopPart):
    """An Equilibration runs each lane over growing stretches of time, and starts it anew once its states stay put.

    Rates tell little, as a stiff one is large even a rounding error from rest. So it compares the states.
    """

    def __init__(
        self, routines: Routines, progress: RunProgress, integrator: Integrator, underflow: UnderflowGuard | None
    ) -> None:
        self._frame, self._progress, self._underflow = routines.frame, progress, underflow
        self._stepper, self._tolerance = integrator.stepper, integrator.tolerance
        self._flag, self._end_of_stretch = routines.storage[EQUILIBRATING], self._frame.variable()
        self._last = self._frame.allocate(self._stepper.size, self._frame.lanes)
        if underflow:
            underflow.ignore_timing_while(self._flag)

    def start(self) -> None:
        frame, next_output = self._frame, self._progress.next_output
        self._flag.set(1)
        self._end_of_stretch.set(frame.option(Option.START) + _FIRST_STRETCH * frame.span)
        frame.copy(self._stepper.state, self._last, self._stepper.size)
        next_output.set(next_output.value.at_least(sys.float_info.max))  # so that none falls due

    def limit(self, limits: StepLimits) -> None:
        is_on = self._flag.value > 0
        limits.end = is_on.where(self._end_of_stretch.value, limits.end)
        limits.stop, limits.longest = is_on.where(math.inf, limits.stop), is_on.where(math.inf, limits.longest)

    def commit(self, attempt: Attempt) -> None:
        frame, progress, start = self._frame, self._progress, self._frame.option(Option.START)
        rests = self._comes_to_rest(attempt.reached, attempt.accepted)
        is_hopeless = (self._flag.value > 0) & (attempt.reached - start > _LAST_STRETCH * frame.span)
        progress.conclude(RunStatus.TOO_MANY_STEPS, attempt.accepted & is_hopeless)
        if self._underflow:
            self._underflow.zero_extinct(self._stepper.state, rests)
        progress.time.set(start, where=rests)
        progress.next_output.set(frame.ports["instants"][0], where=rests)
        progress.is_at_stop.set(1, where=rests)

    def _comes_to_rest(self, time: Value, lanes: Value) -> Value:
        """Returns the lanes that end a stretch where they began it. The others that end one get a longer one."""
        frame, state, start = self._frame, self._stepper.state, self._frame.option(Option.START)
        is_due = lanes & (self._flag.value > 0) & (time >= self._end_of_stretch.value)
        rests = frame.builder.variable(is_due)
        with frame.builder.when(is_due.any()):

            def movement(item: Value) -> Value:
                return (state[item] - self._last[item]) / self._tolerance(item, larger(state[item], self._last[item]))

            rests.set(is_due & (largest(frame, self._stepper.size, movement) <= _AT_REST))
            frame.copy(state, self._last, self._stepper.size, where=is_due)
            self._end_of_stretch.set(start + _GROWTH * (time - start), where=is_due)
            self._flag.set(0, where=rests.value)
        return rests.value
