"""Rejects a step that has passed a narrow feature of the rates. `dsl.dynamics.features` finds their coordinates.

A step may come as near to a feature as it likes, for its last stage then sees that. It may not be much nearer in
between than at both of its ends, nor end on the far side.
"""

from functools import reduce

from dsl.codegen.routines import Routines
from dsl.codegen.stepping.hull import KINKED, NODES, bernstein_hull
from dsl.codegen.stepping.norms import EPSILON, holds_for_any, larger, largest
from dsl.codegen.stepping.stepper import Stepper
from dsl.dynamics.draft import Modes
from dsl.dynamics.features import Features
from dsl.native.builder import Form
from dsl.native.values import Value

_WIDTH = 4.0  # within this of 0, a coordinate is on its feature
_FINEST = 16 * EPSILON  # of the time: a feature that is narrower is a jump
_SEPARATE_KINKS = 1e-5  # of the span


class FeatureWatch:
    def __init__(self, routines: Routines, features: Features, method: Stepper) -> None:
        self._frame = frame = routines.frame
        self._method, self._count = method, features.coordinates.size
        self._poles, self._first_kink = features.poles, features.kinks.start
        self._coordinates = routines.of_program("features", features.program, [features.coordinates], Modes.HELD)
        self._samples = frame.allocate(self._count * len(NODES), frame.lanes)
        self._states = frame.allocate(method.size, frame.lanes)
        self.cost = len(NODES) * (self._coordinates.cost + 10 * len(self._coordinates.reads))

    def is_away(self, time: Value, lanes: Value) -> Value:
        """Returns the lanes whose step starts away from some feature. On one, the error estimate is guide enough."""
        self._frame.copy(self._method.state, self._states, self._coordinates.reads.stop)
        self._coordinates(time, self._states, self._samples)
        return lanes & holds_for_any(self._frame, self._count, lambda item: abs(self._samples[item]) > _WIDTH)

    @property
    def nearest_pole(self) -> Value:
        """How many tolerances it lies from the start of the step, once `is_away` has looked."""
        poles = self._samples.after(self._poles.start)
        return largest(self._frame, len(self._poles), poles.__getitem__, smallest=True, form=Form.SCALAR)

    def has_passed_one(self, time: Value, new_time: Value, lanes: Value) -> Value:
        """Looks into the attempt, in those lanes that `is_away` has given."""
        builder, step = self._frame.builder, new_time - time
        lanes &= step > _FINEST * larger(time, new_time)
        has_passed = builder.variable(lanes)
        with builder.when(lanes.any()):
            fractions = builder.table(NODES.tolist())
            with builder.loop(1, len(NODES)) as node:
                self._method.interpolate(fractions[node], step, self._states, self._coordinates.reads)
                samples = self._samples.from_item(node * self._count)
                self._coordinates(time + fractions[node] * step, self._states, samples)
            has_passed.set(lanes & self._judge(step))
        return has_passed.value

    def _judge(self, step: Value) -> Value:
        """One kink may be crossed, as the slopes then differ. Two may undo each other."""
        frame, builder = self._frame, self._frame.builder
        smooth, kinks = (builder.variable(builder.constant(0, lanes=frame.lanes)) for _ in range(2))
        with builder.loop(0, self._count) as item:
            values = [self._samples[item + node * self._count] for node in range(len(NODES))]
            hull, doubt = bernstein_hull([x * (values[0] < 0).where(-1, 1) for x in values])
            start, end, nearest = hull[0], hull[-1], reduce(Value.at_most, hull)
            ends = start.at_most(end).at_least(-_WIDTH)
            is_passed = (start > _WIDTH) & (nearest - KINKED * doubt < ends.at_most(ends / 2) - _WIDTH)
            is_kink = item >= self._first_kink
            smooth.set(1, where=is_passed & ~is_kink)
            kinks.set(kinks.value + (end < _WIDTH).where(1, 2), where=is_passed & is_kink)
        return (smooth.value > 0) | ((kinks.value > 1) & (step > _SEPARATE_KINKS * frame.span))
