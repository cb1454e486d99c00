"""Joins what keeps adaptive steps right where an error estimate alone would not, so the time loop sees one part."""

from collections.abc import Callable

from dsl.codegen.abi import Control, Outcome
from dsl.codegen.routines import Routine, Routines
from dsl.codegen.stepping.feature_watch import FeatureWatch
from dsl.codegen.stepping.positivity import Positivity
from dsl.codegen.stepping.stepper import Stepper
from dsl.codegen.stepping.tolerance import StateTolerance, Tolerance
from dsl.codegen.stepping.underflow import UnderflowGuard
from dsl.dynamics.safeguards import Trait
from dsl.native.values import MASK, Buffer, Value


class StepGuard:
    def __init__(self, routines: Routines, rates: Routine, stepper: Callable[[Routine, Tolerance], Stepper]) -> None:
        self._frame, guards = routines.frame, routines.plan.safeguards
        assert guards is not None
        self.tolerance = StateTolerance(routines)
        self.underflow = UnderflowGuard(routines, self.tolerance) if guards.has(Trait.REGROWS) else None
        rates = self.underflow.feeding(rates) if self.underflow else rates
        self.method = stepper(rates, self.tolerance)
        self.positivity = Positivity(routines, self.method, self.tolerance, rates)
        self._features = FeatureWatch(routines, guards.features, self.method) if guards.features else None
        self._before_stop = self._frame.allocate(self.tolerance.own_states, self._frame.lanes)
        self.cost = 30 * self.tolerance.own_states + (self._features.cost if self._features else 0)

    @property
    def memory(self) -> list[tuple[Buffer, int]]:
        """What another kernel needs to go on with the run."""
        return [*self.tolerance.memory, *(self.underflow.memory if self.underflow else ())]

    def clear(self) -> None:
        self._frame.fill(self._before_stop, self.tolerance.own_states, 0)
        self.tolerance.clear()
        if self.underflow:
            self.underflow.clear()

    def before_stop(self, is_first: Value) -> None:
        """The initial values count as jumps from 0, except where another kernel has begun the run."""
        with self._frame.builder.when(~is_first | self._frame.ports["control"][Control.HANDED_OVER].differs(0)):
            self._frame.copy(self.method.state, self._before_stop, self.tolerance.own_states)

    def after_stop(self, lanes: Value) -> None:
        self.tolerance.resolve_jumps(self._before_stop, self.method.state, self.method.slope, lanes)
        if self.underflow:
            self.underflow.stop_where_changed(self._before_stop, self.method.state)

    def prepare(self, time: Value, last_step: Value, is_settling: Value | None, culprit: Buffer, lanes: Value) -> Value:
        """Comes before each attempt, and returns the `Outcome`."""
        builder = self._frame.builder
        self.tolerance.prepare(time, last_step, self.method)
        if not self.underflow:
            return builder.constant(Outcome.RUNNING)
        is_settling = builder.constant(0, MASK) if is_settling is None else is_settling
        return self.underflow.prepare(self.method, is_settling, culprit, lanes)

    def looks_inside(self, time: Value, lanes: Value) -> Value | None:
        """Returns the lanes in which `review` will need the values inside the attempt."""
        return self._features.is_away(time, lanes) if self._features else None

    def review(self, time: Value, new_time: Value, error: Value, lanes: Value, is_watched: Value | None) -> Value:
        """Returns the attempt's error. Where the estimate has missed something, it is such that the step is halved."""
        step, halving = new_time - time, 2.0**self.method.error_order
        if self._features and is_watched is not None:
            error = self._features.has_passed_one(time, new_time, is_watched & (error <= 1)).where(halving, error)
        error = self.positivity.review(new_time, step, lanes & (error <= 1)).where(halving, error)
        self.tolerance.reconsider(self.method, step, lanes & (error > 1))
        return error
