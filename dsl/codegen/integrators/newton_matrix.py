"""This module emits the iteration matrices `λ/h - J` of an implicit method, and their factors."""

import math
from collections.abc import Sequence

from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.sparse_lu import SparseLu
from dsl.native.values import Buffer, Value

_SOLVES_WORTH_A_FACTORISATION = 5
_SMALL_MATRIX = 64  # entries


class NewtonMatrix:
    """A NewtonMatrix holds the Jacobian, and its LU factors for each eigenvalue of a method.

    A vector holds the model's states and then blocks of their tangents, each as states x `widths[block]`.
    """

    def __init__(self, routines: Routines, widths: Sequence[int], eigenvalues: Sequence[complex]) -> None:
        assert routines.plan.newton is not None
        self._frame = frame = routines.frame
        jacobian, elimination, storage = routines.jacobian, routines.plan.newton.elimination, routines.storage
        self._jacobian = jacobian
        self._size = elimination.size
        self._widths = widths
        self._eigenvalues = eigenvalues
        self._factors = [SparseLu(frame, elimination, storage, bool(x.imag), len(widths) == 1) for x in eigenvalues]
        self._entries, self._fresh = frame.allocate(jacobian.size, frame.lanes), frame.vector(jacobian.size)
        self._step = frame.allocate(1, frame.lanes)
        self.levels = len(widths).bit_length() - 1
        """The depth of nested tangents. Each converges one iteration later than the one before."""
        self.is_costly = elimination.products > _SOLVES_WORTH_A_FACTORISATION * elimination.entries * sum(widths)
        self.cost = jacobian.cost + 10 * (elimination.products + 3 * elimination.entries * sum(widths))

    def refresh(self, time: Value, states: Buffer, step: Value, lanes: Value) -> None:
        """Emits a new Jacobian for some lanes, and the factorisation.

        The other lanes are factored again from what they had, and so keep their bits.
        """
        self._jacobian(time, states, self._fresh)
        with self._frame.each(self._jacobian.size, most_unrolled=_SMALL_MATRIX) as item:
            # An infinite slope, as of a root at 0, would stop the iteration. Without it, it only converges slower.
            entry = self._fresh[item]
            self._entries[item] = lanes.where((abs(entry) < math.inf).where(entry, 0), self._entries[item])
        self._step.set(step, where=lanes)
        per_step = 1 / self._step.value
        for eigenvalue, factors in zip(self._eigenvalues, self._factors, strict=True):
            factors.factor(self._entries, [part * per_step for part in (eigenvalue.real, eigenvalue.imag) if part])

    def solve(self, which: int, parts: Sequence[Buffer], transposed: bool = False) -> None:
        """Emits the solution of one eigenvalue's system, in place."""
        start = 0
        for width in self._widths:
            with self._frame.builder.loop(0, width) as column:
                self._factors[which].solve([part.after(start).address(column) for part in parts], width, transposed)
            start += self._size * width

    def solve_all(self, parts: Sequence[Buffer], transposed: bool = False) -> None:
        """Emits the solution of all systems, in place.

        A real eigenvalue takes one of the parts, and a complex one two.
        """
        remaining = iter(parts)
        for which, eigenvalue in enumerate(self._eigenvalues):
            self.solve(which, [next(remaining) for _ in range(2 if eigenvalue.imag else 1)], transposed)
