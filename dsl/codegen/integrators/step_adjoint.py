"""This module defines the discrete adjoint of one step, which is exact for the step as it was taken."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsl.codegen.emit.frame import Frame
from dsl.codegen.integrators.stepper import weighted_sum
from dsl.native.values import Buffer, Operand, Value

RatesAdjoint = Callable[[Value, Buffer, Buffer, Buffer], None]
"""For a time, the states and weights of the rates: adds the vector-Jacobian product to the last buffer."""


@dataclass(frozen=True)
class TapedStep:
    """A TapedStep is an accepted step as the tape holds it."""

    time: Value
    length: Value
    fraction: Value
    """The part of the step that was kept, which is below 1 if an event ended it."""
    states: Buffer
    states_after: Buffer
    stages: Sequence[Buffer]


class StepAdjoint(ABC):
    """A StepAdjoint reverses a step inside which the states are the old ones plus a weighted sum of stages.

    `adjoint` is that of the states: after the step when it is opened, and before the step in the end.
    """

    saved_stages = 0

    def __init__(self, frame: Frame, size: int, adjoint: Buffer, rates: RatesAdjoint, count: int) -> None:
        self._frame, self._size, self._adjoint, self._rates = frame, size, adjoint, rates
        self._stage_adjoints = [frame.allocate(size, 1) for _ in range(count)]
        """The adjoints of the stages."""
        self._point = frame.allocate(size, 1)

    def open(self, step: TapedStep) -> None:
        """Recalls a step's stages, and seeds their adjoints from that of the states at its end."""
        self._time, self._step, self._states = step.time, step.length, step.states
        self._stages = self._recall(step)
        weights = self._weights(step.fraction)
        with self._frame.each_independent(self._size) as item:
            for weight, stage_adjoint in zip(weights, self._stage_adjoints, strict=True):
                stage_adjoint[item] = self._adjoint[item] * weight

    def interpolate(self, fraction: Value, result: Buffer) -> None:
        """Emits the states at a fraction of the step."""
        self._combine(self._weights(fraction), result)

    def add_dense_adjoint(self, fraction: Value, adjoint: Buffer) -> None:
        """Adds in the adjoint of the states at a fraction of the step, as of an output there."""
        weights = self._weights(fraction)
        with self._frame.each_independent(self._size) as item:
            self._adjoint[item] += adjoint[item]
            for weight, stage_adjoint in zip(weights, self._stage_adjoints, strict=True):
                if isinstance(weight, Value) or weight:
                    stage_adjoint[item] = self._frame.builder.multiply_add(weight, adjoint[item], stage_adjoint[item])

    def clear_stage_adjoints(self) -> None:
        """Zeroes the stages' adjoints, for more to be added after `propagate`."""
        for stage_adjoint in self._stage_adjoints:
            self._frame.fill(stage_adjoint, self._size, 0)

    @abstractmethod
    def propagate(self) -> None:
        """Passes the stages' adjoints back to the states at the start of the step, and to the independents."""

    @abstractmethod
    def _recall(self, step: TapedStep) -> Sequence[Buffer]: ...

    @abstractmethod
    def _weights(self, fraction: Value) -> Sequence[Operand]: ...

    def _combine(self, weights: Sequence[Operand], result: Buffer) -> None:
        with self._frame.each_independent(self._size) as item:
            result[item] = self._states[item] + weighted_sum(weights, (stage[item] for stage in self._stages))
