"""The adjoint of one step of each kind of method. It is exact for the step as it was taken."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from dsl.codegen.adjoint.routine_adjoints import Transposed
from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.norms import larger, largest
from dsl.codegen.emit.routines import Routine
from dsl.codegen.integrators.collocation import Coefficients
from dsl.codegen.integrators.newton_matrix import NewtonMatrix
from dsl.codegen.integrators.stepper import weighted_sum
from dsl.ir.methods import Tableau
from dsl.native.maths import polynomial
from dsl.native.values import Buffer, Operand, Value

_REFINED = 1e-11  # relative to the first correction
_MOST_REFINEMENTS = 60


@dataclass(frozen=True)
class Step:
    """As it is on the tape."""

    time: Value
    length: Value
    fraction: Value
    """That was kept."""
    states: Buffer
    states_after: Buffer
    stages: Sequence[Buffer]


class StepAdjoint(ABC):
    """Inside a step, the states are the old ones plus a weighted sum of stages.

    `adjoint` is that of the states: after the step when it is opened, and before the step in the end.
    """

    saved_stages = 0

    def __init__(self, frame: Frame, size: int, adjoint: Buffer, rates: Transposed, count: int) -> None:
        self._frame, self._size, self._adjoint, self._rates = frame, size, adjoint, rates
        self._pulls = [frame.allocate(size, 1) for _ in range(count)]
        """The adjoints of the stages."""
        self._point = frame.allocate(size, 1)

    def open(self, step: Step) -> None:
        self._time, self._step, self._states = step.time, step.length, step.states
        self._stages = self._recall(step)
        weights = self._weights(step.fraction)
        with self._frame.each_apart(self._size) as item:
            for weight, pull in zip(weights, self._pulls, strict=True):
                pull[item] = self._adjoint[item] * weight

    def interpolate(self, fraction: Value, result: Buffer) -> None:
        self._combine(self._weights(fraction), result)

    def pull(self, fraction: Value, adjoint: Buffer) -> None:
        """Take on the adjoint of the states at a fraction of the step."""
        weights = self._weights(fraction)
        with self._frame.each_apart(self._size) as item:
            self._adjoint[item] += adjoint[item]
            for weight, pull in zip(weights, self._pulls, strict=True):
                if isinstance(weight, Value) or weight:
                    pull[item] = self._frame.builder.multiply_add(weight, adjoint[item], pull[item])

    def reopen(self) -> None:
        """For what is pulled after a sweep."""
        for pull in self._pulls:
            self._frame.fill(pull, self._size, 0)

    @abstractmethod
    def sweep(self) -> None:
        """Pass the stages' adjoints on."""

    @abstractmethod
    def _recall(self, step: Step) -> Sequence[Buffer]: ...

    @abstractmethod
    def _weights(self, fraction: Value) -> Sequence[Operand]: ...

    def _combine(self, weights: Sequence[Operand], result: Buffer) -> None:
        with self._frame.each_apart(self._size) as item:
            result[item] = self._states[item] + weighted_sum(weights, (stage[item] for stage in self._stages))


class RungeKuttaAdjoint(StepAdjoint):
    """Its stages are the slopes, which are computed again."""

    def __init__(self, frame: Frame, adjoint: Buffer, rates: Routine, transposed: Transposed, tableau: Tableau) -> None:
        super().__init__(frame, rates.size, adjoint, transposed, len(tableau.dense))
        self._forward, self._tableau = rates, tableau
        self._slopes = [frame.allocate(rates.size, 1) for _ in tableau.dense]
        self._change = frame.allocate(rates.size, 1)

    def _recall(self, step: Step) -> Sequence[Buffer]:
        self._stages = self._slopes
        for number, slope in enumerate(self._slopes):
            self._forward(*self._stage(number), slope)
        return self._slopes

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        """A whole step weighs the stages for its inside by exactly 0, as the run has not checked that they exist."""
        tableau, is_whole = self._tableau, fraction.equals(1)
        whole = zip(tableau.dense, chain(tableau.stages[tableau.final], repeat(0)), strict=False)
        return [self._step * is_whole.where(x, fraction * polynomial(fraction, row)) if row else 0 for row, x in whole]

    def _stage(self, number: int) -> tuple[Value, Buffer]:
        if not number:
            return self._time, self._states
        self._combine([self._step * x if x else 0 for x in self._tableau.stages[number - 1]], self._point)
        return self._time + self._tableau.nodes[number - 1] * self._step, self._point

    def sweep(self) -> None:
        frame = self._frame
        for number in reversed(range(1, len(self._slopes))):
            frame.fill(self._change, self._size, 0)
            self._rates(*self._stage(number), self._pulls[number], self._change)
            with frame.each_apart(self._size) as item:
                change = self._change[item]
                self._adjoint[item] += change
                for weight, pull in zip(self._tableau.stages[number - 1], self._pulls, strict=False):
                    if weight:
                        pull[item] = frame.builder.multiply_add(self._step * weight, change, pull[item])
        self._rates(self._time, self._states, self._pulls[0], self._adjoint)


