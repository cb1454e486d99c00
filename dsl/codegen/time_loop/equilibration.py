"""Brings the states to rest before the start, by running them for ever longer while the model's clock stands still."""

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.dynamics.program_builder import SETTLING
from dsl.native.values import Value

_FIRST_STRETCH, _LAST_STRETCH = 10.0, 1e14  # times the span
_GROWTH = 4.0
_AT_REST = 10.0  # tolerances, over a whole stretch


class Settler:
    """Rates tell little, as a stiff one is large even a rounding error from rest. So it compares the states."""

    def __init__(self, routines: Routines, method: Stepper, tolerance: Tolerance) -> None:
        self._frame, self._method, self._tolerance = routines.frame, method, tolerance
        self._flag, self._until = routines.storage[SETTLING], self._frame.variable()
        self._last = self._frame.allocate(method.size, self._frame.lanes)

    @property
    def is_settling(self) -> Value:
        return self._flag.value > 0

    @property
    def until(self) -> Value:
        """The end of the present stretch."""
        return self._until.value

    def start(self) -> None:
        self._flag.set(1)
        self._until.set(self._frame.option(Option.START) + _FIRST_STRETCH * self._frame.span)
        self._frame.copy(self._method.state, self._last, self._method.size)

    def review(self, time: Value, lanes: Value) -> tuple[Value, Value]:
        """After a step. Returns the lanes that have just come to rest, and the `RunStatus`."""
        frame, state, start = self._frame, self._method.state, self._frame.option(Option.START)
        is_due = lanes & self.is_settling & (time >= self.until)
        rests = frame.builder.variable(is_due)
        with frame.builder.when(is_due.any()):

            def movement(item: Value) -> Value:
                return (state[item] - self._last[item]) / self._tolerance(item, larger(state[item], self._last[item]))

            rests.set(is_due & (largest(frame, self._method.size, movement) <= _AT_REST))
            frame.copy(state, self._last, self._method.size, where=is_due)
            self._until.set(start + _GROWTH * (time - start), where=is_due)
            self._flag.set(0, where=rests.value)
        is_hopeless = self.is_settling & (time - start > _LAST_STRETCH * frame.span)
        return rests.value, is_hopeless.where(RunStatus.TOO_MANY_STEPS, RunStatus.RUNNING)
