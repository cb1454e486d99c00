"""This module emits one step of an implicit collocation method, by simplified Newton iterations (Hairer and Wanner,
IV.8).

The unknowns are the stages' offsets `Z` from the old state, with `A⁻¹Z/h = F(y + Z)`. In the eigenvectors of `A⁻¹`
that falls apart into one system `(λ/h - J)` for each real eigenvalue and each complex pair. `J` need not be exact,
so sensitivities are solved with the factors of the model's own Jacobian.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.norms import EPSILON, larger, largest, largest_ratio
from dsl.codegen.emit.routines import Routine
from dsl.codegen.integrators.newton_matrix import NewtonMatrix
from dsl.codegen.integrators.scheme import Integrator, Scheme
from dsl.codegen.integrators.step_adjoint import RatesAdjoint, StepAdjoint, TapedStep
from dsl.codegen.integrators.stepper import Stepper, weighted_sum
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.indices import Layout, Reals
from dsl.ir.methods import Collocation
from dsl.native.maths import polynomial, rough_exp2, rough_log2
from dsl.native.values import Buffer, Operand, Value


@dataclass(frozen=True)
class _Effort:
    """An _Effort says how far the Newton iteration is taken."""

    accuracy: float
    """The accuracy of the stages, in tolerances."""
    iterations: int


# A step that cannot be shortened has to be fought for, and no error estimate checks it.
_ADAPTIVE, _FIXED = _Effort(0.03, 7), _Effort(1e-4, 60)
_SLOW_RATE, _DIVERGING_RATE = 0.1, 0.9
_TRUST = 0.8  # the power of the last rate that is expected of the next step
_SAME_STEP = 0.01  # relative: factors for a step that is this close serve again
_REFINED = 1e-11  # relative to the first correction
_MOST_REFINEMENTS = 60


@dataclass(frozen=True)
class Coefficients:
    """A Coefficients holds a collocation method's matrix `A⁻¹`, its eigendecomposition and its dense output."""

    nodes: list[float]
    """The nodes above 0."""
    inverse: Reals
    opening: Reals
    """The weights of the slope at the old state, if 0 is a node."""
    eigenvalues: list[complex]
    """The eigenvalues of `A⁻¹`, with only one of each complex pair."""
    into: Reals
    """The matrix that takes the stages to their real and imaginary parts along the eigenvectors."""
    back: Reals
    dense: list[Polynomial]
    """Each stage's weight inside the step."""

    @staticmethod
    def of(method: Collocation) -> "Coefficients":
        """Derives all coefficients from the nodes, by integrating their Lagrange polynomials."""
        nodes = [node for node in method.nodes if node]
        weights = np.array([[basis.integ()(node) for basis in _lagrange(method.nodes)] for node in nodes])
        inverse = np.linalg.inv(weights[:, -len(nodes) :])
        values, vectors = np.linalg.eig(inverse)
        kept = sorted(np.flatnonzero(values.imag >= 0), key=lambda k: values[k].imag)
        back = np.column_stack([x for k in kept for x in (vectors[:, k].real, -vectors[:, k].imag) if x.any()])
        opening = inverse @ weights[:, : -len(nodes)].sum(axis=1)
        eigenvalues = [complex(values[k]) for k in kept]
        return Coefficients(nodes, inverse, opening, eigenvalues, np.linalg.inv(back), back, _lagrange([0, *nodes])[1:])


def _lagrange(nodes: Sequence[float]) -> list[Polynomial]:
    bases = [Polynomial.fromroots([other for other in nodes if other != node]) for node in nodes]
    return [basis / basis(node) for basis, node in zip(bases, nodes, strict=True)]


