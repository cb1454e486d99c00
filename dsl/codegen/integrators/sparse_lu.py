"""This module emits sparse LU factors of `shift - J`, real or complex, in a pattern and an order fixed at compile time.

No pivots are searched, so all lanes do the same work. A poor pivot only slows Newton's iteration down, and the
shorter step that follows makes the diagonal dominate.

The same loops serve twice. For a small matrix Python runs them, which leaves straight code. For a large one they
are emitted, and read the pattern from tables.
"""

from collections.abc import Iterator, Sequence

from dsl.codegen.emit.frame import Frame, Storage
from dsl.native.values import INTEGER, REAL, Buffer, Value
from dsl.symbolic.elimination import Elimination

Index = Value | int
Number = Sequence[Value]
"""A real part, and perhaps an imaginary one."""

_UNROLLED_WORK = 300  # products and entries


class _Numbers:
    """A _Numbers is an array of real or complex numbers, with a buffer for each part."""

    def __init__(self, parts: Sequence[Buffer], stride: Index = 1) -> None:
        self._parts = parts
        self._stride = stride

    def __getitem__(self, index: Index) -> Number:
        return [part[index * self._stride] for part in self._parts]

    def __setitem__(self, index: Index, number: Number) -> None:
        for part, value in zip(self._parts, number, strict=True):
            part[index * self._stride] = value


class SparseLu:
    """A SparseLu holds the factors of one matrix, and emits their computation and their use."""

    def __init__(self, frame: Frame, pattern: Elimination, storage: Storage, is_complex: bool, inline: bool) -> None:
        self._count = 1 + is_complex
        self._frame = frame
        self._pattern = pattern
        self._storage = storage
        self._is_unrolled = pattern.products + pattern.entries <= _UNROLLED_WORK
        self._values = _Numbers([frame.allocate(pattern.entries, frame.lanes) for _ in range(self._count)])
        self._attributes = "alwaysinline" if inline and self._is_unrolled else "noinline"
        self._solvers: dict[bool, str] = {}

    def factor(self, entries: Buffer, shift: Number) -> None:
        """Emits the factorisation row by row, with each row scattered into a dense vector. The diagonal is stored
        inverted.
        """
        frame, values, at, pattern = self._frame, self._values, self._look_up, self._pattern
        zero = [frame.builder.constant(0)] * self._count
        row = _Numbers([frame.vector(pattern.size) for _ in zero])
        for i in self._range(0, pattern.size):
            start, diagonal, stop = at("starts", i), at("diagonals", i), at("starts", i + 1)
            for p in self._range(start, stop):
                row[at("columns", p)] = zero
            for entry in self._range(at("entry_starts", at("order", i)), at("entry_starts", at("order", i) + 1)):
                row[at("entry_columns", entry)] = [-entries[entry], *zero[1:]]
            row[i] = [a + b for a, b in zip(row[i], shift, strict=True)]
            for p in self._range(start, diagonal):
                k = at("columns", p)
                values[p] = multiplier = _product(row[k], values[at("diagonals", k)])
                run, end = at("runs", k), at("starts", k + 1)
                for q in self._range(at("diagonals", k) + 1, run):
                    row[at("columns", q)] = _less_product(row[at("columns", q)], multiplier, values[q])
                skip = at("columns", end - 1) - (end - 1)
                for q in self._range(run, end):  # neighbouring columns, so this loop is vectorised
                    row[q + skip] = _less_product(row[q + skip], multiplier, values[q])
            values[diagonal] = _reciprocal(row[i])
            for p in self._range(diagonal + 1, stop):
                values[p] = row[at("columns", p)]

    def solve(self, addresses: Sequence[Value], stride: int, transposed: bool) -> None:
        """Emits forward and back substitution in place, for the matrix or its transpose."""
        frame, builder = self._frame, self._frame.builder
        if transposed not in self._solvers:
            name = self._solvers[transposed] = frame.unique("solve")
            pointers, step = (
                [builder.parameter(f"part{x}") for x in range(self._count)],
                builder.parameter("stride", INTEGER),
            )
            with builder.function(name, [*frame.shared, *pointers, step], attributes=self._attributes):
                x = _Numbers([Buffer(pointer, REAL, frame.lanes) for pointer in pointers], step)
                (self._substitute_transposed if transposed else self._substitute)(x)
        builder.call(self._solvers[transposed], [*frame.shared, *addresses, builder.integer(stride)])

    def _substitute_transposed(self, x: _Numbers) -> None:
        at, size = self._look_up, self._pattern.size

        def pass_on(known: Number, start: Index, stop: Index) -> None:
            for p in self._range(start, stop):
                x[at("unknowns", p)] = _less_product(x[at("unknowns", p)], self._values[p], known)

        for i in self._range(0, size):
            x[at("order", i)] = known = _product(x[at("order", i)], self._values[at("diagonals", i)])
            pass_on(known, at("diagonals", i) + 1, at("starts", i + 1))
        for from_end in self._range(0, size):
            i = size - 1 - from_end
            pass_on(x[at("order", i)], at("starts", i), at("diagonals", i))

    def _substitute(self, x: _Numbers) -> None:
        at, size = self._look_up, self._pattern.size
        total = _Numbers([self._frame.builder.local(lanes=self._frame.lanes) for _ in range(self._count)])

        def eliminated(i: Index, start: Index, stop: Index) -> Number:
            total[0] = x[at("order", i)]
            for p in self._range(start, stop):
                total[0] = _less_product(total[0], self._values[p], x[at("unknowns", p)])
            return total[0]

        for i in self._range(0, size):
            x[at("order", i)] = eliminated(i, at("starts", i), at("diagonals", i))
        for from_end in self._range(0, size):
            i = size - 1 - from_end
            diagonal = at("diagonals", i)
            x[at("order", i)] = _product(eliminated(i, diagonal + 1, at("starts", i + 1)), self._values[diagonal])

    def _range(self, start: Index, stop: Index) -> Iterator[Index]:
        if self._is_unrolled:
            assert isinstance(start, int) and isinstance(stop, int)
            yield from range(start, stop)
        else:
            with self._frame.builder.loop(start, stop) as index:
                yield index

    def _look_up(self, name: str, index: Index) -> Index:
        table = self._pattern.table(name)
        if self._is_unrolled:
            assert isinstance(index, int)
            return int(self._pattern.tables[table][index])
        return self._storage[table][index]


def _product(a: Number, b: Number) -> Number:
    if len(a) == 1:
        return [a[0] * b[0]]
    fma = a[0].builder.multiply_add
    return [fma(a[0], b[0], -(a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])]


def _less_product(total: Number, a: Number, b: Number) -> Number:
    fma = a[0].builder.multiply_add
    if len(a) == 1:
        return [fma(-a[0], b[0], total[0])]
    return [fma(a[1], b[1], fma(-a[0], b[0], total[0])), fma(-a[1], b[0], fma(-a[0], b[1], total[1]))]


def _reciprocal(a: Number) -> Number:
    if len(a) == 1:
        return [1 / a[0]]
    scale = 1 / (a[0] * a[0] + a[1] * a[1])
    return [a[0] * scale, -a[1] * scale]
