"""This module detects stiffness: that an explicit method's steps are held back by a fast decay, and not by accuracy."""

from collections.abc import Callable

from dsl.codegen.abi import Option
from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.integrators.stepper import ExplicitStepper
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.native.maths import rough_exp2, rough_log2
from dsl.native.values import Value

_STAGES_BETWEEN_LOOKS = 96
_VERDICTS_NEEDED = 3
_STRETCH = 5000  # steps
_STEPS_OF_MOTION = 4  # a state counts with what so many would add, or its passing 0 would look like a fast rate


class StiffnessDetector:
    """A StiffnessDetector tests a run for stiffness every few steps, and ends it as `STIFF` after several positive
    tests.
    """

    def __init__(self, frame: Frame, stepper: ExplicitStepper, tolerance: Tolerance) -> None:
        self._frame = frame
        self._stepper = stepper
        self._tolerance = tolerance
        self._verdicts, self._next_look = frame.variable(), frame.variable()
        self._marked_steps, self._marked_remaining = frame.variable(), frame.variable()
        self._interval = _STAGES_BETWEEN_LOOKS // stepper.evaluations

    def start(self) -> None:
        """Emits the start of a run, with no verdicts so far."""
        self._verdicts.set(0)
        self._marked_steps.set(0)
        self._marked_remaining.set(self._frame.span)
        self._next_look.set(self._interval)

    def gives_up(self, new_time: Value, remaining: Value, step: Value, steps: Value, accepted: Value) -> Value:
        """Returns the lanes that are stiff, and have more steps ahead than an implicit method would be worth."""
        frame, tolerance, stepper = self._frame, self._tolerance, self._stepper
        looks = accepted & (steps >= self._next_look.value)
        with frame.builder.when(looks.any()):

            def norm(vector: Callable[[Value], Value]) -> Value:
                def term(item: Value) -> Value:
                    magnitude = larger(
                        stepper.trial[item], _STEPS_OF_MOTION * (stepper.trial[item] - stepper.state[item])
                    )
                    return vector(item) / tolerance(item, magnitude)

                return largest(frame, tolerance.own_states, term)

            accurate = rough_exp2(rough_log2(tolerance.rtol) / stepper.error_order)
            is_stiff = stepper.time_constants(new_time, step, norm) > stepper.stiff_step(accurate)
            patience = frame.option(Option.PATIENCE)
            is_long = remaining > patience * step
            verdicts = self._verdicts.value + (is_stiff & is_long).where(1, -1)
            self._verdicts.set(verdicts.at_least(0), where=looks)
            self._verdicts.set(_VERDICTS_NEEDED, where=is_long & self._cannot_finish(remaining, steps, looks))
            self._next_look.set(steps + self._interval, where=looks)
        return self._verdicts.value >= _VERDICTS_NEEDED

    def _cannot_finish(self, remaining: Value, steps: Value, lanes: Value) -> Value:
        """Returns the lanes whose progress is too slow for `max_steps`.

        A decay that is far from linear can hide its rate. The pace of a long stretch of steps then tells of it.
        """
        taken, covered = steps - self._marked_steps.value, self._marked_remaining.value - remaining
        lanes &= taken >= _STRETCH
        self._marked_steps.set(steps, where=lanes)
        self._marked_remaining.set(remaining, where=lanes)
        return lanes & (covered > 0) & (remaining * taken > covered * (self._frame.option(Option.MAX_STEPS) - steps))