class CollocationStepper(Stepper):
    """A CollocationStepper solves a step's stage equations, and estimates its error from the defect."""

    keeps_slope = True

    def __init__(
        self,
        frame: Frame,
        method: Collocation,
        rates: Routine,
        tolerance: Tolerance,
        table: Coefficients,
        matrix: NewtonMatrix,
    ) -> None:
        super().__init__(frame, rates)
        self._method = method
        self._tolerance = tolerance
        self._table = table
        self._matrix = matrix
        self._offsets, self._parts = ([frame.vector(self.size) for _ in table.nodes] for _ in range(2))
        self._last_offsets = [frame.vector(self.size, carried=True) for _ in table.nodes]
        self._last_step, self._rate, self._factored_step = (frame.variable() for _ in range(3))
        self.stages = self._offsets
        self._errors = frame.vector(self.size)
        self.error_order = method.degree + 1
        self.prefers_equal_steps = self._matrix.is_costly
        self.cost = 10 * (rates.cost + 20 * self.size) + self._matrix.cost

    def forget(self, lanes: Value) -> None:
        for offsets in self._last_offsets:
            self._frame.fill(offsets, self.size, 0, where=lanes)
        self._last_step.set(math.inf, where=lanes)
        self._rate.set(1, where=lanes)

    def attempt(self, time: Value, new_time: Value, lanes: Value) -> Value:
        step = new_time - time
        instants = [new_time if node == 1 else time + node * step for node in self._table.nodes]
        self._predict(step)
        has_converged = self._iterate(instants, step, lanes)
        self._estimate_errors(time, step)
        self._stage(-1)
        return has_converged

    def error(self, item: Value, step: Value) -> Value:
        return self._errors[item]

    def interpolate(self, fraction: Value, step: Value, result: Buffer, items: range | None = None) -> None:
        self._at([polynomial(fraction, list(map(float, basis.coef))) for basis in self._table.dense], result, items)

    def commit(self, reached: Value, step: Value, accepted: Value) -> None:
        self._frame.copy(self.trial, self.state, self.size, where=accepted)
        self._rates(reached, self.state, self._parts[0])
        self._frame.copy(self._parts[0], self.slope, self.size, where=accepted)
        if self._method.is_adaptive:  # steps of any other length are too rough to extrapolate from
            for offsets, last in zip(self._offsets, self._last_offsets, strict=True):
                self._frame.copy(offsets, last, self.size, where=accepted)
            self._last_step.set(step, where=accepted)

    def _at(self, weights: Sequence[Operand], result: Buffer, items: range | None = None) -> None:
        with self._frame.each(self.size if items is None else items) as item:
            result[item] = self.state[item] + weighted_sum(weights, (x[item] for x in self._offsets))

    def _stage(self, number: int) -> None:
        with self._frame.each(self.size) as item:
            self.trial[item] = self.state[item] + self._offsets[number][item]

    def _predict(self, step: Value) -> None:
        """Starts the stages by extrapolating the last step's polynomial."""
        ratio, beyond = step / self._last_step.value, Polynomial([1, 1])
        for node, offsets in zip(self._table.nodes, self._offsets, strict=True):
            reach = node * ratio
            weights = [reach * polynomial(reach, basis(beyond).coef[1:].tolist()) for basis in self._table.dense]
            with self._frame.each(self.size) as item:
                offsets[item] = weighted_sum(weights, (last[item] for last in self._last_offsets))

    def _iterate(self, instants: Sequence[Value], step: Value, lanes: Value) -> Value:
        builder, is_adaptive = self._frame.builder, self._method.is_adaptive
        effort, lag = _ADAPTIVE if is_adaptive else _FIXED, self._matrix.levels
        accuracy = (10 * EPSILON / self._tolerance.present_rtol).at_least(effort.accuracy)
        is_stale = lanes
        if self._matrix.is_costly:
            is_stale &= (self._rate.value > _SLOW_RATE) | ~(abs(self._factored_step.value / step - 1) < _SAME_STEP)
        refreshes, is_open, has_converged = map(builder.variable, (is_stale, lanes, lanes & ~lanes))
        last_change, count = builder.variable(step * 0), builder.variable(builder.integer(0))
        with builder.repeat() as go_on_while:
            active, is_first = is_open.value, count.value.equals(0)
            go_on_while(active.any())
            with builder.when(refreshes.value.any()):
                middle = len(instants) // 2
                self._stage(middle)
                self._matrix.refresh(instants[middle], self.trial, step, refreshes.value)
                self._factored_step.set(step, where=refreshes.value)
            change = self._correct(instants, step, active)

            # Before a rate is measured, the last one serves, with less trust at each step.
            remembered = rough_exp2(_TRUST * rough_log2(self._rate.value.at_least(1e-8))) if is_adaptive else 1
            rate = is_first.where(remembered, change / last_change.value).at_most(1)
            is_stalled = (count.value > lag).spread(rate.lanes) & (rate > _DIVERGING_RATE)
            is_close = change * (rate / (1 - rate)).at_most(is_first.where(1, 10)) <= accuracy
            is_done = is_close | (is_stalled & (change <= 1))  # rounding lets it get no closer
            goes_on = ~is_done & (change < math.inf) & (count.value < effort.iterations + lag)
            has_converged.set(is_done, where=active)
            is_open.set(active & goes_on & ~is_stalled if is_adaptive else active & goes_on)
            refreshes.set(is_open.value & (~active if is_adaptive else ~is_first & (rate > _SLOW_RATE)))
            self._rate.set(is_done.where(rate, 1), where=active if is_adaptive else active & ~is_first)
            last_change.set(change)
            count.set(count.value + 1)
        return has_converged.value

    def _correct(self, instants: Sequence[Value], step: Value, lanes: Value) -> Value:
        """Emits one Newton iteration. Returns by how many tolerances it has moved the stages."""
        frame, table, per_step = self._frame, self._table, -1 / step
        for number, (instant, slopes) in enumerate(zip(instants, self._parts, strict=True)):
            self._stage(number)
            self._rates(instant, self.trial, slopes)
        with frame.each(self.size) as item:
            offsets = [x[item] for x in self._offsets]
            residuals = [
                weighted_sum((1, per_step, opening), (slopes[item], weighted_sum(row, offsets), self.slope[item]))
                for slopes, row, opening in zip(
                    self._parts, table.inverse.tolist(), table.opening.tolist(), strict=True
                )
            ]
            for part, row in zip(self._parts, table.into.tolist(), strict=True):
                part[item] = weighted_sum(row, residuals)
        self._matrix.solve_all(self._parts)

        def apply(item: Value) -> tuple[Value, Value]:
            parts, change = [part[item] for part in self._parts], frame.builder.constant(0)
            for offsets, row in zip(self._offsets, table.back.tolist(), strict=True):
                correction = weighted_sum(row, parts)
                offsets[item] = lanes.where(offsets[item] + correction, offsets[item])
                change = larger(change, correction)
            old = self.state[item]
            return change, self._tolerance(item, larger(old, old + self._offsets[-1][item]))

        return largest_ratio(frame, self.size, apply)

    def _estimate_errors(self, time: Value, step: Value) -> None:
        """Emits the error estimate.

        Solving for the defect turns it into an error, both where the model is stiff and where it is not.
        """
        frame, defects, per_step = self._frame, self._parts[0], -1 / step
        frame.fill(self._errors, self.size, 0)
        for fraction, weight in self._method.checks:
            if fraction:
                self._at([float(basis(fraction)) for basis in self._table.dense], self.trial)
                self._rates(time + fraction * step, self.trial, defects)
            slopes = [float(basis.deriv()(fraction)) for basis in self._table.dense]
            with frame.each(self.size) as item:
                rise = weighted_sum(slopes, (x[item] for x in self._offsets))
                defects[item] = frame.builder.multiply_add(rise, per_step, (defects if fraction else self.slope)[item])
            self._matrix.solve(0, [defects])
            with frame.each(self.size) as item:
                self._errors[item] = larger(self._errors[item], weight * defects[item])


