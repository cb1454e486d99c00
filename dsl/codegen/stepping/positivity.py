"""Keeps a state from passing 0 where the model does not take it there (Shampine, Thompson, Kierzenka and Byrne, 2005).

When a step takes a state below 0, the rates are evaluated with that state at 0. If it would not fall from there, its
overshoot is an error like any other: the step is shortened until that is within the tolerance, and then cut off.
"""

from dsl.codegen.routines import Routine, Routines
from dsl.codegen.stepping.norms import holds_for_any
from dsl.codegen.stepping.stepper import Stepper
from dsl.codegen.stepping.tolerance import Tolerance
from dsl.native.values import Buffer, Value

_RIPPLE = 30.0  # tolerances: the values inside a step are of a lower order than those at its ends
_INSIGNIFICANT = 10.0  # times a value's estimated error


class Positivity:
    def __init__(self, routines: Routines, method: Stepper, tolerance: Tolerance, rates: Routine) -> None:
        self._frame = frame = routines.frame
        self._method, self._tolerance, self._size = method, tolerance, tolerance.own_states
        self._rates = routines.out_of_line(rates)
        self._point, self._slope = (frame.allocate(method.size, frame.lanes) for _ in range(2))
        self._is_cut = frame.builder.local(lanes=frame.lanes)

    def review(self, new_time: Value, step: Value, lanes: Value) -> Value:
        """Cuts off the attempt's overshoots in some lanes. Returns the lanes in which they are too large for that."""
        frame, builder, method = self._frame, self._frame.builder, self._method

        def crosses(item: Value) -> Value:
            return (method.state[item] >= 0) & (method.trial[item] < 0)

        self._is_cut.set(0)
        lanes &= holds_for_any(frame, self._size, crosses)
        overshoots = builder.variable(lanes)
        with builder.when(lanes.any()):
            frame.copy(method.trial, self._point, method.size)
            with frame.each_apart(self._size) as item:
                self._point.write(item, 0, where=crosses(item))
            self._rates(new_time, self._point, self._slope)
            # A state that truly turns negative can take others with it.
            is_true = holds_for_any(frame, self._size, lambda item: crosses(item) & (self._slope[item] < 0))

            def cut(item: Value) -> list[Value]:
                old, depth = method.state[item], -method.trial[item]
                is_spurious = lanes & crosses(item) & (self._slope[item] >= 0)
                is_small = depth <= self._tolerance(item, old)
                is_noise = ~is_true | (depth <= _INSIGNIFICANT * abs(method.error(item, step)))
                method.trial.write(item, 0, where=(is_cut := is_spurious & is_small & is_noise))
                return [is_cut.to_integer(), (is_spurious & ~is_small).to_integer()]

            is_cut, is_deep = frame.joined(self._size, "or", [0, 0], cut)
            self._is_cut.set(is_cut.to_real())
            overshoots.set(is_deep.differs(0) & ~is_true)
        return overshoots.value

    def renew_slope(self, time: Value, accepted: Value) -> None:
        """After a step that was cut, its last slope and its polynomial do not fit the new states."""
        frame, method, lanes = self._frame, self._method, accepted & (self._is_cut.value > 0)
        with frame.builder.when(lanes.any()):
            frame.copy(method.state, self._point, method.size)
            self._rates(time, self._point, self._slope)
            frame.copy(self._slope, method.slope, method.size, where=lanes)
            method.forget(lanes)

    def cut_inside(self, states: Buffer) -> None:
        """Takes the ripples below 0 out of the values inside a step whose ends are not negative."""
        frame, method = self._frame, self._method
        has_negative = holds_for_any(frame, self._size, lambda item: states[item] < 0)
        with frame.builder.when(has_negative.any()), frame.each_apart(self._size) as item:
            old, new, x = method.state[item], method.trial[item], states[item]
            is_ripple = (x < 0) & (-x <= _RIPPLE * self._tolerance(item, old.at_least(new)))
            states.write(item, 0, where=is_ripple & (old >= 0) & (new >= 0))
