"""This module wraps the values and the memory of generated code, so that Python's operators emit instructions.

A value has one lane or many. Mixing the two broadcasts, so the same Python emits scalar and vector code.
No instruction carries a fast-math flag: every lane count gives the same bits.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dsl.native.builder import Builder


class Element(StrEnum):
    """An Element is the LLVM type of one lane."""

    REAL = "double"
    INTEGER = "i64"
    MASK = "i1"
    POINTER = "ptr"
    LABEL = "label"


REAL, INTEGER, MASK, POINTER, LABEL = Element

_FLOAT_TESTS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}


def type_name(element: Element, lanes: int) -> str:
    """Returns LLVM's name for a scalar or a vector type."""
    return element if lanes == 1 else f"<{lanes} x {element}>"


def literal(number: float, element: Element) -> str:
    """Returns a number as an exact LLVM constant."""
    return f"0x{struct.pack('>d', number).hex()}" if element is REAL else str(int(number))


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """A Value is an SSA value in generated code, with one lane or many."""

    builder: Builder
    name: str
    element: Element
    lanes: int = 1

    @property
    def type(self) -> str:
        """Returns LLVM's name for the value's type."""
        return type_name(self.element, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a run-time value has no truth while compiling; use `where` or `Builder.when`")

    def _binary(self, real: str, whole: str, a: Operand, b: Operand) -> Value:
        a, b = self.builder.alike(a, b)
        return self.builder.emit((real if a.element is REAL else whole) + " {0}, {1.name}", (a, b), a.element, a.lanes)

    def _compare(self, relation: str, other: Operand) -> Value:
        a, b = self.builder.alike(self, other)
        signed = relation if relation in ("eq", "ne") else f"s{relation}"
        test = f"fcmp {_FLOAT_TESTS[relation]}" if a.element is REAL else f"icmp {signed}"
        return self.builder.emit(test + " {0}, {1.name}", (a, b), MASK, a.lanes)

    def __add__(self, other: Operand) -> Value:
        return self._binary("fadd", "add nsw", self, other)

    def __sub__(self, other: Operand) -> Value:
        return self._binary("fsub", "sub nsw", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return self._binary("fsub", "sub nsw", other, self)

    def __mul__(self, other: Operand) -> Value:
        return self._binary("fmul", "mul nsw", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Value:
        return self._binary("fdiv", "sdiv", self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return self._binary("fdiv", "sdiv", other, self)

    def unsigned_remainder(self, divisor: Operand) -> Value:
        """Emits the remainder of a division of unsigned integers."""
        return self._binary("frem", "urem", self, divisor)

    def __neg__(self) -> Value:
        return self.builder.emit("fneg {}", [self], REAL, self.lanes) if self.element is REAL else 0 - self

    def __abs__(self) -> Value:
        return self.builder.intrinsic("fabs", self)

    def __and__(self, other: Operand) -> Value:
        return self._binary("", "and", self, other)

    def __or__(self, other: Operand) -> Value:
        return self._binary("", "or", self, other)

    def __xor__(self, other: Operand) -> Value:
        return self._binary("", "xor", self, other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __lshift__(self, places: int) -> Value:
        return self._binary("", "shl", self, places)

    def __rshift__(self, places: int) -> Value:
        return self._binary("", "ashr", self, places)

    def __lt__(self, other: Operand) -> Value:
        return self._compare("lt", other)

    def __le__(self, other: Operand) -> Value:
        return self._compare("le", other)

    def __gt__(self, other: Operand) -> Value:
        return self._compare("gt", other)

    def __ge__(self, other: Operand) -> Value:
        return self._compare("ge", other)

    def equals(self, other: Operand) -> Value:
        """Emits the mask of `==`."""
        return self._compare("eq", other)

    def differs(self, other: Operand) -> Value:
        """Emits the mask of `!=`, which is set for a NaN."""
        return self._compare("ne", other)

    def is_nan(self) -> Value:
        """Emits the mask of the lanes that hold a NaN."""
        return self.differs(self)

    def where(self, taken: Operand, otherwise: Operand) -> Value:
        """Emits a selection by this mask: `taken` in the lanes where it is set. Two plain numbers count as reals."""
        a, b = self.builder.alike(taken, otherwise, lanes=self.lanes)
        return self.builder.emit("select {}, {}, {}", (self, a, b), a.element, a.lanes)

    def at_least(self, bound: Operand) -> Value:
        """Emits the maximum with a bound. A NaN stays one, and a NaN bound is no bound."""
        return (self < bound).where(bound, self)

    def at_most(self, bound: Operand) -> Value:
        """Emits the minimum with a bound. A NaN stays one, and a NaN bound is no bound."""
        return (self > bound).where(bound, self)

    def _converted(self, instruction: str, element: Element) -> Value:
        return self.builder.emit(f"{instruction} {{}} to {type_name(element, self.lanes)}", [self], element, self.lanes)

    def to_real(self) -> Value:
        """Emits the conversion of an integer or a mask to a double."""
        return self._converted("uitofp" if self.element is MASK else "sitofp", REAL)

    def to_integer(self) -> Value:
        """Emits the conversion of a double, a mask or a pointer to an integer."""
        return self._converted({MASK: "zext", REAL: "fptosi", POINTER: "ptrtoint"}[self.element], INTEGER)

    def to_pointer(self) -> Value:
        """Emits the conversion of an integer to a pointer."""
        return self._converted("inttoptr", POINTER)

    def frozen(self) -> Value:
        """Emits LLVM's `freeze`, which gives some number even if a conversion out of range has left it undefined."""
        return self.builder.emit("freeze {}", [self], self.element, self.lanes)

    def bits(self) -> Value:
        """Emits the bits of a double as an integer."""
        return self._converted("bitcast", INTEGER)

    def from_bits(self) -> Value:
        """Emits the double that has these bits."""
        return self._converted("bitcast", REAL)

    def spread(self, lanes: int) -> Value:
        """Emits a broadcast of a single lane to many."""
        if lanes == self.lanes:
            return self
        assert self.lanes == 1, "only a single lane can be broadcast"
        kind = type_name(self.element, lanes)
        first = self.builder.emit(f"insertelement {kind} poison, {{}}, i64 0", [self], self.element, lanes)
        shuffle = f"shufflevector {{}}, {kind} poison, <{lanes} x i32> zeroinitializer"
        return self.builder.emit(shuffle, [first], self.element, lanes)

    def lane(self, lane: Value | int) -> Value:
        """Emits the extraction of one lane."""
        if self.lanes == 1:
            return self
        return self.builder.emit("extractelement {}, {}", (self, self.builder.integer(lane)), self.element)

    def shifted(self, first: Value) -> Value:
        """Emits this vector with each lane moved up by one, and a single number in the first."""
        if self.lanes == 1:
            return first
        picks = ", ".join(f"i32 {lane}" for lane in (self.lanes, *range(self.lanes - 1)))
        shuffle = f"shufflevector {{}}, {{}}, <{self.lanes} x i32> <{picks}>"
        return self.builder.emit(shuffle, (self, first.spread(self.lanes)), self.element, self.lanes)

    def lane_bits(self) -> Value:
        """Emits a mask as an integer with one bit for each lane."""
        packed = self.builder.emit(f"bitcast {{}} to i{self.lanes}", [self], INTEGER)
        return self.builder.emit(f"zext i{self.lanes} {{0.name}} to i64", [packed], INTEGER)

    def first_lane(self) -> Value:
        """Emits the number of the first lane that is set in a mask. There must be one."""
        bits = self.lane_bits()
        return self.builder.intrinsic("ctpop", ~bits & (bits - 1))

    def any(self) -> Value:
        """Emits whether any lane of a mask is set."""
        return self.lane_bits().differs(0)


Operand = Value | float


@dataclass(frozen=True, slots=True)
class Buffer:
    """A Buffer is memory in generated code, whose items have `lanes` lanes each. Indexing emits loads and stores.

    Accesses through different `region`s are promised never to overlap; 0 promises nothing.
    """

    pointer: Value
    element: Element = REAL
    lanes: int = 1
    start: int = 0
    """The offset from the pointer, in single numbers."""
    region: int = 0

    def _offset(self, pointer: Value, numbers: Value) -> Value:
        template = f"getelementptr {self.element}, {{}}, {{}}"
        return pointer.builder.emit(template, (pointer, numbers), POINTER, numbers.lanes)

    def _scattered(self, items: Value) -> Value:
        """Emits an address for each lane, where each has an item of its own."""
        builder = self.pointer.builder
        places = items * self.lanes + builder.lane_numbers(items.lanes) if self.lanes > 1 else items
        return self._offset(self.address(), places)

    def __getitem__(self, item: Value | int) -> Value:
        if isinstance(item, Value) and item.lanes > 1:
            return self.pointer.builder.gather(self._scattered(item))
        builder, address = self.pointer.builder, self.address(item)
        load = f"load {type_name(self.element, self.lanes)}, {{}}, align 8{builder.alias_tag(self.region)}"
        return builder.emit(load, [address], self.element, self.lanes)

    def __setitem__(self, item: Value | int, value: Operand) -> None:
        builder = self.pointer.builder
        stored = (
            value.spread(self.lanes) if isinstance(value, Value) else builder.constant(value, self.element, self.lanes)
        )
        assert stored.element is self.element
        if isinstance(item, Value) and item.lanes > 1:
            builder.scatter(stored, self._scattered(item))
        else:
            builder.instruction("store {}, {}, align 8" + builder.alias_tag(self.region), stored, self.address(item))

    def neighbours(self, item: Value | int, count: int) -> Buffer:
        """Returns a view of some single numbers in a row as the lanes of one item."""
        assert self.lanes == 1
        return replace(self, pointer=self.address(item), lanes=count, start=0)

    def write(self, item: Value | int, value: Operand, where: Value | None = None) -> None:
        """Emits a store of an item, only in the lanes of a mask if one is given."""
        self[item] = value if where is None else where.where(value, self[item])

    @property
    def value(self) -> Value:
        """Emits a load of the first item, so that a buffer of one serves as a variable."""
        return self[0]

    def set(self, value: Operand, where: Value | None = None) -> None:
        """Emits a store of the first item, only in the lanes of a mask if one is given."""
        self.write(0, value, where)

    def after(self, items: int) -> Buffer:
        """Returns a view that starts so many items later."""
        return replace(self, start=self.start + items * self.lanes)

    def by_lane(self) -> Buffer:
        """Returns a view as single numbers, in which lane `l` of item `i` is at `i * lanes + l`."""
        return replace(self, lanes=1)

    def from_item(self, item: Value) -> Buffer:
        """Returns a view that starts at an item whose number is known only at run time."""
        return replace(self, pointer=self.address(item), start=0)

    def latest(self, item: Value | int) -> Value:
        """Emits an atomic load of an integer that other threads may be changing."""
        return self.pointer.builder.emit("load atomic i64, {} monotonic, align 8", [self.address(item)], INTEGER)

    def atomically(self, operation: str, item: Value | int, operand: Value | int) -> Value:
        """Emits one of LLVM's atomic updates, such as "add", of a shared integer, and returns its old value."""
        builder = self.pointer.builder
        return builder.emit(
            f"atomicrmw {operation} {{}}, {{}} monotonic", (self.address(item), builder.integer(operand)), INTEGER
        )

    def address(self, item: Value | int = 0) -> Value:
        """Emits the pointer to an item."""
        place = item * self.lanes + self.start if self.lanes > 1 or self.start else item
        return self._offset(self.pointer, self.pointer.builder.integer(place))
