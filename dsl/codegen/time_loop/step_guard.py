"""This part checks adaptive steps for the failures that the local error estimate does not show."""

from dsl.codegen.abi import Control, RunStatus
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.tolerance import StateTolerance
from dsl.codegen.time_loop.feature_check import FeatureCheck
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress, StepLimits
from dsl.codegen.time_loop.positivity import Positivity
from dsl.codegen.time_loop.underflow import UnderflowGuard
from dsl.native.values import Value


class StepGuard(LoopPart):
    """A StepGuard updates each state's tolerance, and checks a step for underflow, narrow features and positivity.

    These are one part because they share their loops over the states, which keeps a kernel quick to compile.
    """

    def __init__(
        self,
        routines: Routines,
        progress: RunProgress,
        stepper: Stepper,
        tolerance: StateTolerance,
        rates: Routine,
        underflow: UnderflowGuard | None,
    ) -> None:
        self._frame, self._progress, self._stepper, self._tolerance = routines.frame, progress, stepper, tolerance
        self.underflow, self.positivity = underflow, Positivity(routines, stepper, tolerance, rates)
        features = tolerance.safeguards.features
        self._features = FeatureCheck(routines, features, stepper) if features else None
        self._size = tolerance.own_states
        self._state, self._slope = stepper.state, stepper.slope
        self._before_stop = self._frame.allocate(self._size, self._frame.lanes)
        self.cost = 30 * self._size + (self._features.cost if self._features else 0)
        self.handover = [*tolerance.memory, *(underflow.memory if underflow else ())]

    def start(self) -> None:
        self._tolerance.reset()
        with self._frame.cold_loop(self._size) as item:
            self._before_stop[item] = 0
            for part in (self._tolerance, self.positivity, self.underflow):
                if part:
                    part.clear(item)

    def before_stop(self, lanes: Value, is_first: Value) -> None:
        # The initial values count as jumps from 0, except where another kernel has begun the run.
        with self._frame.builder.when(~is_first | self._frame.ports["control"][Control.HANDED_OVER].differs(0)):
            self._frame.copy(self._stepper.state, self._before_stop, self._size)

    def after_stop(self, lanes: Value, is_first: Value) -> None:
        state, slope = (self._stepper.in_memory(x, self._size) for x in (self._stepper.state, self._stepper.slope))
        with self._frame.cold_loop(self._size) as item:
            self._tolerance.resolve_jump(item, self._before_stop[item], state[item], slope[item], lanes)
            if self.underflow:
                self.underflow.note_jump(item, self._before_stop[item], state[item], lanes)

    def limit(self, limits: StepLimits) -> None:
        builder, stepper, tolerance, progress = self._frame.builder, self._stepper, self._tolerance, self._progress
        tolerance.note_lowest(stepper.state, stepper.slope)
        with builder.when(tolerance.is_default):
            self._state, self._slope = (stepper.in_memory(x, self._size) for x in (stepper.state, stepper.slope))
            tolerance.set_floors(progress.time.value, progress.last_step.value, self._state, self._slope)
            if self.underflow:
                fails = self.underflow.prepare(self._state, self._slope, progress.culprit, progress.is_running)
                progress.conclude(RunStatus.UNDERFLOW, fails)
        tolerance.publish(stepper.state)

    def looks_inside(self, attempt: Attempt) -> Value | None:
        return self._features.watch(attempt.time, attempt.accepted) if self._features else None

    def review(self, attempt: Attempt) -> None:
        """Checks an attempt for what its error estimate has missed, and if it finds any, has the step halved."""
        tolerance, stepper, time, new_time = self._tolerance, self._stepper, attempt.time, attempt.new_time
        halving = 2.0**stepper.error_order
        attempt.error = tolerance.at_singularity(stepper, time, attempt.length, attempt.error)
        tolerance.learn(stepper, attempt.length, self._state, self._slope, attempt.lanes & (attempt.error > 1))
        if self._features:
            if tolerance.has_poles:
                tolerance.keep_clear_of(self._features.nearest_pole)
            has_passed = self._features.has_passed_one(time, new_time, attempt.error <= 1)
            attempt.error = has_passed.where(halving, attempt.error)
        attempt.error = self.positivity.review(new_time, attempt.accepted).where(halving, attempt.error)

    def commit(self, attempt: Attempt) -> None:
        self.positivity.renew_slope(attempt.reached, attempt.accepted)
