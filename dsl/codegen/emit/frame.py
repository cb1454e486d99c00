"""This module decides where each array lives while a kernel runs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dsl.codegen.abi import PORTS, Control, Option
from dsl.codegen.emit.loops import CACHE_LINE, Loops
from dsl.codegen.limits import WIDE_ROW
from dsl.ir.indices import Array, Layout
from dsl.native.builder import Builder
from dsl.native.values import INTEGER, REAL, Buffer, Value

Storage = dict[Array, Buffer]

_SMALL = 256  # doubles: up to this, an array is tried on the stack, where LLVM can turn it into registers
_WHOLE_PORTS = ("control", "tables", "order")
_SHARED_PORTS = ("work", "tables", "constants", "inputs", "arguments", "options", "control", "history", "sums", "team")


class Frame(Loops):
    """A Frame holds the ports and the memory of one kernel.

    Arrays in `varying` have a lane for each member; the rest share one.
    """

    def __init__(self, builder: Builder, name: str, lanes: int, varying: set[Array]) -> None:
        super().__init__(builder, lanes, builder.parameter("team"))
        self.work_size = 0
        self._name = name
        self._varying = varying
        self._rings: dict[Array, tuple[int, Control]] = {}
        self._carried: list[tuple[Buffer, int]] = []
        self._regions = 0
        self._names = 0
        self.ports = {
            port: Buffer(builder.parameter(port), INTEGER if port in _WHOLE_PORTS else REAL) for port in PORTS
        }

    @property
    def shared(self) -> list[Value]:
        """Returns the pointers that every subroutine is given, under the same names."""
        return [self.ports[port].pointer for port in _SHARED_PORTS]

    def option(self, option: Option) -> Value:
        """Emits a load of one of the run's options."""
        return self.ports["options"][option]

    @property
    def span(self) -> Value:
        """Emits the length of the time span."""
        return self.option(Option.END) - self.option(Option.START)

    def unique(self, role: str) -> str:
        """Returns a new name for a function or an array of this kernel."""
        self._names += 1
        return f"{self._name}.{role}.{self._names}"

    def lanes_of(self, array: Array) -> int:
        """Returns how many lanes an array has: one, unless it differs between members."""
        return self.lanes if array in self._varying else 1

    def beside(self, array: Array, shape: tuple[int, ...]) -> Array:
        """Returns a new array that has as many lanes as another."""
        made = Array(self.unique("array"), shape)
        if array in self._varying:
            self._varying.add(made)
        return made

    def allocate(self, items: int, lanes: int, local: bool = False) -> Buffer:
        """Allocates a buffer in the work space, or on the stack.

        If `local`, only the current function needs to reach it.
        """
        if local and items * lanes <= _SMALL:
            return self.builder.local(items, REAL, lanes)
        if items * lanes >= CACHE_LINE:
            self.work_size += -self.work_size % CACHE_LINE
        self.work_size += -self.work_size % lanes
        self._regions += 1
        buffer = Buffer(self.ports["work"].pointer, REAL, lanes, self.work_size, self._regions)
        self.work_size += max(items, 1) * lanes
        return buffer

    def vector(self, items: int, carried: bool = False) -> Buffer:
        """Allocates a buffer for the current function, with a lane for each member.

        If `carried`, it outlasts a pause.
        """
        buffer = self.allocate(items, self.lanes, local=True)
        if carried:
            self._carried.append((buffer, items))
        return buffer

    def variable(self) -> Buffer:
        """Allocates one number for each member, which outlasts a pause."""
        variable = self.builder.local(lanes=self.lanes)
        self._carried.append((variable, 1))
        return variable

    def pinned_index(self) -> Buffer:
        """Allocates a loop index that subroutines can read."""
        return replace(self.allocate(1, 1), element=INTEGER)

    @property
    def checkpoint_size(self) -> int:
        """Returns how many doubles a pause has to save."""
        return sum(items for _, items in self._carried) * self.lanes

    def exchange_checkpoint(self, first: Buffer, saving: bool) -> None:
        """Emits the saving or the restoring of all that outlasts a pause.

        What is not on the stack stays where it is. Only `first` is saved all the same, for a diagnosis.
        """
        saved = Buffer(self.ports["checkpoint"].pointer, lanes=self.lanes)
        size = next(items for buffer, items in self._carried if buffer is first)
        if saving or self._is_local(first):
            self.exchange([(first, size)], saved, saving)
        others = ((buffer, items) for buffer, items in self._carried if buffer is not first and self._is_local(buffer))
        self.exchange(others, saved.after(size), saving)

    def _is_local(self, buffer: Buffer) -> bool:
        return buffer.pointer is not self.ports["work"].pointer

    def exchange(self, parts: Iterable[tuple[Buffer, int]], saved: Buffer, saving: bool) -> None:
        """Emits a copy of some buffers into one in which they lie end to end, or back."""
        for buffer, items in parts:
            self.copy(*((buffer, saved) if saving else (saved, buffer)), items)
            saved = saved.after(items)

    def ring(self, columns: Sequence[Array], buffer: Buffer, capacity: Control = Control.CAPACITY) -> Storage:
        """Places arrays so that their rows lie side by side in a ring buffer."""
        self._rings |= dict.fromkeys(columns, (Layout(columns).size, capacity))
        return views(columns, buffer)

    def row_start(self, array: Array, row: Value, stride: int = 1) -> Value:
        """Emits the offset of a row that is picked at run time. In the ring, any number gives a row that exists."""
        if array not in self._rings:
            return row.to_integer() * stride
        stride, field = self._rings[array]
        number, capacity = row.to_integer().frozen(), self.ports["control"][field]
        is_wide = max(self._rings.values())[0] >= WIDE_ROW
        return (number.unsigned_remainder(capacity) if is_wide else number & (capacity - 1)) * stride


def views(arrays: Iterable[Array], buffer: Buffer) -> Storage:
    """Places arrays end to end in a buffer."""
    return {array: buffer.after(offset) for array, offset in Layout(arrays).offsets.items()}
