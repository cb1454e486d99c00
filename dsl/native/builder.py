"""This module builds one LLVM module. Loops and branches are `with` blocks, so emitting code reads like the code."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum

from dsl.native.instructions import Instruction, Item, UnrolledLoop, free_values, text_of
from dsl.native.target import Target
from dsl.native.values import INTEGER, LABEL, MASK, POINTER, REAL, Buffer, Element, Operand, Value, literal, type_name


class LoopHint(Enum):
    """A LoopHint says whether and how LLVM is asked to vectorise a loop."""

    ANY = ""
    SCALAR = '!"llvm.loop.vectorize.width", i32 1'
    VECTORS = '!"llvm.loop.vectorize.predicate.enable", i1 true'
    """Its turns are independent, and its last vector is masked where the processor can."""
    LIGHT = '!"llvm.loop.interleave.count", i32 4'
    """Its turns are independent, many, and so cheap that the loop's own overhead would take much of the time."""


@dataclass
class OutlinedLoop:
    """An OutlinedLoop is code in a function of its own, which takes its `captures` and a range of turns."""

    start: Value
    stop: Value
    function: Value
    captures: Value


@dataclass
class _Body:
    """A _Body holds the function that is being built."""

    allocations: list[Item] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)
    loops: int = 0
    access_group: str = ""


def _slots(operands: Sequence[Value]) -> str:
    return ", ".join(["{}"] * len(operands))