class CollocationAdjoint(StepAdjoint):
    """A CollocationAdjoint solves `(A⁻ᵀ/h - Jᵀ)μ = Z̄` for the multipliers of a step's stage equations.

    That is done by refinement, with one Jacobian for all stages. All is linear, so each correction is passed on at
    once, and what it leaves of `Z̄` is the next right-hand side.
    """

    def __init__(
        self, frame: Frame, size: int, adjoint: Buffer, rates: RatesAdjoint, table: Coefficients, matrix: NewtonMatrix
    ) -> None:
        super().__init__(frame, size, adjoint, rates, len(table.nodes))
        self._table, self._matrix, self.saved_stages = table, matrix, len(table.nodes)
        self._parts = [frame.allocate(size, 1) for _ in table.nodes]
        self._opening, self._change = (frame.allocate(size, 1) for _ in range(2))

    def _recall(self, step: TapedStep) -> Sequence[Buffer]:
        self._stages = step.stages
        self._matrix.refresh(*self._stage(len(step.stages) // 2), self._step, self._step > 0)
        return step.stages

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        return [polynomial(fraction, list(map(float, basis.coef))) for basis in self._table.dense]

    def _stage(self, number: int) -> tuple[Value, Buffer]:
        self._combine([0] * number + [1], self._point)
        return self._time + self._table.nodes[number] * self._step, self._point

    def propagate(self) -> None:
        frame, builder = self._frame, self._frame.builder
        count, first = builder.variable(builder.integer(0)), builder.variable(builder.constant(0))
        with builder.repeat() as go_on_while:
            size = self._correct()
            first.set(size, where=count.value.equals(0))
            for number, multipliers in enumerate(self._parts):
                frame.fill(self._change, self._size, 0)
                self._rates(*self._stage(number), multipliers, self._change)
                with frame.each_independent(self._size) as item:
                    self._adjoint[item] += self._change[item]
                    self._stage_adjoints[number][item] += self._change[item]
            if self._table.opening.any():
                self._rates(self._time, self._states, self._opening, self._adjoint)
            count.set(count.value + 1)
            is_unconverged = (size > _REFINED * first.value) | (count.value <= self._matrix.levels)
            go_on_while(is_unconverged & (count.value < _MOST_REFINEMENTS))
        with builder.when(size > _REFINED**0.5 * first.value):  # no gradient is better than a wrong one
            frame.fill(self._adjoint, self._size, np.nan)

    def _correct(self) -> Value:
        """Emits one iteration for the multipliers, and returns the size of the new ones."""
        frame, table, per_step = self._frame, self._table, -1 / self._step
        # Transposed, a product of complex numbers takes the conjugate.
        signs = np.array([sign for value in table.eigenvalues for sign in ((1, -1) if value.imag else (1,))])
        with frame.each_independent(self._size) as item:
            stage_adjoints = [stage_adjoint[item] for stage_adjoint in self._stage_adjoints]
            for part, row in zip(self._parts, (table.back * signs).T.tolist(), strict=True):
                part[item] = weighted_sum(row, stage_adjoints)
        self._matrix.solve_all(self._parts, transposed=True)

        def turn_back(item: Value) -> Value:
            parts, size = [part[item] for part in self._parts], frame.builder.constant(0)
            multipliers = [weighted_sum(row, parts) for row in (table.into.T * signs).tolist()]
            for part, stage_adjoint, value, row in zip(
                self._parts, self._stage_adjoints, multipliers, table.inverse.T.tolist(), strict=True
            ):
                part[item], size = value, larger(size, value)
                stage_adjoint[item] = frame.builder.multiply_add(
                    weighted_sum(row, multipliers), per_step, stage_adjoint[item]
                )
            if table.opening.any():
                self._opening[item] = weighted_sum(table.opening.tolist(), multipliers)
            return size

        return largest(frame, self._size, turn_back)


class CollocationScheme(Scheme[Collocation]):
    """A CollocationScheme emits any implicit collocation method from its nodes."""

    def integrator(self, rates: Routine, tolerance: Tolerance) -> Integrator:
        table = Coefficients.of(self._method)
        matrix = NewtonMatrix(self._routines, self._routines.run.widths, table.eigenvalues)
        stepper = CollocationStepper(self._frame, self._method, rates, tolerance, table, matrix)
        return Integrator(stepper, self._usual_control(stepper, tolerance), tolerance)

    def step_adjoint(self, adjoint_setup: AdjointSetup, adjoint: Buffer, rates: RatesAdjoint) -> StepAdjoint:
        table, size = Coefficients.of(self._method), Layout(state.value for state in adjoint_setup.states).size
        matrix = NewtonMatrix(self._routines, adjoint_setup.widths, table.eigenvalues)
        return CollocationAdjoint(self._frame, size, adjoint, rates, table, matrix)
