"""This module keeps a state that can regrow from dying out merely because floating-point numbers end at 1e-308.

Just above that, the state gets a tiny inflow, on which it rests. It is then larger than it should be. So if it
stays negligible, the true one does too, and if it grows back, the run cannot tell when, and fails.

A run that seeks its equilibrium does not care when. Its inflow starts far sooner, which spares it the deep troughs,
and keeps it from coming to rest on an unstable state without disease.
"""

from contextlib import nullcontext
from dataclasses import dataclass

from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.tolerance import StateTolerance
from dsl.dynamics.error_control.safeguards import Trait
from dsl.ir.small_states import SMALLEST
from dsl.native.values import MASK, Buffer, Value

_INFLOW = 1e-10  # of the loss at the instant when it starts
_EXTINCT, _REGROWN = 1e-60, 1e-30  # of a state's peak
_FED = 1e20  # e-folds in the span: such a rate comes from a source, which makes the inflow irrelevant


@dataclass(frozen=True)
class _FedRates(Routine):
    """A _FedRates is the routine of the rates, with the guard's inflows added after each call."""

    guard: "UnderflowGuard | None" = None

    def __call__(self, time: Value, states: Buffer, result: Buffer) -> None:
        super().__call__(time, states, result)
        if self.guard:
            self.guard.add_inflows(result)


class UnderflowGuard:
    """An UnderflowGuard gives a vanishing state a tiny inflow, and fails the run if that state regrows."""

    def __init__(self, routines: Routines, tolerance: StateTolerance) -> None:
        self._frame, self._tolerance, self._size = routines.frame, tolerance, tolerance.own_states
        self._inflows, self._has_some = self._frame.allocate(self._size, self._frame.lanes), self._frame.variable()
        self._is_untimed: Buffer | None = None

    def ignore_timing_while(self, flag: Buffer) -> None:
        """Lets states regrow at the wrong time in the lanes where a flag is set, as only their limit matters there."""
        self._is_untimed = flag

    @property
    def memory(self) -> list[tuple[Buffer, int]]:
        """Lists what another kernel needs to go on with the run."""
        return [(self._has_some, 1), (self._inflows, self._size)]

    def feeding(self, rates: Routine) -> Routine:
        """Returns the routine of the rates with the inflows added."""
        return _FedRates(rates.frame, rates.name, rates.size, rates.cost, rates.reads, self)

    def add_inflows(self, slopes: Buffer) -> None:
        """Emits the addition of the inflows to some rates."""
        frame, is_worth_a_test = self._frame, self._size > UNROLLED_ITEMS
        test = frame.builder.when((self._has_some.value > 0).any()) if is_worth_a_test else nullcontext()
        with test, frame.each(self._size) as item:
            slopes[item] += self._inflows[item]

    def clear(self, item: Value) -> None:
        """Emits the start of a run for one state, which has no inflow."""
        self._inflows[item] = 0
        self._has_some.set(0)

    def prepare(self, state: Buffer, slopes: Buffer, culprit: Buffer, lanes: Value) -> Value:
        """Starts and ends the inflows before a step. Returns the lanes that fail, with their state in `culprit`."""
        frame, tolerance = self._frame, self._tolerance
        fails = frame.builder.variable(lanes & ~lanes)
        is_untimed = self._is_untimed.value > 0 if self._is_untimed else frame.builder.constant(0, MASK)
        lanes &= is_untimed | (tolerance.lowest.value < SMALLEST)
        with frame.builder.when(lanes.any()), frame.cold_loop(self._size) as item:
            self._has_some.set(1, where=lanes)
            size, slope, peak = abs(state[item]), slopes[item], tolerance.peaks[item]
            is_falling = (state[item] > 0) ^ (slope > 0)
            is_gone = (size < _EXTINCT * peak) & (is_untimed | (size < SMALLEST))
            starts = is_gone & is_falling & tolerance.has(item, Trait.REGROWS) & self._inflows[item].equals(0)
            goes_on = tolerance.is_resolved(item) & (abs(slope) * frame.span < _FED * size)
            inflow = goes_on.where(starts.where(-_INFLOW * slope, self._inflows[item]), 0)
            self._inflows.write(item, inflow, where=lanes)
            has_regrown = lanes & ~is_untimed & inflow.differs(0) & (size > _REGROWN * peak)
            fails.set(fails.value | has_regrown)
            culprit.set(item.to_real(), where=has_regrown)
        return fails.value

    def note_jump(self, item: Value, before: Value, after: Value, lanes: Value) -> None:
        """Ends the inflow of a state that an event has lifted, which makes its past irrelevant."""
        self._inflows.write(item, 0, where=lanes & (abs(after) > _FED * abs(before)))

    def zero_extinct(self, state: Buffer, lanes: Value) -> None:
        """Sets to 0, at a steady state, each state that only the guard's inflow keeps above 0."""
        with self._frame.builder.when(lanes.any()), self._frame.each(self._size) as item:
            is_extinct = self._inflows[item].differs(0) & (abs(state[item]) < _REGROWN * self._tolerance.peaks[item])
            state.write(item, 0, where=lanes & is_extinct)
            self._inflows.write(item, 0, where=lanes)
