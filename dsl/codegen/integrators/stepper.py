"""What the time loop asks of an integration method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.routines import Routine
from dsl.native.values import MASK, Buffer, Operand, Value

Norm = Callable[[Callable[[Value], Value]], Value]
"""In tolerances, of a vector that is given item by item."""


class Stepper(ABC):
    error_order: int
    """The power of the step that its error estimate goes with."""
    cost: int
    """Roughly the instructions of one step."""
    prefers_equal_steps = False
    keeps_slope = False
    """Whether a step ends with the slope that opens the next."""
    stages: Sequence[Buffer] = ()
    """Of an attempt, if they are too costly to compute again."""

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
        """Begins afresh, because the states or the rates may have jumped."""
        with self._frame.builder.when(is_first | self.keeps_slope):
            self._rates(time, self.state, self.trial)
            self._frame.copy(self.trial, self.slope, self.size, where=lanes)
        self.forget(lanes)

    def forget(self, lanes: Value) -> None:  # noqa: B027
        """Drops what the method has learnt from earlier steps."""

    @abstractmethod
    def attempt(self, time: Value, new_time: Value, lanes: Value) -> Value:
        """Leave the state at `new_time` in `trial`. Returns the lanes in which that could be done."""

    def is_finite(self) -> Value:
        """The lanes in which `trial` is."""
        return all_finite(self._frame, self.trial, self.size)

    def prepare_dense_output(self, time: Value, new_time: Value) -> Value:
        """Take any stages of the attempt that only `interpolate` needs. Returns the lanes in which they are finite."""
        return self._frame.builder.constant(1, MASK)

    @abstractmethod
    def error(self, item: Value, step: Value) -> Value:
        """Of the attempt."""

    @abstractmethod
    def interpolate(self, fraction: Value, step: Value, result: Buffer, items: range | None = None) -> None:
        """The states inside the attempt, or at least some."""

    @abstractmethod
    def commit(self, reached: Value, step: Value, accepted: Value) -> None: ...


class ExplicitStepper(Stepper):
    evaluations: int
    """Of the rates, that one step is worth."""

    @abstractmethod
    def stiff_step(self, accurate: Value) -> Value:
        """In time constants of the fastest decay: a step beyond this is not following that decay.

        At a tight tolerance, its error limits the steps before stability does. But they are still far above the
        `accurate = rtol^(1/order)` that following a real change would take.
        """

    @abstractmethod
    def time_constants(self, new_time: Value, step: Value, norm: Norm) -> Value:
        """Of the fastest decay, that the attempt spans: how much the slopes differ at points near its end."""


def weighted_sum(weights: Iterable[Operand], values: Iterable[Value]) -> Value:
    """Weights that are known to be 0 cost nothing."""
    (weight, value), *rest = ((w, x) for w, x in zip(weights, values, strict=False) if isinstance(w, Value) or w)
    total = value * weight
    for weight, value in rest:
        total = total.builder.multiply_add(weight, value, total)
    return total
