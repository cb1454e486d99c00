"""This module emits one step along the solution's Taylor series, which is also its dense output."""

import math

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.frame import views
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.scheme import Integrator, Scheme
from dsl.codegen.integrators.step_adjoint import RatesAdjoint, StepAdjoint
from dsl.codegen.integrators.step_control import ERROR_RANGE, SAFETY, AdaptiveSteps
from dsl.codegen.integrators.stepper import ExplicitStepper, Norm
from dsl.codegen.integrators.stiffness_detection import StiffnessDetector
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.dynamics.taylor import ORDER
from dsl.ir.indices import Layout
from dsl.ir.methods import TaylorSeries
from dsl.native.builder import LoopHint
from dsl.native.maths import rough_exp2, rough_log2
from dsl.native.values import Buffer, Value

# The defect grows as a high power of the time, so the error that it leaves is far less than it times the step.
_DEFECT_WEIGHT = 0.25
_MOST_REJECTIONS = 8  # in a row: a series that is right needs one or two


class TaylorStepper(ExplicitStepper):
    """A TaylorStepper sums the series, and takes as its error the defect of its slope at the step's end."""

    keeps_slope = True

    def __init__(self, routines: Routines, series: TaylorSeries, rates: Routine) -> None:
        frame, recurrence = routines.frame, routines.plan.recurrence
        assert recurrence is not None
        super().__init__(frame, rates)
        self.order = self.error_order = self.evaluations = series.order
        self._stable_step = series.stable_step
        self._kept, self._present = frame.allocate(Layout(recurrence.kept).size, frame.lanes), frame.pinned_index()
        routines.storage |= views(recurrence.kept, self._kept)
        program, states = recurrence.program, [state.value for state in routines.plan.states]
        self._factors = routines.inlined("factors", program, states, recurrence.factors)
        self._terms = routines.inlined("terms", program, recurrence.given, recurrence.found, {ORDER: self._present})
        self._series_slope, self._end_slope = frame.vector(self.size), frame.vector(self.size)
        self._unit = frame.builder.local(lanes=frame.lanes)
        self.cost = series.order * (rates.cost + 8 * self._terms.size) + 100

    def term(self, item: Value, order: int) -> Value:
        """Emits a load of one state's Taylor coefficient of some order."""
        return self._kept[self._place(item, order)]

    def expand(self, time: Value, unit: Value) -> None:
        """Emits the computation of all coefficients, before an attempt.

        The series is in powers of the time from now, over the unit.
        """
        frame, size = self._frame, self.size
        given, found = frame.vector(size + 1), frame.vector(self._terms.size)
        reciprocals = frame.builder.table([1 / order for order in range(1, self.order + 1)])

        def keep(terms: Buffer, items: range, order: Value | int) -> None:
            with frame.each(items) as item:
                self._kept[self._place(item, order)] = terms[item]

        def integrate(order: Value | int) -> None:
            """Emits the states' next term, from the present term of the rates."""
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
        with frame.builder.loop(1, self.order, form=LoopHint.SCALAR) as order:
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
        """Emits a power iteration along the error, in which the fastest decay stands out.

        It takes two turns to see past a rotation.
        """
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
        """Evaluates a state's series and its derivative by Horner's rule."""
        fused, slope = self._frame.builder.multiply_add, self.term(item, self.order)
        value = fused(slope, x, self.term(item, self.order - 1))
        for order in reversed(range(self.order - 1)):
            value, slope = fused(value, x, self.term(item, order)), fused(slope, x, value)
        return value, slope


class SeriesSteps(AdaptiveSteps):
    """A SeriesSteps sizes a step before it is taken, so that the series' last terms are within the tolerance.

    The step before is its unit of time, which keeps the terms in range. That is a bound only after a rejection.
    """

    _most_growth = 1e12

    def __init__(self, routines: Routines, stepper: TaylorStepper, tolerance: Tolerance) -> None:
        super().__init__(routines, stepper, tolerance)
        self._series = stepper
        self._rejections = self._frame.variable()

    def start(self) -> None:
        super().start()
        self._rejections.set(0)

    def _wanted(self, time: Value) -> Value:
        series, builder = self._series, self._frame.builder
        unit, growth = self._step.value.at_least(self._shortest(time)), self._growth.value
        series.expand(time, unit)
        orders = (series.order - 1, series.order)  # two, as an odd or even function lacks every other term
        ratios = {order: builder.variable(builder.constant(0, lanes=unit.lanes)) for order in orders}
        with self._frame.each(series.size) as item:
            # A state that leaves 0 may have no floor. Its first term then gives it a scale.
            state = series.state[item]
            weight = 1 / self._tolerance(item, state.equals(0).where(series.term(item, 1), state))
            for order, ratio in ratios.items():
                ratio.set(ratio.value.at_least(abs(series.term(item, order)) * weight))
        first, second = (rough_log2(ratio.value) * (-1 / order) for order, ratio in ratios.items())
        return unit * rough_exp2(first.at_most(second) + math.log2(SAFETY)).at_most(growth)

    def _resize(self, step: Value, error: Value, lanes: Value) -> None:
        accepted, most = error <= 1, ERROR_RANGE[1]
        log_error = rough_log2((error < most).where(error.at_least(1), most))
        retreat = rough_exp2(log_error * (-1 / self._series.order) + math.log2(SAFETY))
        self._step.set(accepted.where(step, step * retreat), where=lanes)
        self._rejections.set(accepted.where(0, self._rejections.value + 1), where=lanes)

    def judge(self, time: Value, step: Value, reached: Value, error: Value, steps: Value, lanes: Value) -> Value:
        """Judges a step, and hands a run over to `auto`'s implicit method if its steps keep being rejected.

        Rates can have a value where they have no series, as `1 / (1 + 1/x)` has at 0.
        """
        frame, stepper = self._frame, self._stepper
        status = frame.builder.variable(super().judge(time, step, reached, error, steps, lanes))
        gives_up = (self._rejections.value >= _MOST_REJECTIONS) & (frame.option(Option.PATIENCE) < math.inf)
        with frame.builder.when(gives_up.any()):
            status.set(RunStatus.STIFF, where=gives_up & all_finite(frame, stepper.slope, stepper.size))
        return status.value


class TaylorScheme(Scheme[TaylorSeries]):
    """A TaylorScheme emits the Taylor series method."""

    def integrator(self, rates: Routine, tolerance: Tolerance) -> Integrator:
        stepper = TaylorStepper(self._routines, self._method, rates)
        control = SeriesSteps(self._routines, stepper, tolerance)
        return Integrator(stepper, control, tolerance, StiffnessDetector(self._frame, stepper, tolerance))

    def step_adjoint(self, adjoint_setup: AdjointSetup, adjoint: Buffer, rates: RatesAdjoint) -> StepAdjoint:
        raise AssertionError("a kernel with derivatives takes `Series.for_derivatives`")
