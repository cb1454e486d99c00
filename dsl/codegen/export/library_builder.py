"""This module emits what a C library needs beyond a kernel: symbols for the linker, data, and memory of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

from dsl.codegen.export.interface import Status
from dsl.ir.indices import Integers, Reals
from dsl.native.builder import Builder
from dsl.native.target import Target
from dsl.native.values import INTEGER, POINTER, REAL, Buffer, Value

_DOUBLE = 8  # bytes
_CACHE_LINE = 8  # doubles
_MOST_ON_STACK = 512  # doubles: one page, which no thread's stack lacks


class LibraryBuilder(Builder):
    """A LibraryBuilder writes the LLVM IR of a library whose exported names share a prefix."""

    def __init__(self, target: Target, prefix: str) -> None:
        super().__init__(target)
        self.exported: set[str] = set()
        self.null = Value(self, "null", POINTER)
        self._prefix = prefix
        self._definitions |= {"calloc": "declare ptr @calloc(i64, i64)", "free": "declare void @free(ptr)"}

    def export(self, name: str) -> str:
        """Marks a name as exported, and returns the symbol under which the linker sees it."""
        self.exported.add(symbol := f"{self._prefix}_{name}")
        return symbol

    # Data

    def embed_bytes(self, content: bytes, symbol: str = "") -> Value:
        """Emits constant bytes, and returns a pointer to them."""
        symbol = symbol or f"data.{next(self._serial)}"
        escaped = "\\" + (content + b"\0").hex("\\")  # one more byte, so that even empty data have an address
        self._definitions[symbol] = f'@{symbol} = constant [{len(content) + 1} x i8] c"{escaped}", align 8'
        return Value(self, f"@{symbol}", POINTER)

    def embed(self, numbers: Reals | Integers, symbol: str = "") -> Buffer:
        """Emits a constant array of doubles or 64-bit integers, and returns it as a buffer."""
        assert numbers.itemsize == _DOUBLE
        return Buffer(self.embed_bytes(numbers.tobytes(), symbol), REAL if numbers.dtype.kind == "f" else INTEGER)

    def is_given(self, pointer: Value) -> Value:
        """Emits the test that a pointer is not null."""
        return pointer.differs(self.null)

    def given_or(self, pointer: Value, default: Buffer) -> Buffer:
        """Returns the buffer at a pointer, or the default if that is null."""
        return Buffer(self.is_given(pointer).where(pointer, default.pointer))

    def copy(self, source: Buffer, target: Buffer, items: int) -> None:
        """Emits a loop that copies so many items."""
        with self.loop(0, items) as item:
            target[item] = source[item]

    # Functions

    @contextmanager
    def entry_point(self, name: str, parameters: Sequence[Value]) -> Iterator[Buffer]:
        """Emits a function for C. It returns the yielded status, which is `OUT_OF_MEMORY` until it is set."""
        with self.function(self.export(name), parameters, "i32", "export", may_overlap=True):
            status = self.variable(self.integer(Status.OUT_OF_MEMORY))
            yield status
            self._leave_with(status.value)

    def require(self, condition: Value, otherwise: Status) -> None:
        """Emits a return of a status unless a condition holds. It must stand outside any `scratch`."""
        with self.when(~condition):
            self._leave_with(self.integer(otherwise))

    def _leave_with(self, status: Value) -> None:
        self.instruction("ret i32 {.name}", self.emit("trunc {} to i32", [status], INTEGER))
        self._enter(*self._labels("unreachable"))

    # Memory

    @contextmanager
    def scratch(self, *sizes: Value | int) -> Iterator[list[Buffer]]:
        """Yields zeroed buffers of doubles, each on its own cache lines. Without the memory, the block is skipped."""
        *starts, total = accumulate(((size + _CACHE_LINE - 1) & -_CACHE_LINE for size in sizes), initial=0)
        source = self._on_stack(total) if isinstance(total, int) and total <= _MOST_ON_STACK else self._on_heap(total)
        with source as memory:
            yield [Buffer(memory.address(start)) for start in starts]

    @contextmanager
    def _on_stack(self, items: int) -> Iterator[Buffer]:
        memory = self.local(items)
        with self.loop(0, items) as item:
            memory[item] = 0
        yield memory

    @contextmanager
    def _on_heap(self, items: Value | int) -> Iterator[Buffer]:
        block = self.emit(f"call ptr @calloc({{}}, i64 {_DOUBLE})", [self.integer(items + _CACHE_LINE)], POINTER)
        with self.when(self.is_given(block)):
            place = block.to_integer() / _DOUBLE
            yield Buffer(block).from_item(-place & (_CACHE_LINE - 1))
            self.call("free", [block])