class Builder:
    """A Builder appends instructions to the current function, and collects the functions of a module."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._definitions: dict[str, str] = {}
        self._metadata: dict[str, int] = {}
        self._body = _Body()
        self._serial = itertools.count()

    def module(self) -> str:
        """Returns the module as LLVM IR text."""
        nodes = (f"!{number} = {node}" for node, number in self._metadata.items())
        return "\n\n".join([f'target triple = "{self.target.triple}"', *self._definitions.values(), "\n".join(nodes)])

    # Instructions and values

    def instruction(self, template: str, *operands: Value) -> None:
        """Emits an instruction without a result, from a template as in `Instruction`."""
        self._body.items.append(Instruction(None, template, operands))

    def emit(self, template: str, operands: Sequence[Value], element: Element, lanes: int = 1) -> Value:
        """Emits an instruction from a template as in `Instruction`, and returns its result."""
        result = Value(self, f"%v{next(self._serial)}", element, lanes)
        self._body.items.append(Instruction(result, template, operands))
        return result

    def call_outside(self, name: str) -> None:
        """Emits a call of a function of the system or of LLVM that takes nothing, and drops its result."""
        self._definitions.setdefault(name, f"declare void @{name}()")
        self.call(name, [])

    def constant(self, number: float, element: Element = REAL, lanes: int = 1) -> Value:
        """Returns a number as a value, the same in every lane."""
        text = literal(number, element)
        return Value(self, text if lanes == 1 else f"splat ({element} {text})", element, lanes)

    def integer(self, number: Value | int) -> Value:
        """Returns a Python integer as a value, and a value as it is."""
        return number if isinstance(number, Value) else self.constant(number, INTEGER)

    def alike(self, *operands: Operand, lanes: int = 1) -> list[Value]:
        """Converts operands to one type: plain numbers take that of the values, and single lanes are broadcast."""
        values = [operand for operand in operands if isinstance(operand, Value)]
        element = values[0].element if values else REAL
        assert all(value.element is element for value in values), "operands of different kinds"
        lanes = max([lanes, *(value.lanes for value in values)])
        return [x.spread(lanes) if isinstance(x, Value) else self.constant(x, element, lanes) for x in operands]

    def intrinsic(self, name: str, *operands: Operand) -> Value:
        """Emits a call of one of LLVM's intrinsics, whose operands and result have one type."""
        values = self.alike(*operands)
        first = values[0]
        suffix = ("" if first.lanes == 1 else f"v{first.lanes}") + ("f64" if first.element is REAL else "i64")
        return self._external(f"llvm.{name}.{suffix}", values)

    def library(self, name: str, *operands: Operand) -> Value:
        """Emits a call of a function of the C library, for one lane after another."""
        values = self.alike(*operands)
        return self.from_lanes(
            [self._external(name, [x.lane(lane) for x in values]) for lane in range(values[0].lanes)]
        )

    def _external(self, name: str, values: Sequence[Value]) -> Value:
        first = values[0]
        types = ", ".join(value.type for value in values)
        self._definitions.setdefault(name, f"declare {first.type} @{name}({types}) nounwind willreturn memory(none)")
        return self.emit(f"call {first.type} @{name}({_slots(values)})", values, first.element, first.lanes)

    def from_lanes(self, scalars: Sequence[Value]) -> Value:
        """Emits the vector whose lanes are some scalars."""
        if len(scalars) == 1:
            return scalars[0]
        result = Value(self, "poison", scalars[0].element, len(scalars))
        for lane, scalar in enumerate(scalars):
            result = self.emit(f"insertelement {{}}, {{}}, i64 {lane}", (result, scalar), result.element, result.lanes)
        return result

    def multiply_add(self, a: Operand, b: Operand, c: Operand) -> Value:
        """Emits `a·b + c`, which is rounded once if the processor can."""
        if self.target.fuses:
            return self.intrinsic("fma", a, b, c)
        a, b, c = self.alike(a, b, c)
        return a * b + c

    # Memory

    def local(self, items: int = 1, element: Element = REAL, lanes: int = 1) -> Buffer:
        """Allocates a buffer on the stack. LLVM keeps it in registers if every index is a constant after unrolling."""
        pointer = Value(self, f"%local{next(self._serial)}", POINTER)
        self._body.allocations.append(Instruction(pointer, f"alloca [{max(items, 1) * lanes} x {element}], align 64"))
        return Buffer(pointer, element, lanes)

    def variable(self, initial: Value) -> Buffer:
        """Allocates one item on the stack, and gives it a first value."""
        variable = self.local(1, initial.element, initial.lanes)
        variable.set(initial)
        return variable

    def table(self, numbers: Sequence[float], element: Element = REAL) -> Buffer:
        """Defines a constant array in the module."""
        name = f"@table{next(self._serial)}"
        items = ", ".join(f"{element} {literal(number, element)}" for number in numbers)
        self._definitions[name] = f"{name} = private constant [{len(numbers)} x {element}] [{items}]"
        return Buffer(Value(self, name, POINTER), element)

    def lane_numbers(self, lanes: int) -> Value:
        """Returns the vector 0, 1, 2 and so on."""
        if lanes == 1:
            return self.integer(0)
        return Value(self, f"<{', '.join(f'i64 {lane}' for lane in range(lanes))}>", INTEGER, lanes)

    def gather(self, addresses: Value) -> Value:
        """Emits a load of each lane from an address of its own."""
        lanes, every = addresses.lanes, self.constant(1, MASK, addresses.lanes)
        name, kind = f"llvm.masked.gather.v{lanes}f64.v{lanes}p0", type_name(REAL, lanes)
        self._definitions.setdefault(name, f"declare {kind} @{name}({addresses.type}, i32, {every.type}, {kind})")
        return self.emit(f"call {kind} @{name}({{}}, i32 8, {{}}, {kind} poison)", (addresses, every), REAL, lanes)

    def scatter(self, values: Value, addresses: Value) -> None:
        """Emits a store of each lane to an address of its own."""
        lanes, every = addresses.lanes, self.constant(1, MASK, addresses.lanes)
        name = f"llvm.masked.scatter.v{lanes}f64.v{lanes}p0"
        self._definitions.setdefault(name, f"declare void @{name}({values.type}, {addresses.type}, i32, {every.type})")
        self.instruction(f"call void @{name}({{}}, {{}}, i32 8, {{}})", values, addresses, every)

    def prefetch(self, address: Value) -> None:
        """Emits a hint to fetch an address into the cache. The address need not be valid."""
        self._definitions.setdefault("llvm.prefetch.p0", "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self.instruction("call void @llvm.prefetch.p0({}, i32 0, i32 3, i32 1)", address)

    def stream(self, value: Value, address: Value) -> None:
        """Emits a non-temporal store to the start of a cache line. Other threads see that after a fence."""
        self.instruction(f"store {{}}, {{}}, align 64, !nontemporal !{self._node('!{i32 1}')}", value, address)

    def alias_tag(self, region: int) -> str:
        """Returns the metadata for an access to a region of memory.

        Regions are told apart by giving each a type of its own in LLVM's type-based alias analysis.
        """
        if not region:
            return self._body.access_group
        kind = self._node(f'!{{!"region {region}", !{self._node("!{}")}}}')
        return f", !tbaa !{self._node(f'!{{!{kind}, !{kind}, i64 0}}')}{self._body.access_group}"

    def _node(self, text: str) -> int:
        return self._metadata.setdefault(text, len(self._metadata))

    def _distinct(self, *nodes: int) -> int:
        return self._node(f"distinct !{{{', '.join(f'!{node}' for node in nodes)}}} ; {len(self._metadata)}")

    # Control flow

    def _labels(self, *names: str) -> list[Value]:
        serial = next(self._serial)
        return [Value(self, f"%{name}{serial}", LABEL) for name in names]

    def _enter(self, label: Value) -> None:
        self._body.items.append(Instruction(label, ""))

    def _continue_at(self, label: Value) -> None:
        self.instruction("br {}", label)
        self._enter(label)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Emits the block under a branch on a scalar condition."""
        taken, after = self._labels("then", "endif")
        self.instruction("br {}, {}, {}", condition, taken, after)
        self._enter(taken)
        yield
        self._continue_at(after)

    @contextmanager
    def repeat(self, form: LoopHint = LoopHint.ANY) -> Iterator[Callable[[Value], None]]:
        """Emits the block as an endless loop. It yields the function that emits "go on only while this holds"."""
        top, after = self._labels("repeat", "done")

        def go_on_while(condition: Value) -> None:
            [body] = self._labels("body")
            self.instruction("br {}, {}, {}", condition, body, after)
            self._enter(body)

        self._continue_at(top)
        requests, outer_group = [form.value] if form.value else [], self._body.access_group
        if form is LoopHint.VECTORS and not self.target.has("avx512vl"):
            requests = []
        if form in (LoopHint.VECTORS, LoopHint.LIGHT):
            group = self._distinct()
            self._body.access_group = f", !llvm.access.group !{group}"
            requests = [f'!"llvm.loop.parallel_accesses", !{group}', *requests]
        yield go_on_while
        self._body.access_group = outer_group
        nodes = [self._node(f"!{{{request}}}") for request in requests]
        hint = f", !llvm.loop !{self._distinct(len(self._metadata), *nodes)}" if nodes else ""
        self.instruction("br {}" + hint, top)
        self._enter(after)

    @contextmanager
    def loop(
        self, start: Value | int, stop: Value | int, step: int = 1, form: LoopHint = LoopHint.ANY
    ) -> Iterator[Value]:
        """Emits the block as a counted loop, and yields its index."""
        counter = self.variable(self.integer(start))
        self._body.loops += 1
        with self.repeat(form) as go_on_while:
            index = counter.value
            go_on_while(index < stop)
            yield index
            counter.set(index + step)
        self._body.loops -= 1

    @contextmanager
    def unrolled(self, turns: range) -> Iterator[Value]:
        """Emits the block once for each turn, in a fraction of the time that LLVM would take to unroll it."""
        index, outer, body = self.parameter(f"turn{next(self._serial)}", INTEGER), self._body.items, list[Item]()
        self._body.items = body
        yield index
        self._body.items = outer
        outer.append(UnrolledLoop(index, turns, body))

    @contextmanager
    def each_lane(self, mask: Value) -> Iterator[Value]:
        """Emits the block as a loop over the lanes that are set in a mask, and yields the lane."""
        remaining = self.variable(mask.lane_bits())
        with self.repeat() as go_on_while:
            bits = remaining.value
            go_on_while(bits.differs(0))
            yield self.intrinsic("ctpop", ~bits & (bits - 1))
            remaining.set(bits & (bits - 1))

    def leave(self, result: Value) -> None:
        """Emits a return from the current function."""
        self.instruction("ret {}", result)
        self._enter(*self._labels("unreachable"))

    # Functions

    @contextmanager
    def function(
        self,
        name: str,
        parameters: Sequence[Value],
        result: str = "void",
        attributes: str = "",
        may_overlap: bool = False,
    ) -> Iterator[None]:
        """Defines a function that is private to the module, unless `attributes` is "export".

        It can be written in the middle of another one. Its pointers must not overlap, unless they `may_overlap`.
        """
        outer, self._body = self._body, _Body()
        yield
        self.instruction("ret void" if result == "void" else "unreachable")
        formals = ", ".join(
            f"ptr noalias {x.name}" if x.element is POINTER and not may_overlap else str(x) for x in parameters
        )
        linkage, attributes = ("", "") if attributes == "export" else ("internal ", attributes)
        head = f"define {linkage}{result} @{name}({formals}) nounwind {attributes} {{"
        self._definitions[name] = "\n".join(
            [head, "entry:", text_of([*self._body.allocations, *self._body.items]), "}"]
        )
        self._body = outer

    @contextmanager
    def outlined(self) -> Iterator[OutlinedLoop]:
        """Emits the block as a function of its own, and stores the values that it takes from around it."""
        name, outer, self._body = f"job{next(self._serial)}", self._body, _Body()
        start, stop, given = (
            self.parameter("first", INTEGER),
            self.parameter("beyond", INTEGER),
            self.parameter("captures"),
        )
        job = OutlinedLoop(start, stop, Value(self, f"@{name}", POINTER), given)
        yield job
        inner, self._body = self._body, outer
        used = free_values([*inner.allocations, *inner.items])
        captured = [value for value in used if value.name not in (start.name, stop.name)]
        assert all(value.lanes == 1 for value in captured), "each takes one word"
        # By way of parameters, so that LLVM still knows the pointers to be apart.
        with self.function(f"{name}.body", [*captured, start, stop], attributes="alwaysinline"):
            self._body.allocations, self._body.items = inner.allocations, inner.items
        with self.function(name, [given, start, stop], attributes="noinline"):
            words = Buffer(given, INTEGER)
            loaded = [
                self.emit(f"load {x.type}, {{}}", [words.address(place)], x.element) for place, x in enumerate(captured)
            ]
            self.call(f"{name}.body", [*loaded, start, stop])
        words = self.local(len(captured), INTEGER)
        for place, value in enumerate(captured):
            self.instruction("store {}, {}", value, words.address(place))
        job.captures = words.pointer

    def defines(self, name: str) -> bool:
        """Tells whether the module has a function of this name already."""
        return name in self._definitions

    def parameter(self, name: str, element: Element = POINTER, lanes: int = 1) -> Value:
        """Returns the value that stands for a function's parameter of this name."""
        return Value(self, f"%{name}", element, lanes)

    def call(self, name: str, arguments: Sequence[Value]) -> None:
        """Emits a call of a function of the module that returns nothing."""
        self.instruction(f"call void @{name}({_slots(arguments)})", *arguments)

    def call_through(self, pointer: Value, arguments: Sequence[Value]) -> None:
        """Emits a call through a pointer to a function that returns nothing."""
        self.instruction(f"call void {{.name}}({_slots(arguments)})", pointer, *arguments)

    def call_kernel(self, function: Value | str, arguments: Sequence[Value]) -> Value:
        """Emits a call of a function that returns an integer, by its name or through a pointer."""
        pointer = Value(self, f"@{function}", POINTER) if isinstance(function, str) else function
        return self.emit(f"call i64 {{.name}}({_slots(arguments)})", (pointer, *arguments), INTEGER)

    def call_pure(self, body: Callable[..., Value], *operands: Operand) -> Value:
        """Calls `body` as a function of its own, so that its text stands once however often it is used."""
        values = self.alike(*operands)
        lanes = values[0].lanes
        name, kind = f"{body.__name__}.x{lanes}", type_name(REAL, lanes)
        if name not in self._definitions:
            formals = [self.parameter(f"x{place}", REAL, lanes) for place in range(len(values))]
            with self.function(name, formals, kind, "inlinehint willreturn memory(none)"):
                self.leave(body(*formals))
        # A call would keep the loop around it from being vectorised.
        inline = " alwaysinline" if self._body.loops and lanes == 1 else ""
        return self.emit(f"call {kind} @{name}({_slots(values)}){inline}", values, REAL, lanes)
