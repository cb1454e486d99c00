"""This module rejects a step that has passed a narrow feature of the rates, as `narrow_features` has found them.

A step may come as near to a feature as it likes, for its last stage then sees that. It may not be much nearer in
between than at both of its ends, nor end on the far side.
"""

from functools import reduce

from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import EPSILON, holds_for_any, larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.time_loop.bernstein import KINKED, NODES, bernstein_hull
from dsl.dynamics.error_control.narrow_features import Features
from dsl.dynamics.program_builder import Modes
from dsl.native.builder import LoopHint
from dsl.native.values import Value

_WIDTH = 4.0  # within this of 0, a coordinate is on its feature
_FINEST = 16 * EPSILON  # of the time: a feature that is narrower is a jump
_SEPARATE_KINKS = 1e-5  # of the span


class FeatureCheck:
    """A FeatureCheck samples each feature's coordinate inside an attempt."""

    def __init__(self, routines: Routines, features: Features, stepper: Stepper) -> None:
        self._frame = frame = routines.frame
        self._stepper, self._count = stepper, features.coordinates.size
        self._poles, self._first_kink = features.poles, features.kinks.start
        self._first_in_cells = features.cell_kinks.start
        self._form = LoopHint.VECTORS if self._count > UNROLLED_ITEMS else LoopHint.SCALAR
        self._coordinates = routines.of_program("features", features.program, [features.coordinates], Modes.LOCKED)
        self._samples = frame.allocate(self._count * len(NODES), frame.lanes)
        self._states = frame.allocate(stepper.size, frame.lanes)
        self.cost = len(NODES) * (self._coordinates.cost + 10 * len(self._coordinates.reads))

    def watch(self, time: Value, lanes: Value) -> Value:
        """Returns the lanes whose step starts away from some feature. On one, the error estimate is guide enough."""
        self._frame.copy(self._stepper.state, self._states, self._coordinates.reads.stop)
        self._coordinates(time, self._states, self._samples)
        self._watched = lanes & holds_for_any(self._frame, self._count, lambda item: abs(self._samples[item]) > _WIDTH)
        return self._watched

    @property
    def nearest_pole(self) -> Value:
        """Emits how many tolerances the nearest pole lies from the start of the step, once `watch` has looked."""
        poles = self._samples.after(self._poles.start)
        return largest(self._frame, len(self._poles), poles.__getitem__, smallest=True, form=self._form)

    def has_passed_one(self, time: Value, new_time: Value, lanes: Value) -> Value:
        """Returns those of some watched lanes whose attempt has stepped over a feature."""
        builder, step = self._frame.builder, new_time - time
        lanes &= self._watched & (step > _FINEST * larger(time, new_time))
        has_passed = builder.variable(lanes)
        with builder.when(lanes.any()):
            fractions = builder.table(NODES.tolist())
            with builder.loop(1, len(NODES)) as node:
                self._stepper.interpolate(fractions[node], step, self._states, self._coordinates.reads)
                samples = self._samples.from_item(node * self._count)
                self._coordinates(time + fractions[node] * step, self._states, samples)
            has_passed.set(lanes & self._judge(step))
        return has_passed.value

    def _judge(self, step: Value) -> Value:
        """Emits the verdict from the samples.

        One kink may be crossed, as the slopes then differ. Two may undo each other, unless they are in two cells.
        """
        frame, count = self._frame, self._count

        def verdicts(item: Value) -> list[Value]:
            values = [self._samples[item + node * count] for node in range(len(NODES))]
            hull, doubt = bernstein_hull([x * (values[0] < 0).where(-1, 1) for x in values])
            start, end, nearest = hull[0], hull[-1], reduce(Value.at_most, hull)
            ends = start.at_most(end).at_least(-_WIDTH)
            is_passed = (start > _WIDTH) & (nearest - KINKED * doubt < ends.at_most(ends / 2) - _WIDTH)
            is_kink = is_passed & (item >= self._first_kink)
            crossed = (is_kink & (item < self._first_in_cells)).to_integer()
            # The last two tell how far apart the crossed kinks are numbered.
            flags = (is_passed & ~is_kink, is_kink & (end >= _WIDTH))
            return [*(flag.to_integer() for flag in flags), crossed * (item + 1), crossed * (count - item)]

        smooth, there_and_back, last, from_first = frame.reduce(count, "max", [0] * 4, verdicts, self._form)
        are_two = (there_and_back > 0) | (last + from_first > count + 1)
        return (smooth > 0) | (are_two & (step > _SEPARATE_KINKS * frame.span))
