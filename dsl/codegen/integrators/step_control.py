"""This module emits step size control: it chooses each lane's steps, and judges them."""

import math
from abc import ABC, abstractmethod

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.norms import EPSILON, TINY, largest, largest_ratio
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.native.maths import rough_exp2, rough_log2
from dsl.native.values import Value

UNSOLVED = 30.0
"""The error that stands for a step whose equations were not solved. It about halves the next one."""

# The proportional-integral controller of Hairer and Wanner's DOPRI5.
SAFETY, _MEMORY = 0.9, 0.04
_MOST_SHRINKING = 0.2
ERROR_RANGE = (1e-4, 1e10)
_NOT_WORTH_A_CHANGE = (0.95, 1.6)  # of the step, where a change costs a factorisation

# A few samples of a long step could all miss a forcing that comes and goes. This bounds how wide that can be.
_FEWEST_STEPS_WITH_FORCING = 100


class StepControl(ABC):
    """A StepControl proposes where each step ends, measures its error, and prepares the next."""

    accuracy: float
    """The accuracy, in tolerances, to which a step that reads its own history is iterated."""

    def __init__(self, routines: Routines, stepper: Stepper, tolerance: Tolerance) -> None:
        self._frame = routines.frame
        self._stepper = stepper
        self._tolerance = tolerance

    @property
    def longest(self) -> Value:
        """Returns the longest adaptive step within the time span, or NaN if there is no bound."""
        return self._frame.option(Option.LONGEST_STEP)

    @abstractmethod
    def start(self) -> None:
        """Emits the choice of the first step."""

    @abstractmethod
    def propose(self, time: Value, stop: Value, longest: Value) -> Value:
        """Emits where the next step should end: not after `stop`, but for rounding."""

    @abstractmethod
    def error(self, step: Value) -> Value:
        """Emits the attempt's error in tolerances, which is NaN if the attempt is not finite."""

    @abstractmethod
    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        """Prepares the next step in some lanes, of which those with an error up to 1 have `reached` a new time.

        Returns their `RunStatus`.
        """


class FixedSteps(StepControl):
    """A FixedSteps ends its steps on `start + k·dt`. A stop splits one, and the last one is shortened."""

    accuracy = 1e-4

    def __init__(self, routines: Routines, stepper: Stepper, tolerance: Tolerance) -> None:
        super().__init__(routines, stepper, tolerance)
        self._whole_steps, self._splits = self._frame.variable(), self._frame.variable()

    def start(self) -> None:
        self._whole_steps.set(0)
        self._splits.set(0)

    @property
    def _planned(self) -> Value:
        start, end, dt, resolution = map(self._frame.option, (Option.START, Option.END, Option.DT, Option.RESOLUTION))
        planned = start + (self._whole_steps.value + 1) * dt
        return (planned < end - resolution).where(planned, end)

    def propose(self, time: Value, stop: Value, longest: Value) -> Value:
        planned = self._planned
        return (stop < planned - self._frame.option(Option.RESOLUTION)).where(stop, planned)

    def error(self, step: Value) -> Value:
        return self._stepper.is_finite().where(0, math.nan)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        is_whole = reached >= self._planned - self._frame.option(Option.RESOLUTION)
        self._whole_steps.set(self._whole_steps.value + 1, where=lanes & is_whole)
        self._splits.set(self._splits.value + 1, where=lanes & ~is_whole)
        is_exhausted = self._splits.value >= self._frame.option(Option.MAX_STEPS)
        status = (step > 0).where(
            is_exhausted.where(RunStatus.TOO_MANY_STEPS, RunStatus.RUNNING), RunStatus.STEP_TOO_SMALL
        )
        return (error <= 1).where(status, error.is_nan().where(RunStatus.NOT_FINITE, RunStatus.UNSOLVED))


