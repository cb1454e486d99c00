"""Chooses each lane's steps, and judges them."""

import math
from collections.abc import Callable
from typing import Protocol

from dsl.codegen.abi import Option, Outcome
from dsl.codegen.frame import Frame
from dsl.codegen.runge_kutta import RungeKutta
from dsl.native.maths import rough_exp2, rough_log2
from dsl.native.values import Buffer, Value

_EPSILON = 2.0**-52
_TINY = 1e-300
_ATOL_PER_RTOL = 1e-3  # times the smallest initial magnitude

# The proportional-integral controller of Hairer and Wanner's DOPRI5.
_SAFETY, _MEMORY = 0.9, 0.04
_MOST_SHRINKING, _MOST_GROWTH = 0.2, 10.0
_ERROR_RANGE = (1e-4, 1e10)

# No error estimate sees a forcing that starts and ends inside one step. This bounds how wide that can be.
_FEWEST_STEPS_WITH_FORCING = 100


class StepControl(Protocol):
    carried: list[Buffer]
    """Its variables, which a pause must keep."""

    @property
    def atol(self) -> Value: ...

    def start(self, time: Value) -> None: ...

    def propose(self, time: Value, steps: Value) -> Value:
        """Where the next step should end."""

    def judge(self, time: Value, step: Value, steps: Value) -> tuple[Value, Value]:
        """Which lanes accept the step that was attempted, and each lane's `Outcome` after it."""


def _largest(frame: Frame, items: int, term: Callable[[Value], Value], smallest: bool = False) -> Value:
    """The largest magnitude, or NaN if there is one.

    Magnitudes order as their bits do, and an integer maximum can be vectorised without changing its result.
    """
    builder = frame.builder
    extreme = builder.variable(builder.constant(math.inf if smallest else 0, lanes=frame.lanes).bits())
    with frame.each(items) as item:
        extreme.set(builder.intrinsic("smin" if smallest else "smax", extreme.value, abs(term(item)).bits()))
    return extreme.value.from_bits()


class FixedSteps:
    """Steps end on `start + k·dt`, and the last one is shortened."""

    def __init__(self, frame: Frame, method: RungeKutta) -> None:
        self.carried: list[Buffer] = []
        self._frame = frame
        self._method = method

    @property
    def atol(self) -> Value:
        return self._frame.builder.constant(0)

    def start(self, time: Value) -> None:
        pass

    def propose(self, time: Value, steps: Value) -> Value:
        start, end, dt = (self._frame.ports["options"][x] for x in (Option.START, Option.END, Option.DT))
        planned = start + (steps + 1) * dt
        return (planned < end - 8 * _EPSILON * abs(end).at_least(abs(start))).where(planned, end)

    def judge(self, time: Value, step: Value, steps: Value) -> tuple[Value, Value]:
        is_finite = _largest(self._frame, self._method.size, self._method.trial.__getitem__) < math.inf
        failure = is_finite.where(Outcome.STEP_TOO_SMALL, Outcome.NOT_FINITE)
        accepted = is_finite & (step > 0)
        return accepted, accepted.where(Outcome.RUNNING, failure)


