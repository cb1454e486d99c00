"""This module finds the first instant inside a step at which an event function has a root.

A function may also rise above 0 and fall again between two samples. So the step is searched in windows, each short
enough that the polynomial through its samples shows a function to stay below 0, or to cross it just once.
"""

import math

from dsl.codegen.emit.norms import EPSILON, TINY, larger
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.stepper import Stepper
from dsl.codegen.time_loop.bernstein import DEGREE, KINKED, NODES, bernstein_hull
from dsl.dynamics.events.event_iteration import EventIteration
from dsl.dynamics.program_builder import Modes
from dsl.native.values import Buffer, Value

# A window is at most twice the last good one, so that it cannot outgrow an oscillation unnoticed.
_FIRST_WINDOW = 1e-6  # of the span
_MOST_HALVINGS = 120  # in one step; a function that is all rounding noise would ask for more without end
_JUST_CROSSED = 1e-9  # of the next sample: a function this near to 0 at a window's end is on its switch
_SECANT_TRIES = 12  # after these, every other try halves the bracket
_PILED_UP = 3e4  # times the precision: a switch that is crossed three times within this will not stop


class RootFinder:
    """A RootFinder brackets the first root on a step's dense output, and narrows it to rounding."""

    def __init__(self, routines: Routines, iteration: EventIteration, stepper: Stepper) -> None:
        crossings = routines.vector("crossings", [iteration.crossings], Modes.LOCKED, inline=False)
        self._have_kinks = routines.has_kinks([x.argument.array for x in iteration.switches if not x.is_timed])
        self._are_straight = iteration.has_affine_crossings and routines.plan.method.degree == 1
        """Whether the crossings are straight lines inside a step, so that its end shows whether it has a root."""
        self._zeno_checks = iteration.zeno_checks
        self._frame = frame = routines.frame
        self._builder = frame.builder
        self._stepper = stepper
        self._crossings = crossings
        self._count = count = crossings.size
        self._samples = frame.allocate(count * len(NODES), frame.lanes)
        self._states = frame.allocate(stepper.size, frame.lanes)
        self._below, self._above, self._probed, self._last, self._last_but_one = (
            frame.allocate(count, frame.lanes) for _ in range(5)
        )
        self._width = frame.variable()
        self.cost = len(NODES) * (crossings.cost + 10 * stepper.size)

    def start(self) -> None:
        """Emits the start of a run, with no roots so far."""
        self._width.set(_FIRST_WINDOW * self._frame.span)
        for instants in (self._last, self._last_but_one):
            self._frame.fill(instants, self._count, -math.inf)

    def cut(self, time: Value, new_time: Value, lanes: Value) -> tuple[Value, Value, Value]:
        """Ends the attempt just after its first root.

        Returns the lanes that have one, where each lane's step ends, and the function whose roots pile up, or -1.
        """
        builder = self._builder
        precision = (2 * EPSILON * larger(time, new_time)).at_least(TINY)
        low, high, piled = builder.variable(time), builder.variable(new_time), builder.variable(time * 0 - 1)
        if self._are_straight:
            lanes &= self._is_crossed(
                new_time, self._stepper.in_memory(self._stepper.trial, self._stepper.size), self._probed
            )
        is_found = self._bracket(time, new_time, precision, lanes, low, high)
        with builder.when(is_found.any()):
            self._narrow(time, new_time, precision, is_found, low, high)
            self._interpolate(time, new_time, high.value, range(self._stepper.size))
            self._frame.copy(self._states, self._stepper.trial, self._stepper.size, where=is_found)
            with builder.loop(0, self._count) as function:
                is_crossed = is_found & (self._above[function] > 0)
                is_piling = abs(high.value - self._last_but_one[function]) < _PILED_UP * precision
                is_piling |= function >= self._count - self._zeno_checks
                piled.set(function.to_real(), where=is_crossed & is_piling)
                self._last_but_one.write(function, self._last[function], where=is_crossed)
                self._last.write(function, high.value, where=is_crossed)
        return is_found, is_found.where(high.value, new_time), piled.value

    def _interpolate(self, time: Value, new_time: Value, instant: Value, items: range) -> None:
        """Emits the states at an instant.

        At the end it is the new state to the last bit, which is what the next stop will see.
        """
        step = new_time - time
        self._stepper.interpolate((instant - time) / step, step, self._states, items)
        new, states = (buffer.after(items.start) for buffer in (self._stepper.trial, self._states))
        self._frame.copy(new, states, len(items), where=instant.equals(new_time))

    def _probe(self, time: Value, new_time: Value, instant: Value, probed: Buffer) -> Value:
        """Returns the lanes in which a switch has been crossed by then."""
        self._interpolate(time, new_time, instant, self._crossings.reads)
        return self._is_crossed(instant, self._states, probed)

    def _is_crossed(self, instant: Value, states: Buffer, probed: Buffer) -> Value:
        self._crossings(instant, states, probed)
        highest = self._builder.variable(instant * 0)
        with self._frame.each(self._count) as function:
            highest.set(highest.value.at_least(probed[function]))
        return highest.value > 0

    def _bracket(
        self, time: Value, new_time: Value, precision: Value, lanes: Value, low: Buffer, high: Buffer
    ) -> Value:
        builder, frame, count = self._builder, self._frame, self._count
        fractions = builder.table(NODES.tolist())
        start, width, halvings = builder.variable(time), self._width, builder.variable(time * 0)
        is_open, is_found = builder.variable(lanes), builder.variable(lanes & ~lanes)
        with builder.repeat() as go_on_while:
            active, begin = is_open.value, start.value
            go_on_while(active.any())
            end = begin + width.value.at_least(precision)
            end = (end < new_time - precision).where(end, new_time)
            is_clear = builder.variable(active)
            with builder.loop(0, len(NODES)) as node:
                instant = node.equals(DEGREE).where(end, begin + fractions[node] * (end - begin))
                probed = self._samples.from_item(node * count)
                is_crossed = self._probe(time, new_time, instant, probed) & (node > 0)
                for bound, values, side in ((high, self._above, is_crossed), (low, self._below, ~is_crossed)):
                    bound.set(instant, where=is_clear.value & side)
                    frame.copy(probed, values, count, where=is_clear.value & side)
                is_clear.set(is_clear.value & ~is_crossed)
            halves = active & self._is_doubtful() & (end - begin > 4 * precision) & (halvings.value < _MOST_HALVINGS)
            is_found.set(~is_clear.value & ~halves, where=active)
            is_open.set(halves | (is_clear.value & (end < new_time)))
            start.set(end, where=~halves)
            grown = (2 * (end - begin)).at_least(width.value)
            width.set(halves.where((end - begin) / 2, grown), where=active)
            halvings.set(halvings.value + 1, where=halves)
        return is_found.value

    def _is_doubtful(self) -> Value:
        """Returns the lanes in which the samples leave open whether, or how often, a function crosses 0."""
        builder = self._builder
        worst = builder.variable(builder.constant(0, lanes=self._frame.lanes))
        with self._frame.each(self._count) as function:
            values = [self._samples[function + node * self._count] for node in range(len(NODES))]
            hull, doubt = bernstein_hull(values)
            top, fall, peak = hull[1], hull[0] - hull[1], values[-1]
            for k in range(1, DEGREE):
                top, fall, peak = top.at_least(hull[k]), fall.at_least(hull[k] - hull[k + 1]), peak.at_least(values[k])
            if self._have_kinks:  # a tip can hide beside an end, and lifts only that sample
                doubt *= KINKED
                for end, neighbour in ((values[0], values[1]), (values[-1], values[-2])):
                    top = (end < _JUST_CROSSED * neighbour).where(top.at_least(end), top)
            worst.set(worst.value.at_least((peak > 0).where(fall, top) + doubt))
        return worst.value > 0

    def _narrow(self, time: Value, new_time: Value, precision: Value, lanes: Value, low: Buffer, high: Buffer) -> None:
        """Narrows the bracket by the Illinois method, on whichever function would cross first."""
        builder, count = self._builder, self._count
        tries, bias, last_side = (
            builder.variable(builder.integer(0)),
            builder.variable(time * 0 + 1),
            builder.variable(time * 0),
        )
        with builder.repeat() as go_on_while:
            width = high.value - low.value
            active = lanes & (width > precision)
            go_on_while(active.any())
            fraction = builder.variable(time * 0 + 1)
            with builder.loop(0, count) as function:
                below, above = self._below[function] * bias.value, self._above[function]
                fraction.set(fraction.value.at_most(below / (below - above)), where=above > 0)
            bisects = (tries.value >= _SECANT_TRIES) & (tries.value & 1).equals(0)
            guess = low.value + bisects.where(0.5, fraction.value) * width
            guess = guess.at_least(low.value + precision / 2).at_most(high.value - precision / 2)
            is_crossed = self._probe(time, new_time, guess, self._probed)
            for bound, values, side in ((high, self._above, is_crossed), (low, self._below, ~is_crossed)):
                bound.set(guess, where=active & side)
                self._frame.copy(self._probed, values, count, where=active & side)
            side = is_crossed.where(1, -1)
            bias.set(side.equals(last_side.value).where(bias.value * is_crossed.where(0.5, 2), 1))
            last_side.set(side)
            tries.set(tries.value + 1)
