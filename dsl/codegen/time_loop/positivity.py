"""This module keeps a state from passing 0 where the model does not take it there (Shampine, Thompson, Kierzenka and
Byrne, 2005).

When a step takes a state below 0, the rates are evaluated with that state at 0. If it would not fall from there, its
overshoot is an error like any other: the step is shortened until that is within the tolerance, and then cut off.
A state that has once truly turned negative, as a velocity does, is left alone from then on.
"""

import math
from functools import partial

from dsl.codegen.emit.norms import holds_for_any
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.integrators.tolerance import StateTolerance
from dsl.native.builder import LoopHint
from dsl.native.values import Buffer, Value

_RIPPLE = 30.0  # tolerances: the values inside a step are of a lower order than those at its ends


class Positivity:
    """A Positivity rejects or cuts off the spurious negative values of a step and of its dense output."""

    def __init__(self, routines: Routines, stepper: Stepper, tolerance: StateTolerance, rates: Routine) -> None:
        self._frame = frame = routines.frame
        self._stepper, self._tolerance, self._size = stepper, tolerance, tolerance.own_states
        self._rates = routines.out_of_line(rates)
        self._point, self._slope = (frame.allocate(stepper.size, frame.lanes) for _ in range(2))
        self._least = frame.allocate(self._size, frame.lanes)
        """The lower bound of each state: 0, or minus infinity once the model is known to take it below 0."""
        self._is_cut = frame.builder.local(lanes=frame.lanes)

    def clear(self, item: Value) -> None:
        """Emits the start of a run for one state, which is taken not to be negative."""
        self._least[item] = 0

    def review(self, new_time: Value, lanes: Value) -> Value:
        """Cuts off the attempt's overshoots in some lanes. Returns the lanes in which they are too large for that."""
        frame, builder, stepper = self._frame, self._frame.builder, self._stepper

        def crosses(old: Buffer, new: Buffer, item: Value) -> Value:
            return (old[item] >= 0) & (new[item] < self._least[item])

        self._is_cut.set(0)
        lanes &= holds_for_any(frame, self._size, partial(crosses, stepper.state, stepper.trial))
        overshoots = builder.variable(lanes)
        with builder.when(lanes.any()):
            old, new = stepper.in_memory(stepper.state, self._size), stepper.in_memory(stepper.trial, stepper.size)
            with frame.cold_loop(stepper.size) as item:
                self._point[item] = new[item]
            with frame.cold_loop(self._size) as item:
                self._point.write(item, 0, where=crosses(old, new, item))
            self._rates(new_time, self._point, self._slope)
            # A state that truly turns negative can take others with it.
            is_true = holds_for_any(
                frame, self._size, lambda item: crosses(old, new, item) & (self._slope[item] < 0), LoopHint.SCALAR
            )
            overshoots.set(lanes & ~lanes)
            with frame.cold_loop(self._size) as item:
                is_crossing, is_spurious = lanes & crosses(old, new, item), self._slope[item] >= 0
                is_small = -new[item] <= self._tolerance(item, old[item])
                is_cut = is_crossing & is_spurious & is_small & (~is_true | (old[item] > 0))
                new.write(item, 0, where=is_cut)
                self._is_cut.set(1, where=is_cut)
                self._least.write(item, -math.inf, where=is_crossing & ~is_spurious & ~is_small)
                overshoots.set(overshoots.value | (is_crossing & is_spurious & ~is_small & ~is_true))
            frame.copy(new, stepper.trial, self._size)
        return overshoots.value

    def renew_slope(self, time: Value, accepted: Value) -> None:
        """Evaluates the rates again after a step that was cut, whose last slope does not fit the new states."""
        frame, stepper, lanes = self._frame, self._stepper, accepted & (self._is_cut.value > 0)
        with frame.builder.when(lanes.any()):
            self._rates(time, stepper.in_memory(stepper.state, stepper.size), self._slope)
            frame.copy(self._slope, stepper.slope, stepper.size, where=lanes)
            stepper.forget(lanes)

    def cut_inside(self, states: Buffer) -> None:
        """Clips the dense output at 0 inside a step whose ends are not negative."""
        frame, stepper = self._frame, self._stepper
        with frame.builder.when(holds_for_any(frame, self._size, lambda item: states[item] < self._least[item]).any()):
            old, new, inside = (stepper.in_memory(x, self._size) for x in (stepper.state, stepper.trial, states))
            with frame.cold_loop(self._size) as item:
                depth, has_no_sign = -inside[item], (old[item] >= 0) & (new[item] >= 0) & self._least[item].equals(0)
                is_ripple = (depth > 0) & (depth <= _RIPPLE * self._tolerance(item, old[item].at_least(new[item])))
                inside.write(item, 0, where=is_ripple & has_no_sign)
            frame.copy(inside, states, self._size)
