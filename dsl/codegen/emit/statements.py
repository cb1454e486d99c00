"""This module emits whole programs: it cuts them into functions, and decides where their arrays live."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from dsl.codegen.emit.frame import Frame, Storage
from dsl.codegen.emit.fusion import fused, is_pointwise
from dsl.codegen.emit.loop_nests import NestEmitter, Pinned
from dsl.codegen.emit.loop_rerolling import rerolled
from dsl.codegen.emit.operations import cost
from dsl.ir.expressions import Expr
from dsl.ir.indices import Array, Layout
from dsl.ir.programs import Domain, Statement, Update, fully_assigned
from dsl.native.values import Value

# LLVM's time grows faster than the length of a function, so a longer program is cut into several.
_CHUNK_COST = 1000
_LOOP_COST = 50
_UNROLLED_COST = 150

_Nest = Sequence[Statement]
"""Statements that share their loops."""


def statement_cost(statement: Statement) -> int:
    """Estimates the length of a statement's code, in instructions."""
    return 2 + sum(map(cost, statement.nodes))


def running_cost(program: Sequence[Statement]) -> int:
    """Estimates the instructions that a program executes."""
    return sum(statement_cost(statement) * math.prod(statement.domain.shape) for statement in program)


def emit_program(
    frame: Frame,
    program: Sequence[Statement],
    storage: Storage,
    keep: Collection[Array] = (),
    pointers: Sequence[Value] = (),
    pinned: Pinned | None = None,
    blank: Sequence[Array] = (),
) -> None:
    """Emits a program at the builder's present place.

    Arrays that are already in `storage` are taken as they are, unless they are `blank`, and those in `keep` are
    added to it. It may use `pointers` besides the frame's.
    """
    whole = fully_assigned(program)
    fields = _fill_first_values(frame, program, storage, blank, whole)
    nests = fused(frame, rerolled(frame, program, storage))
    placer = _Placer(frame, storage, nests, keep, fields, whole)
    chunks = list(_chunks(nests))
    users = Counter(array for chunk in chunks for array in _arrays(*chunk))
    for chunk in chunks:
        local = {array for array in _arrays(*chunk) if users[array] == 1 and array not in keep and array not in storage}
        with _own_function(frame, pointers) if len(chunks) > 1 else nullcontext():
            emitter = NestEmitter(frame, storage, pinned)
            for nest in chunk:
                openers = placer.prepare(nest, local)
                emitter.emit(nest, _is_unrolled(nest), placer.in_registers, openers)
        for array in local:
            storage.pop(array, None)


def emit_writes(
    frame: Frame, writes: Sequence[Statement], storage: Storage, mask: Value | None, pinned: Pinned | None = None
) -> None:
    """Emits statements strictly in turn, whatever they read and write, and only in the lanes of `mask`."""
    for write in writes:
        for array in (x for x in (write.target.array, *write.sources) if x not in storage):
            storage[array] = frame.allocate(array.size, frame.lanes_of(array))
            frame.fill(storage[array], array.size, 0)
        NestEmitter(frame, storage, pinned, mask).emit([write], _is_unrolled([write]))


@contextmanager
def each_point(frame: Frame, storage: Storage, domain: Domain) -> Iterator[tuple[Pinned, Callable[[Expr], Value]]]:
    """Emits the block at each point of a domain.

    It gets the loops to pin in what it calls, and a way to read values there.
    """
    emitter = NestEmitter(frame, storage)
    with emitter.inside(domain, {}) as indices:
        pinned = {loop.index: frame.pinned_index() for loop in domain.loops}
        for name, variable in pinned.items():
            variable.set(indices[name])
        yield pinned, lambda value: emitter.value(value, {})


