"""This module emits how large an error each state may have: `rtol` times its magnitude, plus an absolute floor.

A given `atol` is the floor of every state. By default, each state has its own, which is set before each step:

- A state that starts from 0 rises as a high power of the time, which no step follows in relative terms. So it has the
  run's floor until it is *resolved*: until a step gets it right to `rtol`, or it is large, or it jumps.
  In the first case it keeps a looser tolerance while it is tiny, or the steps that it asks for would resolve the next
  state of a chain, and so on to the end.
- A resolved state that can regrow or is magnified has no floor. Any other has none for as long as it changes slowly,
  and one far below its own peak while it washes out fast.
- No floor lies below the rounding errors of the rate, or of the time.

Sensitivities have the run's floor. They follow the same modes as their states, and so the same steps suit them.
"""

import math
from collections.abc import Callable

from dsl.codegen.abi import Option
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import EPSILON, TINY, larger, largest
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.dynamics.error_control.safeguards import Trait
from dsl.dynamics.program_builder import Modes
from dsl.dynamics.run_spec import tolerance_of
from dsl.ir.indices import Layout
from dsl.native.builder import LoopHint
from dsl.native.values import MASK, Buffer, Value

_FLOOR_PER_RTOL = 1e-3  # times a state's scale
_SOON = 0.01  # of the span
_SLOW = 600.0  # e-folds in the span, about the range of numbers. Following them takes some thousand steps at most.
_LOOSE = 100.0  # times `rtol`: for a slow state far below its peak, and for a tiny one that a step has resolved
_NEAR_ATOL = 1e3
_NOISE_MARGIN = 4.0
_LONG_STEP = 1 / 300  # of the span: rounding does not hold such a step back, and is not worth bounding
_TIME_ULPS = 64.0
_POLE_CLEARANCE, _FINEST_RTOL = 1e3, 16 * EPSILON
_SINGULAR = 1e5  # times the run's floor
_SUDDEN_STEP, _SUDDEN_RISE = 1e-6, 8.0  # a part of the span, and the factor by which a state rises within it


class Tolerance:
    """A Tolerance gives every state the same absolute floor.

    That is all that fixed steps need, for their iterations.
    """

    def __init__(self, routines: Routines) -> None:
        plan, frame = routines.plan, routines.frame
        assert plan.run is not None
        self.size = Layout(state.value for state in plan.states).size
        self.own_states = self.size // sum(plan.run.widths)
        """How many states are the model's own. The rest are their sensitivities."""
        self.atol = frame.variable()
        """The run's floor. It is NaN for as long as the run has nothing to take its scale from."""
        self._frame = frame

    @property
    def rtol(self) -> Value:
        """Emits the relative tolerance that the caller has asked for."""
        return self._frame.option(Option.RTOL)

    @property
    def lowest_that_mattered(self) -> Value:
        """Emits the number for `Report.LOWEST`."""
        return self._frame.builder.constant(math.inf)

    @property
    def present_rtol(self) -> Value:
        """Emits the relative tolerance in force, which may be tighter near a pole."""
        return self.rtol

    def __call__(self, item: Value, magnitude: Value) -> Value:
        return self.of_any(magnitude)

    def of_any(self, magnitude: Value) -> Value:
        """Returns the tolerance of a value that is no state."""
        return self._frame.builder.multiply_add(self.rtol, abs(magnitude), self._run_floor)

    def start(self, stepper: Stepper) -> None:
        """Sets the run's floor from the smallest initial state, unless `atol` is given."""
        frame, given, own = self._frame, self.atol.value, self.own_states
        state, slope = stepper.in_memory(stepper.state, own), stepper.in_memory(stepper.slope, own)
        noise = 16 * EPSILON * largest(frame, own, slope.__getitem__, form=LoopHint.SCALAR)

        def magnitude(item: Value) -> Value:
            """A state that starts at 0 counts with what its slope soon adds, or a large neighbour would swamp it."""
            speed = abs(slope[item])
            return state[item].equals(0).where((speed > noise).where(speed * frame.span * _SOON, math.inf), state[item])

        least = largest(frame, own, magnitude, smallest=True, form=LoopHint.SCALAR)
        self.atol.set(given.is_nan().where((least < math.inf).where(self._floor_at(least), math.nan), given))

    @property
    def _run_floor(self) -> Value:
        return (self.atol.value > TINY).where(self.atol.value, TINY)

    def _floor_at(self, scale: Value) -> Value:
        return scale * (self.rtol * _FLOOR_PER_RTOL)


