"""Chooses each lane's steps, and judges them."""

import math
from abc import ABC, abstractmethod

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.norms import EPSILON, TINY, all_finite, largest, largest_ratio
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.taylor import Taylor
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.native.maths import rough_exp2, rough_log2
from dsl.native.values import Value

UNSOLVED = 30.0
"""The error that stands for a step whose equations were not solved. It about halves the next one."""

# The proportional-integral controller of Hairer and Wanner's DOPRI5.
_SAFETY, _MEMORY = 0.9, 0.04
_MOST_SHRINKING = 0.2
_ERROR_RANGE = (1e-4, 1e10)
_NOT_WORTH_A_CHANGE = (0.95, 1.6)  # of the step, where a change costs a factorisation
_MOST_REJECTIONS = 8  # in a row: a series that is right needs one or two

# A few samples of a long step could all miss a forcing that comes and goes. This bounds how wide that can be.
_FEWEST_STEPS_WITH_FORCING = 100


class StepControl(ABC):
    accuracy: float
    """To which a step that reads from itself is iterated, in tolerances."""

    def __init__(self, frame: Frame, method: Stepper, tolerance: Tolerance) -> None:
        self._frame = frame
        self._method = method
        self._tolerance = tolerance

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def propose(self, time: Value, stop: Value, is_settling: Value | None) -> Value:
        """Where the next step should end: not after `stop`, but for rounding."""

    @abstractmethod
    def error(self, step: Value) -> Value:
        """Of the attempt, in tolerances; NaN if it is not finite."""

    @abstractmethod
    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        """Prepare the next step in some lanes, of which those with an error up to 1 have `reached` a new time.

        Returns their `RunStatus`.
        """


class FixedSteps(StepControl):
    """Steps end on `start + k·dt`. A stop splits one, and the last one is shortened."""

    accuracy = 1e-4

    def __init__(self, frame: Frame, method: Stepper, tolerance: Tolerance) -> None:
        super().__init__(frame, method, tolerance)
        self._whole_steps, self._splits = frame.variable(), frame.variable()

    def start(self) -> None:
        self._whole_steps.set(0)
        self._splits.set(0)

    @property
    def _planned(self) -> Value:
        start, end, dt, resolution = map(self._frame.option, (Option.START, Option.END, Option.DT, Option.RESOLUTION))
        planned = start + (self._whole_steps.value + 1) * dt
        return (planned < end - resolution).where(planned, end)

    def propose(self, time: Value, stop: Value, is_settling: Value | None) -> Value:
        planned = self._planned
        return (stop < planned - self._frame.option(Option.RESOLUTION)).where(stop, planned)

    def error(self, step: Value) -> Value:
        return self._method.is_finite().where(0, math.nan)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        is_whole = reached >= self._planned - self._frame.option(Option.RESOLUTION)
        self._whole_steps.set(self._whole_steps.value + 1, where=lanes & is_whole)
        self._splits.set(self._splits.value + 1, where=lanes & ~is_whole)
        is_exhausted = self._splits.value >= self._frame.option(Option.MAX_STEPS)
        outcome = (step > 0).where(
            is_exhausted.where(RunStatus.TOO_MANY_STEPS, RunStatus.RUNNING), RunStatus.STEP_TOO_SMALL
        )
        return (error <= 1).where(outcome, error.is_nan().where(RunStatus.NOT_FINITE, RunStatus.UNSOLVED))


class AdaptiveSteps(StepControl):
    """Keeps every state's estimated error within its tolerance."""

    accuracy = 0.05
    _most_growth: float

    def __init__(self, frame: Frame, method: Stepper, tolerance: Tolerance, is_forced: bool) -> None:
        super().__init__(frame, method, tolerance)
        self._is_forced = is_forced
        self._step, self._growth = frame.variable(), frame.variable()

    def start(self) -> None:
        """The first step changes the states by about a hundredth."""
        frame, method, span = self._frame, self._method, self._frame.span
        size = largest(frame, method.size, lambda i: method.state[i] / self._tolerance(i, method.state[i]))
        speed = largest(frame, method.size, lambda i: method.slope[i] / self._tolerance(i, method.state[i]))
        guess = 0.01 * (size / speed).at_most(span)
        self._step.set(((guess > 0) & (speed > 0)).where(guess.at_least(1e-12 * span), 1e-6 * span))
        self._growth.set(self._most_growth)

    @staticmethod
    def _shortest(time: Value) -> Value:
        return (4 * EPSILON * abs(time)).at_least(TINY)

    def propose(self, time: Value, stop: Value, is_settling: Value | None) -> Value:
        step = self._wanted(time).at_most(self._frame.option(Option.LONGEST_STEP))
        if self._is_forced:
            step = step.at_most(self._frame.span / _FEWEST_STEPS_WITH_FORCING)
        if is_settling is not None:
            step = is_settling.where(self._step.value, step)
        step = step.at_least(self._shortest(time))
        return (time + 1.01 * step < stop).where(time + step, stop)

    def error(self, step: Value) -> Value:
        method = self._method

        def error_and_bound(item: Value) -> tuple[Value, Value]:
            magnitude = abs(method.trial[item]).at_least(abs(method.state[item]))
            return method.error(item, step), self._tolerance(item, magnitude)

        return largest_ratio(self._frame, method.size, error_and_bound)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        is_stuck = ~(error <= 1) & (self._step.value <= self._shortest(time))
        self._resize(step, error, lanes)
        self._growth.set((error <= 1).where(self._most_growth, 1), where=lanes)
        is_exhausted = steps + 1 >= self._frame.option(Option.MAX_STEPS)
        outcome = is_exhausted.where(RunStatus.TOO_MANY_STEPS, RunStatus.RUNNING)
        return is_stuck.where(error.is_nan().where(RunStatus.NOT_FINITE, RunStatus.STEP_TOO_SMALL), outcome)

    @abstractmethod
    def _wanted(self, time: Value) -> Value:
        """The next step, if nothing else limits it."""

    @abstractmethod
    def _resize(self, step: Value, error: Value, lanes: Value) -> None: ...


