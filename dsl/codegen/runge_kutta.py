"""One step of an explicit Runge-Kutta method, and the values inside it."""

from collections.abc import Sequence

from dsl.codegen.frame import Frame
from dsl.codegen.routines import Routine
from dsl.ir.methods import Tableau
from dsl.native.maths import polynomial
from dsl.native.values import Buffer, Operand, Value


class RungeKutta:
    def __init__(self, frame: Frame, tableau: Tableau, rates: Routine) -> None:
        self.tableau = tableau
        self.size = rates.size
        self._frame = frame
        self._rates = rates
        self.state, self.trial = self.vector(), self.vector()
        self._slopes = [self.vector() for _ in range(len(tableau.stages) + 1)]

    def vector(self) -> Buffer:
        return self._frame.allocate(self.size, self._frame.lanes, local=True)

    @property
    def slope(self) -> Buffer:
        """At `state`."""
        return self._slopes[0]

    @property
    def cost(self) -> int:
        return len(self._slopes) * (self._rates.cost + 8 * self.size) + 100

    def start(self, time: Value) -> None:
        self._rates(time, self.state, self.slope)

    def attempt(self, time: Value, new_time: Value) -> None:
        """Leave the state at `new_time` in `trial`."""
        step = new_time - time
        for node, weights, slope in zip(self.tableau.nodes, self.tableau.stages, self._slopes[1:], strict=True):
            self._advance(weights, step, self.trial)
            self._rates(new_time if node == 1 else time + node * step, self.trial, slope)

    def error(self, item: Value, step: Value) -> Value:
        return step * self._combine(self.tableau.error, item)

    def interpolate(self, fraction: Value, step: Value, result: Buffer) -> None:
        weights = [fraction * polynomial(fraction, row) if row else 0 for row in self.tableau.dense]
        self._advance(weights, step, result)

    def commit(self, accepted: Value) -> None:
        with self._frame.each(self.size) as item:
            self.state[item] = accepted.where(self.trial[item], self.state[item])
            self.slope[item] = accepted.where(self._slopes[-1][item], self.slope[item])

    def _advance(self, weights: Sequence[Operand], step: Value, result: Buffer) -> None:
        with self._frame.each(self.size) as item:
            result[item] = self._frame.builder.multiply_add(step, self._combine(weights, item), self.state[item])

    def _combine(self, weights: Sequence[Operand], item: Value) -> Value:
        terms = [(w, slope) for w, slope in zip(weights, self._slopes, strict=False) if isinstance(w, Value) or w]
        total = terms[0][1][item] * terms[0][0]
        for weight, slope in terms[1:]:
            total = self._frame.builder.multiply_add(weight, slope[item], total)
        return total
