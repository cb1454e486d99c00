"""This module emits one step of an explicit Runge-Kutta method, its dense output and its adjoint."""

import itertools
from collections.abc import Sequence
from functools import partial, reduce
from operator import and_

from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.norms import all_finite, are_finite
from dsl.codegen.emit.routines import Routine
from dsl.codegen.integrators.scheme import Integrator, Scheme
from dsl.codegen.integrators.step_adjoint import RatesAdjoint, StepAdjoint, TapedStep
from dsl.codegen.integrators.stepper import ExplicitStepper, Norm, weighted_sum
from dsl.codegen.integrators.stiffness_detection import StiffnessDetector
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.indices import Layout
from dsl.ir.methods import Tableau
from dsl.native.maths import polynomial
from dsl.native.values import Buffer, Operand, Value


class RungeKuttaStepper(ExplicitStepper):
    """A RungeKuttaStepper takes the stages of a Butcher tableau."""

    def __init__(self, frame: Frame, tableau: Tableau, rates: Routine) -> None:
        super().__init__(frame, rates)
        self.tableau = tableau
        self._slopes = [self.slope, *(frame.vector(self.size) for _ in tableau.dense[1:])]
        self._final = tableau.final
        self._inner_stages = range(tableau.final + 1, len(tableau.stages))
        self._point = frame.vector(self.size if self._inner_stages else 0)
        self.keeps_slope = len(self._slopes) > tableau.final + 1
        self.error_order = tableau.order
        self.evaluations = len(tableau.stages)
        self.cost = len(self._slopes) * (rates.cost + 8 * self.size) + 100

    def attempt(self, time: Value, new_time: Value, lanes: Value) -> Value:
        if self.keeps_slope:
            self._take_stages(range(self._final + 1), time, new_time, self.trial)
            return lanes
        self._rates(time, self.state, self.slope)
        self._take_stages(range(self._final), time, new_time, self.trial)
        arrive = partial(self._move, self.tableau.stages[self._final], new_time - time, self.trial)
        self._is_finite = are_finite(self._frame, self.size, arrive)  # in the same pass
        return lanes

    def is_finite(self) -> Value:
        return super().is_finite() if self.keeps_slope else self._is_finite

    def prepare_dense_output(self, time: Value, new_time: Value) -> Value:
        if not self._inner_stages:
            return super().prepare_dense_output(time, new_time)
        self._take_stages(self._inner_stages, time, new_time, self._point)
        return reduce(and_, (all_finite(self._frame, self._slopes[n + 1], self.size) for n in self._inner_stages))

    def error(self, item: Value, step: Value) -> Value:
        estimate = self._combine(self.tableau.error, item)
        for slope in self._slopes[len(self.tableau.error) : self._final + 2]:  # a NaN there would spoil the next step
            estimate = self._frame.builder.multiply_add(slope[item], 0, estimate)
        if self.tableau.second_error:
            estimate = abs(estimate).at_least(abs(self._combine(self.tableau.second_error, item)))
        return step * estimate

    def interpolate(self, fraction: Value, step: Value, result: Buffer, items: range | None = None) -> None:
        weights = [fraction * polynomial(fraction, row) if row else 0 for row in self.tableau.dense]
        self._advance(weights, step, result, items)

    def commit(self, reached: Value, step: Value, accepted: Value) -> None:
        self._frame.copy(self.trial, self.state, self.size, where=accepted)
        if self.keeps_slope:
            self._frame.copy(self._slopes[self._final + 1], self.slope, self.size, where=accepted)

    def stiff_step(self, accurate: Value) -> Value:
        return (25 * accurate).at_most(0.75 * self.tableau.stable_step)

    def time_constants(self, new_time: Value, step: Value, norm: Norm) -> Value:
        """Emits Hairer and Wanner's stiffness test, on the last two stages."""
        final, slopes = self._final, self._slopes
        weights = [b - a for a, b in itertools.zip_longest(*self.tableau.stages[final - 1 : final + 1], fillvalue=0)]
        return norm(lambda i: slopes[final + 1][i] - slopes[final][i]) / norm(lambda i: self._combine(weights, i))

    def _take_stages(self, numbers: range, time: Value, new_time: Value, point: Buffer) -> None:
        step = new_time - time
        for number in numbers:
            self._advance(self.tableau.stages[number], step, point)
            if number + 1 < len(self._slopes):
                node = self.tableau.nodes[number]
                self._rates(new_time if node == 1 else time + node * step, point, self._slopes[number + 1])

    def _advance(self, weights: Sequence[Operand], step: Value, result: Buffer, items: range | None = None) -> None:
        with self._frame.each_independent(self.size if items is None else items) as item:
            self._move(weights, step, result, item)

    def _move(self, weights: Sequence[Operand], step: Value, result: Buffer, item: Value) -> Value:
        result[item] = moved = self._frame.builder.multiply_add(step, self._combine(weights, item), self.state[item])
        return moved

    def _combine(self, weights: Sequence[Operand], item: Value) -> Value:
        return weighted_sum(weights, (slope[item] for slope in self._slopes))


