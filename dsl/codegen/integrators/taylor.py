"""One step along the solution's Taylor series, which also gives the values inside it."""

from dsl.codegen.emit.frame import views
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.stepper import ExplicitStepper, Norm
from dsl.dynamics.taylor import ORDER
from dsl.ir.indices import Layout
from dsl.ir.methods import Series
from dsl.native.builder import Form
from dsl.native.values import Buffer, Value

# The defect grows as a high power of the time, so the error that it leaves is far less than it times the step.
_DEFECT_WEIGHT = 0.25


class Taylor(ExplicitStepper):
    """The series is checked against the model: at the end of a step, its slope must be that of the rates."""

    keeps_slope = True

    def __init__(self, routines: Routines, series: Series, rates: Routine) -> None:
        frame, recurrence = routines.frame, routines.plan.recurrence
        assert recurrence is not None
        super().__init__(frame, rates)
        self.order = self.error_order = self.evaluations = series.order
        self._stable_step = series.stable_step
        self._kept, self._present = frame.allocate(Layout(recurrence.kept).size, frame.lanes), frame.pin()
        routines.storage |= views(recurrence.kept, self._kept)
        program, states = recurrence.program, [state.value for state in routines.plan.states]
        self._factors = routines.once("factors", program, states, recurrence.factors)
        self._terms = routines.once("terms", program, recurrence.given, recurrence.found, {ORDER: self._present})
        self._series_slope, self._end_slope = frame.vector(self.size), frame.vector(self.size)
        self._unit = frame.builder.local(lanes=frame.lanes)
        self.cost = series.order * (rates.cost + 8 * self._terms.size) + 100

    def term(self, item: Value, order: int) -> Value:
        return self._kept[self._place(item, order)]

    def expand(self, time: Value, unit: Value) -> None:
        """Before an attempt. The series is in powers of the time from now, over the unit."""
        frame, size = self._frame, self.size
        given, found = frame.vector(size + 1), frame.vector(self._terms.size)
        reciprocals = frame.builder.table([1 / order for order in range(1, self.order + 1)])

        def keep(terms: Buffer, items: range, order: Value | int) -> None:
            with frame.each(items) as item:
                self._kept[self._place(item, order)] = terms[item]

        def integrate(order: Value | int) -> None:
            """A term of the rates gives the next of the states."""
            keep(found, range(size, self._terms.size), order)
            share = unit * reciprocals[order]
            with frame.each(size) as item:
                given[item] = found[item] * share
            keep(given, range(size), order + 1)

        self._unit.set(unit)
        keep(self.state, range(size), 0)
        frame.copy(self.slope, found, size)
        self._factors(time, self.state, found.after(size))
        integrate(0)
        given[size] = unit  # the time has no later terms
        with frame.builder.loop(1, self.order, form=Form.SCALAR) as order:
            self._present.set(order)
            self._terms(time, given, found)
            integrate(order)
            given[size] = 0

    def attempt(self, time: Value, new_time: Value, lanes: Value) -> Value:
        per_unit = 1 / self._unit.value
        x = (new_time - time) * per_unit
        # Unrolled, these loops would have LLVM copy all terms to the stack, to share their loads.
        with self._frame.each(self.size, most_unrolled=0) as item:
            self.trial[item], slope = self._value_and_slope(item, x)
            self._series_slope[item] = slope * per_unit
        self._rates(new_time, self.trial, self._end_slope)
        return lanes

    def error(self, item: Value, step: Value) -> Value:
        return _DEFECT_WEIGHT * step * (self._series_slope[item] - self._end_slope[item])

    def interpolate(self, fraction: Value, step: Value, result: Buffer, items: range | None = None) -> None:
        x = fraction * step * (1 / self._unit.value)
        with self._frame.each(self.size if items is None else items, most_unrolled=0) as item:
            result[item] = self._value_and_slope(item, x)[0]

    def commit(self, reached: Value, step: Value, accepted: Value) -> None:
        self._frame.copy(self.trial, self.state, self.size, where=accepted)
        self._frame.copy(self._end_slope, self.slope, self.size, where=accepted)

    def stiff_step(self, accurate: Value) -> Value:
        return (11 * accurate).at_most(0.67 * self._stable_step)

    def time_constants(self, new_time: Value, step: Value, norm: Norm) -> Value:
        """Along the error, in which the fastest decay stands out. It takes two turns to see past a rotation."""
        frame = self._frame
        offset, point, slope = (frame.vector(self.size) for _ in range(3))
        scale = 1 / norm(lambda item: self.error(item, step))
        with frame.each(self.size) as item:
            offset[item] = self.error(item, step) * scale
        with frame.builder.loop(0, 2):
            with frame.each(self.size) as item:
                point[item] = self.trial[item] + offset[item]
            self._rates(new_time, point, slope)
            with frame.each(self.size) as item:
                offset[item] = step * (slope[item] - self._end_slope[item])
        return frame.builder.intrinsic("sqrt", norm(offset.__getitem__))

    def _place(self, item: Value, order: Value | int) -> Value:
        return item * (self.order + 1) + order

    def _value_and_slope(self, item: Value, x: Value) -> tuple[Value, Value]:
        """By Horner's rule."""
        fused, slope = self._frame.builder.multiply_add, self.term(item, self.order)
        value = fused(slope, x, self.term(item, self.order - 1))
        for order in reversed(range(self.order - 1)):
            value, slope = fused(value, x, self.term(item, order)), fused(slope, x, value)
        return value, slope
