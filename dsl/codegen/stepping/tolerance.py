"""How large an error each state may have: `rtol` times its magnitude, plus a floor.

A given `atol` is the floor of every state. By default, each state has its own, which is set before each step:

- A state that starts from 0 rises as a high power of the time, which no step follows in relative terms. So it has the
  run's floor until it is *resolved*: until a step gets it right to `rtol`, or it is large, or it jumps.
- A resolved state that can regrow or is magnified has no floor. Any other has none for as long as it changes slowly,
  and one far below its own peak while it washes out fast.
- No floor lies below the rounding errors of the rate, or of the time.

Sensitivities have the run's floor. They follow the same modes as their states, and so the same steps suit them.
"""

import math
from collections.abc import Callable

from dsl.codegen.abi import Option
from dsl.codegen.routines import Routines
from dsl.codegen.stepping.norms import EPSILON, TINY, largest
from dsl.codegen.stepping.stepper import Stepper
from dsl.dynamics.draft import Modes
from dsl.dynamics.run import tolerance_of
from dsl.dynamics.safeguards import Trait
from dsl.ir.indices import Layout
from dsl.native.values import MASK, Buffer, Value

_FLOOR_PER_RTOL = 1e-3  # times a state's scale
_SOON = 0.01  # of the span
_SLOW = 100.0  # e-folds in the span. To follow such a state takes a few hundred steps at most.
_SLOW_RTOL = 100.0  # times `rtol`, for a slow state far below its peak
_NOISE_MARGIN = 4.0
_TIME_ULPS = 64.0
_SUDDEN_STEP, _SUDDEN_RISE = 1e-6, 8.0  # a part of the span, and the factor by which a state rises within it


class Tolerance:
    """Gives every state the same floor. That is all that fixed steps need, for their iterations."""

    def __init__(self, routines: Routines) -> None:
        plan, frame = routines.plan, routines.frame
        assert plan.run is not None
        self.size = Layout(state.value for state in plan.states).size
        self.own_states = self.size // sum(plan.run.widths)
        """The first so many are the model's; the rest are their sensitivities."""
        self.atol = frame.variable()
        """The run's floor. It is NaN for as long as the run has nothing to take its scale from."""
        self._frame = frame

    @property
    def rtol(self) -> Value:
        return self._frame.option(Option.RTOL)

    def __call__(self, item: Value, magnitude: Value) -> Value:
        return self.of_any(magnitude)

    def of_any(self, magnitude: Value) -> Value:
        """Returns the tolerance of a value that is no state."""
        return self._frame.builder.multiply_add(self.rtol, abs(magnitude), self._run_floor)

    def start(self, state: Buffer, slope: Buffer) -> None:
        frame, given = self._frame, self.atol.value
        noise = 16 * EPSILON * largest(frame, self.own_states, slope.__getitem__)

        def magnitude(item: Value) -> Value:
            """A state that starts at 0 counts with what its slope soon adds, or a large neighbour would swamp it."""
            speed = abs(slope[item])
            return state[item].equals(0).where((speed > noise).where(speed * frame.span * _SOON, math.inf), state[item])

        least = largest(frame, self.own_states, magnitude, smallest=True)
        self.atol.set(given.is_nan().where((least < math.inf).where(self._floor_at(least), math.nan), given))

    @property
    def _run_floor(self) -> Value:
        return (self.atol.value > TINY).where(self.atol.value, TINY)

    def _floor_at(self, scale: Value) -> Value:
        return scale * (self.rtol * _FLOOR_PER_RTOL)


