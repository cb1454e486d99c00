"""Joins what keeps adaptive steps right where an error estimate alone would not, so the time loop sees one part."""

from collections.abc import Callable

from dsl.codegen.abi import Control
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.tolerance import StateTolerance, Tolerance
from dsl.codegen.time_loop.feature_check import FeatureWatch
from dsl.codegen.time_loop.positivity import Positivity
from dsl.codegen.time_loop.underflow import UnderflowGuard
from dsl.dynamics.error_control.safeguards import Trait
from dsl.native.values import MASK, Buffer, Value


class StepGuard:
    def __init__(self, routines: Routines, rates: Routine, stepper: Callable[[Routine, Tolerance], Stepper]) -> None:
        self._frame, guards = routines.frame, routines.plan.safeguards
        assert guards is not None
        self.tolerance = StateTolerance(routines)
        self.underflow = UnderflowGuard(routines, self.tolerance) if guards.has(Trait.REGROWS) else None
        self.method = stepper(self.underflow.feeding(rates) if self.underflow else rates, self.tolerance)
        self.positivity = Positivity(routines, self.method, self.tolerance, rates)
        self._features = FeatureWatch(routines, guards.features, self.method) if guards.features else None
        self._size = self.tolerance.own_states
        self._state, self._slope = self.method.state, self.method.slope
        self._before_stop = self._frame.allocate(self._size, self._frame.lanes)
        self.cost = 30 * self._size + (self._features.cost if self._features else 0)

    @property
    def memory(self) -> list[tuple[Buffer, int]]:
        """What another kernel needs to go on with the run."""
        return [*self.tolerance.memory, *(self.underflow.memory if self.underflow else ())]

    def clear(self) -> None:
        self.tolerance.reset()
        with self._frame.rarely(self._size) as item:
            self._before_stop[item] = 0
            for part in (self.tolerance, self.positivity, self.underflow):
                if part:
                    part.clear(item)

    def before_stop(self, is_first: Value) -> None:
        """The initial values count as jumps from 0, except where another kernel has begun the run."""
        with self._frame.builder.when(~is_first | self._frame.ports["control"][Control.HANDED_OVER].differs(0)):
            self._frame.copy(self.method.state, self._before_stop, self._size)

    def after_stop(self, lanes: Value) -> None:
        state, slope = (self.method.in_memory(x, self._size) for x in (self.method.state, self.method.slope))
        with self._frame.rarely(self._size) as item:
            self.tolerance.resolve_jump(item, self._before_stop[item], state[item], slope[item], lanes)
            if self.underflow:
                self.underflow.note_jump(item, self._before_stop[item], state[item], lanes)

    def prepare(self, time: Value, last_step: Value, is_settling: Value | None, culprit: Buffer, lanes: Value) -> Value:
        """Comes before each attempt. Returns the lanes that fail by underflow."""
        builder, method, tolerance = self._frame.builder, self.method, self.tolerance
        fails = builder.variable(lanes & ~lanes)
        tolerance.note_lowest(method.state, method.slope)
        with builder.when(tolerance.is_default):
            self._state, self._slope = (method.in_memory(x, self._size) for x in (method.state, method.slope))
            tolerance.set_floors(time, last_step, self._state, self._slope)
            if self.underflow:
                is_settling = builder.constant(0, MASK) if is_settling is None else is_settling
                fails.set(self.underflow.prepare(self._state, self._slope, is_settling, culprit, lanes))
        tolerance.publish(method.state)
        return fails.value

    def looks_inside(self, time: Value, lanes: Value) -> Value | None:
        """Returns the lanes in which `review` will need the values inside the attempt."""
        return self._features.is_away(time, lanes) if self._features else None

    def review(self, time: Value, new_time: Value, error: Value, lanes: Value, is_watched: Value | None) -> Value:
        """Returns the attempt's error. Where the estimate has missed something, it is such that the step is halved."""
        halving = 2.0**self.method.error_order
        error = self.tolerance.at_singularity(self.method, time, new_time - time, error)
        self.tolerance.learn(self.method, new_time - time, self._state, self._slope, lanes & (error > 1))
        if self._features and is_watched is not None:
            if self.tolerance.has_poles:
                self.tolerance.keep_clear_of(self._features.nearest_pole)
            error = self._features.has_passed_one(time, new_time, is_watched & (error <= 1)).where(halving, error)
        return self.positivity.review(new_time, lanes & (error <= 1)).where(halving, error)
