"""Where each array lives while a kernel runs."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager

from dsl.codegen.abi import PORTS
from dsl.ir.indices import Array, Layout
from dsl.native.builder import Builder
from dsl.native.values import INTEGER, REAL, Buffer, Value

Storage = dict[Array, Buffer]

_SMALL = 256  # doubles: up to this, an array is tried on the stack, where LLVM can turn it into registers
UNROLLED_ITEMS = 16
_CACHE_LINE = 8  # doubles
_SHARED_PORTS = ("work", "tables", "constants", "inputs", "arguments")


class Frame:
    """The memory of one kernel. Arrays in `varying` have a lane for each member; the rest share one."""

    def __init__(self, builder: Builder, name: str, lanes: int, varying: Container[Array]) -> None:
        self.builder = builder
        self.lanes = lanes
        self.work_size = 0
        self._name = name
        self._varying = varying
        self._regions = 0
        self._functions = 0
        self.ports = {
            port: Buffer(builder.parameter(port), INTEGER if port in ("control", "tables") else REAL) for port in PORTS
        }

    @property
    def shared(self) -> list[Value]:
        """The pointers that every subroutine is given, under the same names."""
        return [self.ports[port].pointer for port in _SHARED_PORTS]

    def function_name(self, role: str) -> str:
        self._functions += 1
        return f"{self._name}.{role}.{self._functions}"

    def lanes_of(self, array: Array) -> int:
        return self.lanes if array in self._varying else 1

    def allocate(self, items: int, lanes: int, local: bool = False) -> Buffer:
        """Memory of its own. If `local`, only the current function needs to reach it."""
        if local and items * lanes <= _SMALL:
            return self.builder.local(items, REAL, lanes)
        if items * lanes >= _CACHE_LINE:
            self.work_size += -self.work_size % _CACHE_LINE
        self._regions += 1
        buffer = Buffer(self.ports["work"].pointer, REAL, lanes, self.work_size, self._regions)
        self.work_size += max(items, 1) * lanes
        return buffer

    @contextmanager
    def each(self, items: int) -> Iterator[Value]:
        """A loop over a buffer. A short one is unrolled, so that the buffer can live in registers."""
        with self.builder.loop(0, items, unroll=items <= UNROLLED_ITEMS) as item:
            yield item

    def fill(self, buffer: Buffer, items: int, value: float) -> None:
        if items == 1:
            buffer[0] = value
            return
        with self.each(items) as item:
            buffer[item] = value

    def copy(self, source: Buffer, target: Buffer, items: int) -> None:
        with self.each(items) as item:
            target[item] = source[item]


def views(arrays: Iterable[Array], buffer: Buffer) -> Storage:
    """Arrays that lie end to end in a buffer."""
    return {array: buffer.after(offset) for array, offset in Layout(arrays).offsets.items()}