class PredictedSteps(AdaptiveSteps):
    """The errors of the last two steps tell how long the next may be."""

    _most_growth = 10.0

    def __init__(self, frame: Frame, method: Stepper, tolerance: Tolerance, is_forced: bool) -> None:
        super().__init__(frame, method, tolerance, is_forced)
        self._last_log_error = frame.variable()

    def start(self) -> None:
        super().start()
        self._last_log_error.set(math.log2(_ERROR_RANGE[0]))

    def _wanted(self, time: Value) -> Value:
        return self._step.value

    def _resize(self, step: Value, error: Value, lanes: Value) -> None:
        (least, most), accepted, wanted = _ERROR_RANGE, error <= 1, self._step.value
        log_error = rough_log2((error < most).where(error.at_least(least**2), most))
        exponent = 1 / self._method.error_order
        fused, safety = self._frame.builder.multiply_add, math.log2(_SAFETY)
        remembered = accepted.where(fused(_MEMORY, self._last_log_error.value, safety), safety)
        factor = rough_exp2(fused(accepted.where(0.75 * _MEMORY - exponent, -exponent), log_error, remembered))
        factor = factor.at_least(_MOST_SHRINKING).at_most(self._growth.value)
        if self._method.prefers_equal_steps:
            low, high = _NOT_WORTH_A_CHANGE
            factor = (accepted & (factor > low) & (factor < high)).where(1, factor)
        # A step that a stop has cut short says nothing against the one that was wanted.
        self._step.set((accepted & (factor > 1)).where((step * factor).at_least(wanted), step * factor), where=lanes)
        self._last_log_error.set(log_error.at_least(math.log2(least)), where=lanes & accepted)


class SeriesSteps(AdaptiveSteps):
    """A series tells how long its step may be before that is taken: its last terms must be within the tolerance.

    The step before is its unit of time, which keeps the terms in range. That is a bound only after a rejection.
    """

    _most_growth = 1e12

    def __init__(self, frame: Frame, method: Taylor, tolerance: Tolerance, is_forced: bool) -> None:
        super().__init__(frame, method, tolerance, is_forced)
        self._series = method
        self._rejections = frame.variable()

    def start(self) -> None:
        super().start()
        self._rejections.set(0)

    def _wanted(self, time: Value) -> Value:
        series, builder = self._series, self._frame.builder
        unit, growth = self._step.value.at_least(self._shortest(time)), self._growth.value
        series.expand(time, unit)
        orders = (series.order - 1, series.order)  # two, as an odd or even function lacks every other term
        ratios = {order: builder.variable(builder.constant(0, lanes=unit.lanes)) for order in orders}
        with self._frame.each(series.size) as item:
            # A state that leaves 0 may have no floor. Its first term then gives it a scale.
            state = series.state[item]
            weight = 1 / self._tolerance(item, state.equals(0).where(series.term(item, 1), state))
            for order, ratio in ratios.items():
                ratio.set(ratio.value.at_least(abs(series.term(item, order)) * weight))
        first, second = (rough_log2(ratio.value) * (-1 / order) for order, ratio in ratios.items())
        return unit * rough_exp2(first.at_most(second) + math.log2(_SAFETY)).at_most(growth)

    def _resize(self, step: Value, error: Value, lanes: Value) -> None:
        accepted, most = error <= 1, _ERROR_RANGE[1]
        log_error = rough_log2((error < most).where(error.at_least(1), most))
        retreat = rough_exp2(log_error * (-1 / self._series.order) + math.log2(_SAFETY))
        self._step.set(accepted.where(step, step * retreat), where=lanes)
        self._rejections.set(accepted.where(0, self._rejections.value + 1), where=lanes)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        """Rates can have a value where they have no series, as `1 / (1 + 1/x)` has at 0. `auto` then hands over."""
        frame, method = self._frame, self._method
        outcome = frame.builder.variable(super().judge(time, step, reached, error, steps, lanes))
        gives_up = (self._rejections.value >= _MOST_REJECTIONS) & (frame.option(Option.PATIENCE) < math.inf)
        with frame.builder.when(gives_up.any()):
            outcome.set(RunStatus.STIFF, where=gives_up & all_finite(frame, method.slope, method.size))
        return outcome.value
