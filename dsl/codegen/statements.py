"""Emits programs: a nest of loops for each statement."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack

from dsl.codegen.frame import Frame, Storage
from dsl.codegen.operations import cost, emit_node, emit_operation
from dsl.ir.expressions import Apply, Const, Expr, Read, Whole, postorder
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Statement, Update
from dsl.native.values import REAL, Value

# LLVM's time grows faster than the length of a function, so a longer program is cut into several.
_CHUNK_COST = 1000
_LOOP_COST = 50
_UNROLLED_COST = 150


def statement_cost(statement: Statement) -> int:
    """Roughly its length in instructions."""
    nodes = postorder([statement.value])
    return 2 + sum(cost(node) if isinstance(node, Apply) else 1 for node in nodes)


def running_cost(program: Sequence[Statement]) -> int:
    return sum(statement_cost(statement) * math.prod(statement.domain.shape) for statement in program)


def emit_program(
    frame: Frame,
    program: Sequence[Statement],
    storage: Storage,
    keep: Collection[Array] = (),
    pointers: Sequence[Value] = (),
) -> None:
    """Run a program here.

    Arrays that are already in `storage` are taken as they are, and those in `keep` are added to it. It may
    use `pointers` besides the frame's.
    """
    builder = frame.builder
    chunks = list(_chunks(program))
    users = Counter(array for chunk in chunks for array in _arrays(chunk))
    for chunk in chunks:
        local = {array for array in _arrays(chunk) if users[array] == 1 and array not in keep}
        if len(chunks) == 1:
            _Emitter(frame, storage, local).run(chunk)
            continue
        name, arguments = frame.function_name("part"), [*frame.shared, *pointers]
        with builder.function(name, arguments, attributes="noinline"):
            _Emitter(frame, storage, local).run(chunk)
        builder.call(name, arguments)


def _is_unrolled(statement: Statement) -> bool:
    """A few points become straight code, whose arrays can then live in registers."""
    is_countable = not any(loop.stop.terms for loop in statement.domain.loops)
    return is_countable and running_cost([statement]) <= _UNROLLED_COST


def _chunks(program: Sequence[Statement]) -> Iterator[list[Statement]]:
    chunk: list[Statement] = []
    length = 0
    for statement in program:
        chunk.append(statement)
        length += running_cost([statement]) if _is_unrolled(statement) else statement_cost(statement) + _LOOP_COST
        if length >= _CHUNK_COST:
            yield chunk
            chunk, length = [], 0
    if chunk:
        yield chunk


def _arrays(chunk: Sequence[Statement]) -> set[Array]:
    return {array for statement in chunk for array in (statement.target.array, *statement.sources)}


class _Emitter:
    """Emits statements into the current function."""

    def __init__(self, frame: Frame, storage: Storage, local: set[Array]) -> None:
        self._frame = frame
        self._builder = frame.builder
        self._storage = storage
        self._local = local
        self._indices: dict[str, Value] = {}
        # Values outside any loop stay valid, because an array is complete before it is read.
        self._outermost: dict[Expr, Value] = {}

    def run(self, statements: Sequence[Statement]) -> None:
        new = self._local.difference(self._storage)
        for statement in statements:
            self._place(statement.target.array, None if statement.sets_whole_target else statement.update.identity)
            for array in statement.sources:
                self._place(array, 0.0)  # nothing writes it: the derivative of something that does not move
            self._statement(statement)
        for array in new:
            del self._storage[array]

    def _place(self, array: Array, fill: float | None) -> None:
        if array not in self._storage:
            buffer = self._frame.allocate(array.size, self._frame.lanes_of(array), array in self._local)
            self._storage[array] = buffer
            if fill is not None:
                self._frame.fill(buffer, array.size, fill)

    def _statement(self, statement: Statement) -> None:
        builder, domain = self._builder, statement.domain
        known = {} if domain.loops or domain.guards else self._outermost
        with ExitStack() as nest:
            for loop in domain.loops:
                start, stop = self._index(loop.start), self._index(loop.stop)
                self._indices[loop.index] = nest.enter_context(
                    builder.loop(start, stop, unroll=_is_unrolled(statement))
                )
            for guard in domain.guards:
                nest.enter_context(builder.when(self._value(guard, known).differs(0)))
            value = self._value(statement.value, known)
            target, place = self._storage[statement.target.array], self._index(statement.target.offset)
            if statement.update is Update.ADD:
                total = target[place]
                # `nsz` only lets LLVM drop the addition of the initial zero.
                value = builder.emit(f"fadd nsz {total}, {value.spread(total.lanes).name}", REAL, total.lanes)
            elif statement.update is not Update.SET:
                value = emit_operation(statement.update.value, target[place], value)
            target[place] = value

    def _index(self, index: Affine) -> Value | int:
        result: Value | int = index.constant
        for atom, coefficient in index.terms:
            term = self._indices[atom] if isinstance(atom, str) else self._storage[atom.table][self._index(atom.at)]
            term = term if coefficient == 1 else term * coefficient
            result = term if isinstance(result, int) and not result else term + result
        return result

    def _value(self, root: Expr, known: dict[Expr, Value]) -> Value:
        for node in postorder([root], known):
            match node:
                case Const(number):
                    known[node] = self._builder.constant(number)
                case Whole(index):
                    known[node] = self._builder.integer(self._index(index)).to_real()
                case Read(array):
                    known[node] = self._storage[array][self._index(node.offset)]
                case Apply(_, operands):
                    known[node] = emit_node(node, *(known[operand] for operand in operands))
        return known[root]