class StateTolerance(Tolerance):
    """A StateTolerance gives each state an absolute floor of its own, for adaptive steps."""

    def __init__(self, routines: Routines) -> None:
        super().__init__(routines)
        frame, guards = self._frame, routines.plan.safeguards
        assert guards is not None
        self._routines, self.safeguards = routines, guards
        self._floors = frame.allocate(self.size, frame.lanes)
        self.peaks, self._resolutions, self._noise = (frame.allocate(self.own_states, frame.lanes) for _ in range(3))
        self._rounding = routines.of_program("rounding", guards.program, guards.noise, Modes.LOCKED)
        self._can_resolve_more = frame.variable()
        self.lowest = frame.variable()
        """The least magnitude to which a state has fallen that can regrow or is magnified."""
        self._trough = frame.variable()
        """As `lowest`, but only where the state is magnified or has ceased to fall. It is kept near a given `atol`."""
        self.has_poles = bool(guards.features and guards.features.poles)
        self._share = frame.variable() if self.has_poles else None
        """The factor by which all tolerances are tightened near a pole of the rates."""
        self.form = LoopHint.VECTORS if self.own_states > UNROLLED_ITEMS else LoopHint.SCALAR
        """The hint for a loop over the states that may run at every step."""

    @property
    def memory(self) -> list[tuple[Buffer, int]]:
        """Lists what another kernel needs to go on with the run."""
        return [(self.lowest, 1), (self._trough, 1), *((x, self.own_states) for x in (self.peaks, self._resolutions))]

    @property
    def present_rtol(self) -> Value:
        return self.rtol * self._share.value if self._share else self.rtol

    @property
    def is_default(self) -> Value:
        """Emits whether the caller has left `atol` open."""
        return self._frame.option(Option.ATOL).is_nan()

    def __call__(self, item: Value, magnitude: Value) -> Value:
        whole = self._frame.builder.multiply_add(self.rtol, abs(magnitude), self._floors[item])
        return whole * self._share.value if self._share else whole

    def has(self, item: Value, trait: Trait) -> Value:
        """Emits whether a state has a trait."""
        marks = (self.safeguards.table & trait) > 0
        if marks.all() or not marks.any():
            return self._frame.builder.constant(bool(marks.any()), MASK)
        return (self._routines.storage[self.safeguards.traits][item] & int(trait)).differs(0)

    def is_resolved(self, item: Value) -> Value:
        """Emits whether a state is resolved, which means that its relative error is being controlled."""
        return self._resolutions[item] > 0

    def reset(self) -> None:
        """Emits the start of a run, for what all states share."""
        self.lowest.set(math.inf)
        self._trough.set(math.inf)
        if self._share:
            self._share.set(1)

    def keep_clear_of(self, pole: Value) -> None:
        """Tightens all tolerances near a pole of the rates, whose distance is given in tolerances, so that no error
        crosses it.
        """
        assert self._share
        wanted = self._share.value * (pole * (1 / _POLE_CLEARANCE))
        self._share.set((wanted < 1).where(wanted.at_least(_FINEST_RTOL / self.rtol), 1).at_most(1))

    def clear(self, item: Value) -> None:
        """Emits the start of a run for one state, which has no peak and is not resolved."""
        self.peaks[item] = self._resolutions[item] = 0

    def start(self, stepper: Stepper) -> None:
        super().start(stepper)
        self._spread_run_floor()

    def resolve_jump(self, item: Value, before: Value, x: Value, slope: Value, lanes: Value) -> None:
        """Marks a state as resolved at a stop if it is given a value, or leaves 0 with a slope."""
        has_jumped = lanes & x.differs(before) & x.differs(0)
        leaves_zero = lanes & x.equals(0) & slope.differs(0) & ~self.has(item, Trait.IN_BULK)
        self._resolutions.write(item, 1, where=has_jumped | leaves_zero)
        matters = has_jumped & self._always_matters(item)
        self.lowest.set(self.lowest.value.at_most(abs(x)), where=matters)
        self._trough.set(self._trough.value.at_most(abs(before)), where=matters & before.differs(0))

    @property
    def lowest_that_mattered(self) -> Value:
        return self.is_default.where(self.lowest.value, self._trough.value)

    def note_lowest(self, state: Buffer, slope: Buffer) -> None:
        """Keeps track of how low the states have fallen that can regrow or are magnified."""

        def is_falling(item: Value) -> Value:
            return ((state[item].bits() ^ slope[item].bits()) < 0) & state[item].differs(0)

        def least(counts: Callable[[Value], Value]) -> Value:
            return largest(self._frame, self.own_states, lambda i: counts(i).where(state[i], math.inf), smallest=True)

        if not self.safeguards.has(Trait.REGROWS | Trait.MAGNIFIED):
            return
        lowest = self.lowest.value.at_most(least(lambda i: is_falling(i) & self._always_matters(i)))
        self.lowest.set(lowest)
        with self._frame.builder.when((is_near := lowest < _NEAR_ATOL * self._frame.option(Option.ATOL)).any()):
            trough = least(lambda i: self.has(i, Trait.MAGNIFIED) | (self.has(i, Trait.REGROWS) & ~is_falling(i)))
            self._trough.set(self._trough.value.at_most(trough.at_least(lowest)), where=is_near)

    def set_floors(self, time: Value, last_step: Value, state: Buffer, slope: Buffer) -> None:
        """Sets each state's absolute floor before a step, unless `atol` is given."""
        frame, run_floor = self._frame, self._run_floor
        # A run that seeks its equilibrium goes on for many spans.
        span = frame.span.at_least(time - frame.option(Option.START))
        blur = _TIME_ULPS * EPSILON * abs(time)

        def set_floor(item: Value) -> list[Value]:
            size, speed = abs(state[item]), abs(slope[item])
            relative = size * self.rtol
            resolution = (size + speed > 0).where((relative >= run_floor).where(1, self._resolutions[item]), 0)
            self._resolutions[item], is_resolved = resolution, resolution > 0
            peak = self.peaks[item] = is_resolved.where(self.peaks[item].at_least(size), self.peaks[item])
            coarse = (is_resolved | (peak > 0)).where(self._floor_at(peak).at_most(run_floor), run_floor)
            is_slow = (speed * span <= _SLOW * size) & (size > 0)
            floor = is_slow.where(coarse.at_most(_LOOSE * self.rtol * size.at_most(speed * last_step)), coarse)
            floor = (is_resolved & self._always_matters(item)).where(0, floor)
            least = frame.builder.multiply_add(resolution - 1, relative, speed * blur).at_most(run_floor)
            floor = self._floors[item] = floor.at_least(least).at_least(TINY)
            is_tight = floor + relative < 0.1 * run_floor
            return [is_tight.to_integer() | (~is_resolved & ~self.has(item, Trait.IN_BULK)).to_integer() << 1]

        [flags] = frame.reduce(self.own_states, "or", [0], set_floor, self.form)
        self._can_resolve_more.set((flags & 2).to_real())
        is_tight = (flags & 1).differs(0) & (last_step < _LONG_STEP * span)
        with frame.builder.when(is_tight.any()):
            self._rounding(time, state, self._noise)
            with frame.each_independent(self.own_states, self.form) as item:
                noise = (self._noise[item] * (_NOISE_MARGIN * last_step)).at_most(run_floor)
                self._floors.write(item, self._floors[item].at_least(noise), where=is_tight)

    def publish(self, state: Buffer) -> None:
        """Copies the tolerances to the arrays from which square roots and kinks read them."""
        storage, layout = self._routines.storage, Layout(x.value for x in self._routines.plan.states)
        for array, start in layout.offsets.items():
            if (held := storage.get(tolerance_of(array))) is not None:
                with self._frame.each_independent(array.size) as item:
                    held[item] = self(item + start, state[item + start])

    def at_singularity(self, stepper: Stepper, time: Value, step: Value, error: Value) -> Value:
        """Returns the error of an attempt, with coarser sensitivities where no step could be shorter.

        A tank can run empty with a slope that is finite, while that of its sensitivity is not.
        """
        frame, eased = self._frame, self._frame.builder.variable(error)
        if self.size > self.own_states:
            is_singular = (error > 1) & (step <= _TIME_ULPS * EPSILON * abs(time))
            with frame.builder.when(is_singular.any()):

                def ratio(item: Value) -> Value:
                    bound = self(item, larger(stepper.state[item], stepper.trial[item]))
                    return stepper.error(item, step) / (bound + (item >= self.own_states).where(coarse, 0))

                coarse = _SINGULAR * self._run_floor
                eased.set(largest(frame, self.size, ratio, form=LoopHint.SCALAR), where=is_singular)
        return eased.value

    def learn(self, stepper: Stepper, step: Value, state: Buffer, slope: Buffer, rejected: Value) -> None:
        """Starts to control the relative error of the states that an attempt has got right, and stops for those that a
        source suddenly feeds.

        Those start again as if from 0. Their own slopes do not explain their rise.
        """
        frame, builder = self._frame, self._frame.builder
        is_sudden, is_open = rejected & (step <= _SUDDEN_STEP * frame.span), self.atol.value.is_nan()
        with builder.when(self.is_default & (is_sudden | is_open | (self._can_resolve_more.value > 0)).any()):
            trial, errors = stepper.in_memory(stepper.trial, self.size), frame.allocate(self.size, frame.lanes)
            with frame.each(self.size) as item:
                errors[item] = abs(stepper.error(item, step))
            with frame.cold_loop(self.own_states) as item:
                old, new, resolution = abs(state[item]), abs(trial[item]), self._resolutions[item]
                is_right = (errors[item] + TINY < self.rtol * new) & ~self.has(item, Trait.IN_BULK)
                is_fed = is_sudden & (new > _SUDDEN_RISE * old) & (abs(slope[item]) * step <= old)
                self._resolutions[item] = is_fed.where(0, (is_right & resolution.equals(0)).where(_LOOSE, resolution))
            with builder.when(is_open.any()):
                # A run that starts from nothing takes its scale from the first step that credibly reaches something.
                reached, error = (
                    largest(frame, self.size, x.__getitem__, form=LoopHint.SCALAR) for x in (trial, errors)
                )
                is_found = is_open & (error < 0.1 * reached) & (reached < math.inf)
                self.atol.set(self._floor_at(reached), where=is_found)
                self._spread_run_floor(is_found)

    def _always_matters(self, item: Value) -> Value:
        return self.has(item, Trait.REGROWS | Trait.MAGNIFIED)

    def _spread_run_floor(self, lanes: Value | None = None) -> None:
        floor = self._run_floor
        with self._frame.cold_loop(self.size) as item:
            self._floors.write(item, floor, lanes)