class AdaptiveSteps:
    """Keeps every state's estimated error within `atol + rtol·|state|`.

    The norm is the maximum: a mean would let the quiet states of a large model excuse the busy ones.
    """

    def __init__(self, frame: Frame, method: RungeKutta, own_states: int, is_forced: bool) -> None:
        """The first `own_states` states are the model's; the rest are their sensitivities."""
        self._frame = frame
        self._method = method
        self._own_states = own_states
        self._is_forced = is_forced
        self._options = frame.ports["options"]
        self.carried = [frame.builder.local(lanes=frame.lanes) for _ in range(4)]
        self._step, self._atol, self._last_log_error, self._growth = self.carried

    @property
    def atol(self) -> Value:
        return self._atol.value

    @property
    def _span(self) -> Value:
        return self._options[Option.END] - self._options[Option.START]

    def _default_atol(self, magnitude: Value) -> Value:
        return magnitude * self._options[Option.RTOL] * _ATOL_PER_RTOL

    def _tolerance(self, magnitude: Value) -> Value:
        atol = self._atol.value
        return self._frame.builder.multiply_add(
            self._options[Option.RTOL], magnitude, (atol > _TINY).where(atol, _TINY)
        )

    def start(self, time: Value) -> None:
        frame, method, given = self._frame, self._method, self._options[Option.ATOL]
        state = method.state
        noise = 16 * _EPSILON * _largest(frame, self._own_states, method.slope.__getitem__)

        def magnitude(item: Value) -> Value:
            """A state that starts at 0 counts with what its slope soon adds, or a large neighbour would swamp it."""
            slope = abs(method.slope[item])
            soon = (slope > noise).where(slope * self._span / _FEWEST_STEPS_WITH_FORCING, math.inf)
            return state[item].equals(0).where(soon, state[item])

        least = _largest(frame, self._own_states, magnitude, smallest=True)
        self._atol.set(given.is_nan().where((least < math.inf).where(self._default_atol(least), math.nan), given))
        # The first step changes the states by about a hundredth.
        size = _largest(frame, method.size, lambda i: state[i] / self._tolerance(abs(state[i])))
        speed = _largest(frame, method.size, lambda i: method.slope[i] / self._tolerance(abs(state[i])))
        guess = 0.01 * (size / speed).at_most(self._span)
        self._step.set(((guess > 0) & (speed > 0)).where(guess.at_least(1e-12 * self._span), 1e-6 * self._span))
        self._last_log_error.set(math.log2(_ERROR_RANGE[0]))
        self._growth.set(_MOST_GROWTH)

    @staticmethod
    def _shortest(time: Value) -> Value:
        return (4 * _EPSILON * abs(time)).at_least(_TINY)

    def propose(self, time: Value, steps: Value) -> Value:
        step, end = self._step.value.at_most(self._options[Option.LONGEST_STEP]), self._options[Option.END]
        if self._is_forced:
            step = step.at_most(self._span / _FEWEST_STEPS_WITH_FORCING)
        step = step.at_least(self._shortest(time))
        return (time + 1.01 * step < end).where(time + step, end)

    def judge(self, time: Value, step: Value, steps: Value) -> tuple[Value, Value]:
        method = self._method
        self._settle_atol(step)

        def scaled_error(item: Value) -> Value:
            new = method.trial[item]
            # `new - new` is NaN for an infinite state, whose tolerance would otherwise excuse anything.
            return method.error(item, step) / self._tolerance(abs(new).at_least(abs(method.state[item]))) + (new - new)

        error = _largest(self._frame, method.size, scaled_error)
        accepted = error <= 1
        is_stuck = ~accepted & (self._step.value <= self._shortest(time))
        self._resize(step, error, accepted)
        exhausted = (steps + 1 >= self._options[Option.MAX_STEPS]).where(Outcome.TOO_MANY_STEPS, Outcome.RUNNING)
        return accepted, is_stuck.where(error.is_nan().where(Outcome.NOT_FINITE, Outcome.STEP_TOO_SMALL), exhausted)

    def _settle_atol(self, step: Value) -> None:
        """A run that starts from nothing takes its scale from the first step that credibly reaches something."""
        frame, method = self._frame, self._method
        is_open = self._atol.value.is_nan()
        with frame.builder.when(is_open.any()):
            reached = _largest(frame, method.size, method.trial.__getitem__)
            is_credible = _largest(frame, method.size, lambda item: method.error(item, step)) < 0.1 * reached
            self._atol.set(self._default_atol(reached), where=is_open & is_credible & (reached < math.inf))

    def _resize(self, step: Value, error: Value, accepted: Value) -> None:
        least, most = _ERROR_RANGE
        log_error = rough_log2((error < most).where(error.at_least(least**2), most))
        exponent = 1 / self._method.tableau.order
        smooth = _MEMORY * self._last_log_error.value - (exponent - 0.75 * _MEMORY) * log_error
        factor = _SAFETY * rough_exp2(accepted.where(smooth, -exponent * log_error))
        self._step.set(step * factor.at_least(_MOST_SHRINKING).at_most(self._growth.value))
        self._last_log_error.set(log_error.at_least(math.log2(least)), where=accepted)
        self._growth.set(accepted.where(_MOST_GROWTH, 1))