class StateTolerance(Tolerance):
    """Gives each state a floor of its own, for adaptive steps."""

    def __init__(self, routines: Routines) -> None:
        super().__init__(routines)
        frame, guards = self._frame, routines.plan.safeguards
        assert guards is not None
        self._routines, self._guards = routines, guards
        self._floors = frame.allocate(self.size, frame.lanes)
        self.peaks, self._resolved, self._noise, self._point = (
            frame.allocate(self.own_states, frame.lanes) for _ in range(4)
        )
        self._rounding = routines.of_program("rounding", guards.program, guards.noise, Modes.HELD)
        self._awaits_some, self.lowest = frame.variable(), frame.variable()
        """Whether a step could resolve a state; and the least magnitude to which one has fallen that always matters."""

    @property
    def memory(self) -> list[tuple[Buffer, int]]:
        """What another kernel needs to go on with the run."""
        return [(self.lowest, 1), (self.peaks, self.own_states), (self._resolved, self.own_states)]

    @property
    def is_default(self) -> Value:
        return self._frame.option(Option.ATOL).is_nan()

    def __call__(self, item: Value, magnitude: Value) -> Value:
        return self._frame.builder.multiply_add(self.rtol, abs(magnitude), self._floors[item])

    def has(self, item: Value, trait: Trait) -> Value:
        if not self._guards.has(trait):
            return self._frame.builder.constant(0, MASK)
        return (self._routines.storage[self._guards.traits][item] & int(trait)).differs(0)

    def is_resolved(self, item: Value) -> Value:
        return self._resolved[item] > 0

    def clear(self) -> None:
        for buffer in (self.peaks, self._resolved):
            self._frame.fill(buffer, self.own_states, 0)
        self.lowest.set(math.inf)

    def start(self, state: Buffer, slope: Buffer) -> None:
        super().start(state, slope)
        self._spread_run_floor()

    def resolve_jumps(self, before: Buffer, state: Buffer, slope: Buffer, lanes: Value) -> None:
        """A state that is given a value is exact, and so is one that leaves 0 with a slope."""

        def resolve(item: Value) -> Value:
            x = state[item]
            has_jumped = lanes & x.differs(before[item]) & x.differs(0)
            leaves_zero = lanes & x.equals(0) & slope[item].differs(0) & ~self.has(item, Trait.IN_BULK)
            self._resolved.write(item, 1, where=has_jumped | leaves_zero)
            return (has_jumped & self._always_matters(item)).where(x, math.inf)

        self._note_lowest(resolve)

    def prepare(self, time: Value, last_step: Value, method: Stepper) -> None:
        """Sets the floors for the next step."""
        frame, builder, state, slope = self._frame, self._frame.builder, method.state, method.slope
        if self._guards.has(Trait.REGROWS | Trait.MAGNIFIED):

            def if_falling(item: Value) -> Value:
                x, change = state[item], slope[item]
                is_falling = ((x > 0) & (change < 0)) | ((x < 0) & (change > 0))
                return (is_falling & self._always_matters(item)).where(x, math.inf)

            self._note_lowest(if_falling)
        with builder.when(self.is_default):
            is_tight = self._set_floors(time, state, slope)
            with builder.when(is_tight.any()):
                frame.copy(state, self._point, self.own_states)
                self._rounding(time, self._point, self._noise)
                with frame.each_apart(self.own_states) as item:
                    noise = (self._noise[item] * (_NOISE_MARGIN * last_step)).at_most(self._run_floor)
                    self._floors.write(item, self._floors[item].at_least(noise), where=is_tight)
        self._publish(state)

    def review(self, method: Stepper, step: Value) -> None:
        """Learns what it can from an attempt, before that is judged."""
        frame, builder, is_open = self._frame, self._frame.builder, self.atol.value.is_nan()
        with builder.when(is_open.any()):
            # A run that starts from nothing takes its scale from the first step that credibly reaches something.
            reached = largest(frame, self.size, method.trial.__getitem__)
            is_credible = largest(frame, self.size, lambda item: method.error(item, step)) < 0.1 * reached
            is_found = is_open & is_credible & (reached < math.inf)
            self.atol.set(self._floor_at(reached), where=is_found)
            self._spread_run_floor(is_found)
        with builder.when(self.is_default & (self._awaits_some.value > 0).any()), frame.each(self.own_states) as item:
            is_right = abs(method.error(item, step)) + TINY < self.rtol * abs(method.trial[item])
            self._resolved.write(item, 1, where=is_right & ~self.has(item, Trait.IN_BULK))

    def reconsider(self, method: Stepper, step: Value, rejected: Value) -> None:
        """A tiny state that a source suddenly feeds starts again as if from 0. Its own slope does not explain that."""
        frame, lanes = self._frame, rejected & (step <= _SUDDEN_STEP * self._frame.span)
        with frame.builder.when(self.is_default & lanes.any()), frame.each(self.own_states) as item:
            old, new = abs(method.state[item]), abs(method.trial[item])
            is_fed = (new > _SUDDEN_RISE * old) & (abs(method.slope[item]) * step <= old)
            self._resolved.write(item, 0, where=lanes & is_fed)

    def _set_floors(self, time: Value, state: Buffer, slope: Buffer) -> Value:
        """Returns the lanes in which some tolerance is far below the run's floor."""
        frame, run_floor = self._frame, self._run_floor
        # A run that seeks its equilibrium goes on for many spans.
        span = frame.span.at_least(time - frame.option(Option.START))
        blur = _TIME_ULPS * EPSILON * abs(time)

        def set_floor(item: Value) -> list[Value]:
            size, speed = abs(state[item]), abs(slope[item])
            is_resolved = (self.is_resolved(item) | (size * self.rtol >= run_floor)) & (size + speed > 0)
            peak = self.peaks[item] = is_resolved.where(self.peaks[item].at_least(size), self.peaks[item])
            self._resolved[item] = is_resolved.to_real()
            coarse = (is_resolved | (peak > 0)).where(self._floor_at(peak).at_most(run_floor), run_floor)
            is_slow = (speed * span <= _SLOW * size) & (size > 0)
            floor = is_slow.where(coarse.at_most(_SLOW_RTOL * self.rtol * size), coarse)
            floor = (is_resolved & self._always_matters(item)).where(0, floor)
            floor = self._floors[item] = floor.at_least((speed * blur).at_most(run_floor)).at_least(TINY)
            is_tight = frame.builder.multiply_add(self.rtol, size, floor) < 0.1 * run_floor
            return [is_tight.to_integer(), (~is_resolved & ~self.has(item, Trait.IN_BULK)).to_integer()]

        is_tight, awaits_some = frame.joined(self.own_states, "or", [0, 0], set_floor)
        self._awaits_some.set(awaits_some.to_real())
        return is_tight.differs(0)

    def _always_matters(self, item: Value) -> Value:
        return self.has(item, Trait.REGROWS | Trait.MAGNIFIED)

    def _note_lowest(self, magnitude: Callable[[Value], Value]) -> None:
        self.lowest.set(self.lowest.value.at_most(largest(self._frame, self.own_states, magnitude, smallest=True)))

    def _spread_run_floor(self, lanes: Value | None = None) -> None:
        floor = self._run_floor
        with self._frame.each_apart(self.size) as item:
            self._floors.write(item, floor, lanes)

    def _publish(self, state: Buffer) -> None:
        """Roots and kinks read the tolerances of the states behind them."""
        storage, layout = self._routines.storage, Layout(x.value for x in self._routines.plan.states)
        for array, start in layout.offsets.items():
            if (held := storage.get(tolerance_of(array))) is not None:
                with self._frame.each_apart(array.size) as item:
                    held[item] = self(item + start, state[item + start])