class RungeKuttaAdjoint(StepAdjoint):
    """A RungeKuttaAdjoint computes a step's slopes again, and passes their adjoints back from the last."""

    def __init__(
        self, frame: Frame, adjoint: Buffer, rates: Routine, transposed: RatesAdjoint, tableau: Tableau
    ) -> None:
        super().__init__(frame, rates.size, adjoint, transposed, len(tableau.dense))
        self._forward, self._tableau = rates, tableau
        self._slopes = [frame.allocate(rates.size, 1) for _ in tableau.dense]
        self._change = frame.allocate(rates.size, 1)

    def _recall(self, step: TapedStep) -> Sequence[Buffer]:
        self._stages = self._slopes
        for number, slope in enumerate(self._slopes):
            self._forward(*self._stage(number), slope)
        return self._slopes

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        """Returns the stages' weights at a fraction of the step.

        At its end, the stages that only dense output needs get exactly 0, as the run has not checked that they exist.
        """
        tableau, is_whole = self._tableau, fraction.equals(1)
        whole = zip(tableau.dense, itertools.chain(tableau.stages[tableau.final], itertools.repeat(0)), strict=False)
        return [self._step * is_whole.where(x, fraction * polynomial(fraction, row)) if row else 0 for row, x in whole]

    def _stage(self, number: int) -> tuple[Value, Buffer]:
        if not number:
            return self._time, self._states
        self._combine([self._step * x if x else 0 for x in self._tableau.stages[number - 1]], self._point)
        return self._time + self._tableau.nodes[number - 1] * self._step, self._point

    def propagate(self) -> None:
        frame = self._frame
        for number in reversed(range(1, len(self._slopes))):
            frame.fill(self._change, self._size, 0)
            self._rates(*self._stage(number), self._stage_adjoints[number], self._change)
            with frame.each_independent(self._size) as item:
                change = self._change[item]
                self._adjoint[item] += change
                for weight, stage_adjoint in zip(self._tableau.stages[number - 1], self._stage_adjoints, strict=False):
                    if weight:
                        stage_adjoint[item] = frame.builder.multiply_add(
                            self._step * weight, change, stage_adjoint[item]
                        )
        self._rates(self._time, self._states, self._stage_adjoints[0], self._adjoint)


class EulerAdjoint(StepAdjoint):
    """An EulerAdjoint reverses a step that is a straight line, and so need not compute its slope again."""

    def __init__(self, frame: Frame, size: int, adjoint: Buffer, rates: RatesAdjoint) -> None:
        super().__init__(frame, size, adjoint, rates, 1)

    def interpolate(self, fraction: Value, result: Buffer) -> None:
        share = fraction / self._line.fraction
        with self._frame.each_independent(self._size) as item:
            result[item] = self._states[item] + share * (self._line.states_after[item] - self._states[item])

    def propagate(self) -> None:
        self._rates(self._time, self._states, self._stage_adjoints[0], self._adjoint)

    def _recall(self, step: TapedStep) -> Sequence[Buffer]:
        self._line = step
        return ()

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        return [self._step * fraction]


class RungeKuttaScheme(Scheme[Tableau]):
    """A RungeKuttaScheme emits any explicit Runge-Kutta method from its Butcher tableau."""

    def integrator(self, rates: Routine, tolerance: Tolerance) -> Integrator:
        stepper = RungeKuttaStepper(self._frame, self._method, rates)
        stiffness = StiffnessDetector(self._frame, stepper, tolerance) if self._method.is_adaptive else None
        return Integrator(stepper, self._usual_control(stepper, tolerance), tolerance, stiffness)

    def step_adjoint(self, adjoint_setup: AdjointSetup, adjoint: Buffer, rates: RatesAdjoint) -> StepAdjoint:
        own_rates = [state.rate for state in adjoint_setup.states]
        if len(self._method.dense) == 1:
            return EulerAdjoint(self._frame, Layout(own_rates).size, adjoint, rates)
        forward = self._routines.with_fallbacks("rates", own_rates, inline=False)
        return RungeKuttaAdjoint(self._frame, adjoint, forward, rates, self._method)