def _fill_first_values(
    frame: Frame, program: Sequence[Statement], storage: Storage, blank: Sequence[Array], whole: set[Array]
) -> set[Array]:
    """Fills the blank arrays with their first values, in one pass for those that lie end to end.

    Returns the fields, which are left unfilled because their first statement may spare that pass.
    """
    writers = {statement.target.array: statement for statement in reversed(program)}

    def first_value(array: Array) -> float | None:
        writer = writers.get(array)
        return 0.0 if writer is None else None if writer.domain.is_spatial or array in whole else writer.update.identity

    for value, run in itertools.groupby(blank, first_value):
        if value is not None:
            arrays = list(run)
            frame.fill(storage[arrays[0]], Layout(arrays).size, value)
    return {array for array in blank if first_value(array) is None} - whole


@contextmanager
def _own_function(frame: Frame, pointers: Sequence[Value]) -> Iterator[None]:
    name, arguments = frame.unique("part"), [*frame.shared, *pointers]
    with frame.builder.function(name, arguments, attributes="noinline"):
        yield
    frame.builder.call(name, arguments)


def _is_unrolled(nest: _Nest) -> bool:
    """Tells whether a nest has so few points that it becomes straight code, whose arrays can live in registers."""
    domain = nest[0].domain
    return not (domain.is_ragged or domain.is_spatial) and running_cost(nest) <= _UNROLLED_COST


def _chunks(nests: Sequence[_Nest]) -> Iterator[list[_Nest]]:
    chunk: list[_Nest] = []
    length = 0
    for nest in nests:
        chunk.append(nest)
        length += running_cost(nest) if _is_unrolled(nest) else sum(map(statement_cost, nest)) + _LOOP_COST
        if length >= _CHUNK_COST:
            yield chunk
            chunk, length = [], 0
    if chunk:
        yield chunk


def _arrays(*nests: _Nest) -> set[Array]:
    return {array for nest in nests for statement in nest for array in (statement.target.array, *statement.sources)}


class _Placer:
    """A _Placer gives each array its memory and its first values, just before it is needed."""

    def __init__(
        self,
        frame: Frame,
        storage: Storage,
        nests: Sequence[_Nest],
        keep: Collection[Array],
        blank: set[Array],
        whole: set[Array],
    ) -> None:
        self._frame, self._storage, self._blank, self._whole = frame, storage, blank, whole
        users = Counter(array for nest in nests for array in _arrays(nest))
        written = (x.target.array for nest in nests if len(nest) > 1 for x in nest)
        self.in_registers = {x for x in written if users[x] == 1 and x not in keep and x not in storage}
        """The arrays that are written and read at each point of one nest, and nowhere else."""

    def prepare(self, nest: _Nest, local: Collection[Array]) -> set[Array]:
        """Places a nest's arrays, and returns those whose first statement takes the place of their filling."""
        openers = set()
        for statement in nest:
            for array in statement.sources:
                self._place(array, local, 0.0)  # nothing writes it: the derivative of something that does not move
            array, covers = statement.target.array, self._covers(statement)
            # Scratch memory starts as zeros, and `=` writes the same elements each time.
            stays_zero = statement.update is Update.SET and array not in self._blank and statement.domain.is_spatial
            fill = None if covers or stays_zero or array in self._whole else statement.update.identity
            if self._place(array, local if covers or not stays_zero else (), fill) and covers:
                openers.add(array)
        return openers

    @staticmethod
    def _covers(statement: Statement) -> bool:
        domain, target = statement.domain, statement.target
        is_whole = domain.is_box and math.prod(domain.shape) == target.array.size
        return is_whole and (statement.update is Update.SET or (domain.is_spatial and is_pointwise(target, domain)))

    def _place(self, array: Array, local: Collection[Array], fill: float | None) -> bool:
        """Allocates and fills an array if this is its first use, and returns whether it is."""
        if array in self.in_registers or (array in self._storage and array not in self._blank):
            return False
        if array not in self._storage:
            self._storage[array] = self._frame.allocate(array.size, self._frame.lanes_of(array), array in local)
        if fill is not None:
            self._frame.fill(self._storage[array], array.size, fill)
        self._blank.discard(array)
        return True