class AdaptiveSteps(StepControl):
    """An AdaptiveSteps keeps every state's estimated local error within its tolerance."""

    accuracy = 0.05
    _most_growth: float

    def __init__(self, routines: Routines, stepper: Stepper, tolerance: Tolerance) -> None:
        super().__init__(routines, stepper, tolerance)
        self._is_forced = routines.is_forced
        self._step, self._growth = self._frame.variable(), self._frame.variable()

    def start(self) -> None:
        """Chooses a first step that changes the states by about a hundredth."""
        frame, stepper, span = self._frame, self._stepper, self._frame.span
        size = largest(frame, stepper.size, lambda i: stepper.state[i] / self._tolerance(i, stepper.state[i]))
        speed = largest(frame, stepper.size, lambda i: stepper.slope[i] / self._tolerance(i, stepper.state[i]))
        guess = 0.01 * (size / speed).at_most(span)
        self._step.set(((guess > 0) & (speed > 0)).where(guess.at_least(1e-12 * span), 1e-6 * span))
        self._growth.set(self._most_growth)

    @property
    def longest(self) -> Value:
        given = super().longest
        return (self._frame.span / _FEWEST_STEPS_WITH_FORCING).at_most(given) if self._is_forced else given

    @staticmethod
    def _shortest(time: Value) -> Value:
        return (4 * EPSILON * abs(time)).at_least(TINY)

    def propose(self, time: Value, stop: Value, longest: Value) -> Value:
        step = self._wanted(time).at_most(longest).at_least(self._shortest(time))
        return (time + 1.01 * step < stop).where(time + step, stop)

    def error(self, step: Value) -> Value:
        stepper = self._stepper

        def error_and_bound(item: Value) -> tuple[Value, Value]:
            magnitude = abs(stepper.trial[item]).at_least(abs(stepper.state[item]))
            return stepper.error(item, step), self._tolerance(item, magnitude)

        return largest_ratio(self._frame, stepper.size, error_and_bound)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        is_stuck = ~(error <= 1) & (self._step.value <= self._shortest(time))
        self._resize(step, error, lanes)
        self._growth.set((error <= 1).where(self._most_growth, 1), where=lanes)
        is_exhausted = steps + 1 >= self._frame.option(Option.MAX_STEPS)
        status = is_exhausted.where(RunStatus.TOO_MANY_STEPS, RunStatus.RUNNING)
        return is_stuck.where(error.is_nan().where(RunStatus.NOT_FINITE, RunStatus.STEP_TOO_SMALL), status)

    @abstractmethod
    def _wanted(self, time: Value) -> Value:
        """Emits the length of the next step, if nothing else limits it."""

    @abstractmethod
    def _resize(self, step: Value, error: Value, lanes: Value) -> None: ...


class PiControl(AdaptiveSteps):
    """A PiControl is the proportional-integral controller, which sizes a step from the errors of the last two."""

    _most_growth = 10.0

    def __init__(self, routines: Routines, stepper: Stepper, tolerance: Tolerance) -> None:
        super().__init__(routines, stepper, tolerance)
        self._last_log_error = self._frame.variable()

    def start(self) -> None:
        super().start()
        self._last_log_error.set(math.log2(ERROR_RANGE[0]))

    def _wanted(self, time: Value) -> Value:
        return self._step.value

    def _resize(self, step: Value, error: Value, lanes: Value) -> None:
        (least, most), accepted, wanted = ERROR_RANGE, error <= 1, self._step.value
        log_error = rough_log2((error < most).where(error.at_least(least**2), most))
        exponent = 1 / self._stepper.error_order
        fused, safety = self._frame.builder.multiply_add, math.log2(SAFETY)
        remembered = accepted.where(fused(_MEMORY, self._last_log_error.value, safety), safety)
        factor = rough_exp2(fused(accepted.where(0.75 * _MEMORY - exponent, -exponent), log_error, remembered))
        factor = factor.at_least(_MOST_SHRINKING).at_most(self._growth.value)
        if self._stepper.prefers_equal_steps:
            low, high = _NOT_WORTH_A_CHANGE
            factor = (accepted & (factor > low) & (factor < high)).where(1, factor)
        # A step that a stop has cut short says nothing against the one that was wanted.
        self._step.set((accepted & (factor > 1)).where((step * factor).at_least(wanted), step * factor), where=lanes)
        self._last_log_error.set(log_error.at_least(math.log2(least)), where=lanes & accepted)