class EulerAdjoint(StepAdjoint):
    """Its step is a straight line, so the slope need not be computed again."""

    def __init__(self, frame: Frame, size: int, adjoint: Buffer, rates: Transposed) -> None:
        super().__init__(frame, size, adjoint, rates, 1)

    def interpolate(self, fraction: Value, result: Buffer) -> None:
        share = fraction / self._line.fraction
        with self._frame.each_apart(self._size) as item:
            result[item] = self._states[item] + share * (self._line.states_after[item] - self._states[item])

    def sweep(self) -> None:
        self._rates(self._time, self._states, self._pulls[0], self._adjoint)

    def _recall(self, step: Step) -> Sequence[Buffer]:
        self._line = step
        return ()

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        return [self._step * fraction]


class CollocationAdjoint(StepAdjoint):
    """Its stages are the offsets `Z`. The multipliers of their equations solve `(A⁻ᵀ/h - Jᵀ)μ = Z̄`.

    That is done by refinement, with one Jacobian for all stages. All is linear, so each correction is passed on at
    once, and what it leaves of `Z̄` is the next right-hand side.
    """

    def __init__(
        self, frame: Frame, size: int, adjoint: Buffer, rates: Transposed, table: Coefficients, matrix: NewtonMatrix
    ) -> None:
        super().__init__(frame, size, adjoint, rates, len(table.nodes))
        self._table, self._matrix, self.saved_stages = table, matrix, len(table.nodes)
        self._parts = [frame.allocate(size, 1) for _ in table.nodes]
        self._opening, self._change = (frame.allocate(size, 1) for _ in range(2))

    def _recall(self, step: Step) -> Sequence[Buffer]:
        self._stages = step.stages
        self._matrix.refresh(*self._stage(len(step.stages) // 2), self._step, self._step > 0)
        return step.stages

    def _weights(self, fraction: Value) -> Sequence[Operand]:
        return [polynomial(fraction, list(map(float, basis.coef))) for basis in self._table.dense]

    def _stage(self, number: int) -> tuple[Value, Buffer]:
        self._combine([0] * number + [1], self._point)
        return self._time + self._table.nodes[number] * self._step, self._point

    def sweep(self) -> None:
        frame, builder = self._frame, self._frame.builder
        count, first = builder.variable(builder.integer(0)), builder.variable(builder.constant(0))
        with builder.repeat() as go_on_while:
            size = self._correct()
            first.set(size, where=count.value.equals(0))
            for number, multipliers in enumerate(self._parts):
                frame.fill(self._change, self._size, 0)
                self._rates(*self._stage(number), multipliers, self._change)
                with frame.each_apart(self._size) as item:
                    self._adjoint[item] += self._change[item]
                    self._pulls[number][item] += self._change[item]
            if self._table.opening.any():
                self._rates(self._time, self._states, self._opening, self._adjoint)
            count.set(count.value + 1)
            is_unsettled = (size > _REFINED * first.value) | (count.value <= self._matrix.levels)
            go_on_while(is_unsettled & (count.value < _MOST_REFINEMENTS))
        with builder.when(size > _REFINED**0.5 * first.value):  # no gradient is better than a wrong one
            frame.fill(self._adjoint, self._size, np.nan)

    def _correct(self) -> Value:
        """Leaves the next multipliers in the parts, and returns their size."""
        frame, table, per_step = self._frame, self._table, -1 / self._step
        # Transposed, a product of complex numbers takes the conjugate.
        signs = np.array([sign for value in table.eigenvalues for sign in ((1, -1) if value.imag else (1,))])
        with frame.each_apart(self._size) as item:
            pulls = [pull[item] for pull in self._pulls]
            for part, row in zip(self._parts, (table.back * signs).T.tolist(), strict=True):
                part[item] = weighted_sum(row, pulls)
        self._matrix.solve_all(self._parts, transposed=True)

        def turn_back(item: Value) -> Value:
            parts, size = [part[item] for part in self._parts], frame.builder.constant(0)
            multipliers = [weighted_sum(row, parts) for row in (table.into.T * signs).tolist()]
            for part, pull, value, row in zip(
                self._parts, self._pulls, multipliers, table.inverse.T.tolist(), strict=True
            ):
                part[item], size = value, larger(size, value)
                pull[item] = frame.builder.multiply_add(weighted_sum(row, multipliers), per_step, pull[item])
            if table.opening.any():
                self._opening[item] = weighted_sum(table.opening.tolist(), multipliers)
            return size

        return largest(frame, self._size, turn_back)
