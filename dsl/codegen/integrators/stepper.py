"""This module defines what the time loop asks of an integration method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routine
from dsl.native.values import MASK, Buffer, Operand, Value

Norm = Callable[[Callable[[Value], Value]], Value]
"""The norm in tolerances of a vector that is given item by item."""


class Stepper(ABC):
    """A Stepper emits one step of a method, from `state` and its `slope` to `trial`."""

    error_order: int
    """The power of the step that its error estimate goes with."""
    cost: int
    """Roughly the instructions of one step."""
    prefers_equal_steps = False
    keeps_slope = False
    """Whether a step ends with the slope that opens the next."""
    stages: Sequence[Buffer] = ()
    """The stages of an attempt, if they are too costly for an adjoint to compute again."""

    def __init__(self, frame: Frame, rates: Routine) -> None:
        self.size = rates.size
        self.state = frame.vector(self.size, carried=True)
        self.slope = frame.vector(self.size, carried=True)
        self.trial = frame.vector(self.size)
        self._frame = frame
        self._rates = rates

    def in_memory(self, vector: Buffer, items: int) -> Buffer:
        """Returns one of its vectors for a loop to read. A small model's is copied, so it can stay in registers."""
        if self.size > UNROLLED_ITEMS:
            return vector
        self._frame.copy(vector, copy := self._frame.allocate(items, self._frame.lanes), items)
        return copy

    def restart(self, time: Value, lanes: Value, is_first: Value) -> None:
        """Begins afresh after a stop, at which the states or the rates may have jumped."""
        with self._frame.builder.when(is_first | self.keeps_slope):
            self._rates(time, self.state, self.trial)
            self._frame.copy(self.trial, self.slope, self.size, where=lanes)
        self.forget(lanes)

    def forget(self, lanes: Value) -> None:  # noqa: B027
        """Drops what the method has learnt from earlier steps."""

    @abstractmethod
    def attempt(self, time: Value, new_time: Value, lanes: Value) -> Value:
        """Emits a step that leaves the state at `new_time` in `trial`.

        Returns the lanes in which that could be done.
        """

    def is_finite(self) -> Value:
        """Emits the mask of the lanes in which `trial` is finite."""
        return all_finite(self._frame, self.trial, self.size)

    def prepare_dense_output(self, time: Value, new_time: Value) -> Value:
        """Takes any stages that only `interpolate` needs. Returns the lanes in which they are finite."""
        return self._frame.builder.constant(1, MASK)

    @abstractmethod
    def error(self, item: Value, step: Value) -> Value:
        """Emits the attempt's error estimate for one state."""

    @abstractmethod
    def interpolate(self, fraction: Value, step: Value, result: Buffer, items: range | None = None) -> None:
        """Emits the dense output at a fraction of the attempt, for all states or at least some `items`."""

    @abstractmethod
    def commit(self, reached: Value, step: Value, accepted: Value) -> None:
        """Makes `trial` the present state in the accepted lanes, and keeps what the next step reuses."""


class ExplicitStepper(Stepper):
    """An ExplicitStepper can also tell whether stability limits its steps."""

    evaluations: int
    """How many evaluations of the rates one step is worth."""

    @abstractmethod
    def stiff_step(self, accurate: Value) -> Value:
        """Emits the `h·|λ|` beyond which a step is not following the fastest decay λ, and so is stiff.

        At a tight tolerance, its error limits the steps before stability does. But they are still far above the
        `accurate = rtol^(1/order)` that following a real change would take.
        """

    @abstractmethod
    def time_constants(self, new_time: Value, step: Value, norm: Norm) -> Value:
        """Emits an estimate of `h·|λ|` for the fastest decay, from slopes near the attempt's end."""


def weighted_sum(weights: Iterable[Operand], values: Iterable[Value]) -> Value:
    """Emits a linear combination. Weights that are known to be 0 cost nothing."""
    (weight, value), *rest = ((w, x) for w, x in zip(weights, values, strict=False) if isinstance(w, Value) or w)
    total = value * weight
    for weight, value in rest:
        total = total.builder.multiply_add(weight, value, total)
    return total
