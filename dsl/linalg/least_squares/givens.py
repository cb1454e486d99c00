"""This module emits a QR factorisation by Givens rotations, row by row, for sizes that are known only at run time."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from dsl.native.builder import Builder, LoopHint
from dsl.native.values import INTEGER, Buffer, Operand, Value

_ADD_ROW = "add_row"
_NEGLIGIBLE = 1e-150  # beside entries of about 1; its square would underflow


@dataclass(frozen=True)
class Loops:
    """A Loops object emits scalar loops over the unknowns.

    The loops are short or few, and vectorising them would only make them slow to compile.
    """

    builder: Builder
    size: Value

    def each(self, start: Value | int = 0, stop: Value | None = None) -> AbstractContextManager[Value]:
        """Emits a loop, by default over all unknowns, and yields its index."""
        return self.builder.loop(start, self.size if stop is None else stop, form=LoopHint.SCALAR)

    def sum(self, term: Callable[[Value], Value], start: Value | int = 0, stop: Value | None = None) -> Value:
        """Emits the sum of `term(i)` over a range, by default over all unknowns."""
        total = self.builder.variable(self.builder.constant(0))
        with self.each(start, stop) as item:
            total.set(total.value + term(item))
        return total.value

    def norm(self, entry: Callable[[Value], Value], stop: Value | None = None) -> Value:
        """Emits the Euclidean norm of the vector whose entries are `entry(i)`."""
        return self.sqrt(self.sum(lambda item: (x := entry(item)) * x, stop=stop))

    def sqrt(self, square: Operand) -> Value:
        """Emits a square root."""
        return self.builder.intrinsic("sqrt", square)


@dataclass(frozen=True)
class TriangularFactor:
    """A TriangularFactor holds the least-squares problem `min ‖R·d + q‖` with an upper triangular `R`.

    It is stored by rows, and each row ends with its entry of `q`.
    """

    loops: Loops
    entries: Buffer

    def __getitem__(self, row: Value) -> Buffer:
        return self.entries.from_item(row * (self.loops.size + 1))

    def right_side(self, row: Value) -> Value:
        """Emits a read of one entry of `q`."""
        return self[row][self.loops.size]

    def row_product(self, vector: Buffer, row: Value) -> Value:
        """Emits one entry of `R·vector`."""
        return self.loops.sum(lambda column: self[row][column] * vector[column], start=row)

    def assign(self, other: "TriangularFactor | None") -> None:
        """Emits a copy of another factor into this one, or of zeros if there is no other."""
        with self.loops.each(stop=self.loops.size * (self.loops.size + 1)) as item:
            self.entries[item] = other.entries[item] if other else 0

    def add_row(self, row: Buffer) -> None:
        """Emits the Givens rotations that add one row to the problem, and overwrite that row.

        A zero in the row needs no rotation, so a sparse row costs little.
        """
        builder = self.loops.builder
        if not builder.defines(_ADD_ROW):
            _define_add_row(builder)
        builder.call(_ADD_ROW, [self.entries.address(), row.address(), self.loops.size])

    def drop_small_pivots(self, least: Value, scratch: Buffer) -> Value:
        """Emits Heath's treatment of dependent columns, and returns whether it found any.

        A row whose pivot is at most `least` loses that pivot, and is rotated into the rows below.
        """
        loops, builder = self.loops, self.loops.builder
        dropped = builder.variable(builder.integer(0))
        with loops.each() as pivot, builder.when(abs(self[pivot][pivot]) <= least):
            with loops.each(stop=loops.size + 1) as column:
                scratch[column], self[pivot][column] = (column > pivot).where(self[pivot][column], 0), 0
            self.add_row(scratch)
            dropped.set(builder.integer(1))
        return dropped.value.differs(0)

    def solve(self, solution: Buffer) -> None:
        """Emits the back substitution that solves `R·solution = -q`."""
        loops = self.loops
        with loops.each() as from_end:
            row = loops.size - 1 - from_end
            solution[row] = 0
            solution[row] = -(self.right_side(row) + self.row_product(solution, row)) / self[row][row]

    def solve_transposed(self, vector: Buffer) -> None:
        """Emits the forward substitution that overwrites `vector` with `R⁻ᵀ·vector`."""
        with self.loops.each() as row:
            vector[row] = found = vector[row] / self[row][row]
            with self.loops.each(start=row + 1) as column:
                vector[column] -= self[row][column] * found


def _define_add_row(builder: Builder) -> None:
    entries, given, size = builder.parameter("entries"), builder.parameter("row"), builder.parameter("size", INTEGER)
    with builder.function(_ADD_ROW, [entries, given, size], attributes="noinline"):
        loops, row = Loops(builder, size), Buffer(given)
        with loops.each() as pivot, builder.when(abs(row[pivot]) > _NEGLIGIBLE):
            upper = TriangularFactor(loops, Buffer(entries))[pivot]
            a, b = upper[pivot], row[pivot]
            upper[pivot] = length = loops.sqrt(a * a + b * b)
            cosine, sine = a / length, b / length
            with builder.loop(pivot + 1, size + 1) as column:
                a, b = upper[column], row[column]
                upper[column] = builder.multiply_add(cosine, a, sine * b)
                row[column] = builder.multiply_add(cosine, b, -sine * a)
