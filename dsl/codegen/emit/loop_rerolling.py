"""This module is loop rerolling: statements that differ only in their elements and numbers become loops over tables.

Thousands of reactions that are written out one by one have only a few forms. As straight code they would keep LLVM
busy for many seconds, and then overflow the processor's instruction cache.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from dsl.codegen.emit.frame import Frame, Storage
from dsl.ir.expressions import Apply, Const, Expr, Read, RowRead, Search
from dsl.ir.indices import Affine, Array, Lookup
from dsl.ir.programs import Domain, Loop, Statement
from dsl.native.values import INTEGER, Buffer

_LONG_PROGRAM = 200  # statements; a shorter one is faster as straight code
_FEWEST_ALIKE = 8

_TURN = "(turn)"


def rerolled(frame: Frame, program: Sequence[Statement], storage: Storage) -> Sequence[Statement]:
    """Returns a long program with its like statements in loops, and adds their arrays and tables to `storage`."""
    if len(program) < _LONG_PROGRAM:
        return program
    reroller = _Reroller(frame, program, storage)
    result: list[Statement] = []
    for level in _levels(program):
        groups: dict[Hashable, list[Statement]] = {}
        for statement in level:
            groups.setdefault(reroller.form(statement), []).append(statement)
        for group in groups.values():
            result += [reroller.loop(group)] if len(group) >= _FEWEST_ALIKE else group
    return result


def _levels(program: Sequence[Statement]) -> list[list[Statement]]:
    """Groups statements by the length of the chain of dependencies behind their array.

    Those of one level do not read each other.
    """
    depths: dict[Array, int] = {}
    for statement in program:
        array = statement.target.array
        behind = (depths.get(source, -1) + 1 for source in statement.sources if source != array)
        depths[array] = max([depths.get(array, 0), *behind])
    levels: list[list[Statement]] = [[] for _ in range(max(depths.values()) + 1)]
    for statement in program:
        levels[depths[statement.target.array]].append(statement)
    return levels


class _Reroller:
    """A _Reroller turns groups of like statements into loops, and places the arrays that those index."""

    def __init__(self, frame: Frame, program: Sequence[Statement], storage: Storage) -> None:
        self._frame = frame
        self._storage = storage
        self._writers = {statement.target.array: statement for statement in program}

    def form(self, statement: Statement) -> Hashable:
        """Returns a key that is equal for statements that can share a loop."""
        nodes = statement.nodes
        if (
            statement.domain.is_spatial
            or statement.target.array in statement.sources
            or any(isinstance(x, RowRead | Search) for x in nodes)
        ):
            return id(statement)
        numbers = {node: number for number, node in enumerate(nodes)}

        def of(node: Expr) -> Hashable:
            match node:
                case Read(array):
                    return self._region(array), node.offset.terms
                case Apply("pow", (base, Const() as exponent)):  # small powers have code of their own
                    return numbers[base], exponent
                case Apply(operation, operands):
                    return operation, *(numbers[x] for x in operands)
            return None if isinstance(node, Const) else node

        return statement.domain, statement.update, of(statement.target), *map(of, nodes)

    def loop(self, group: Sequence[Statement]) -> Statement:
        """Returns the one statement that does the work of a group of the same form."""
        first = group[0]
        made: dict[Expr, Expr] = {}
        for node, alike in zip(first.nodes, zip(*(x.nodes for x in group), strict=True), strict=True):
            if isinstance(node, Read):
                made[node] = self._read(alike)
            elif isinstance(node, Const) and len(set(alike)) > 1:
                numbers = self._frame.builder.table([x.value for x in alike if isinstance(x, Const)])
                made[node] = Read(self._named(numbers), (Affine.of(_TURN),))
            else:
                made[node] = node.rebuilt(made[x] for x in node.operands)
        domain = Domain((Loop.over(_TURN, len(group)), *first.domain.loops), first.domain.guards)
        target = self._read([statement.target for statement in group])
        return Statement(domain, target, first.update, made[first.value])

    def _region(self, array: Array) -> tuple[str, int]:
        """Returns the pointer that an array lies behind, or will, and its lanes."""
        if (buffer := self._storage.get(array)) is None:
            return self._frame.ports["work"].pointer.name, self._frame.lanes_of(array)
        return buffer.pointer.name, buffer.lanes

    def _read(self, alike: Sequence[Expr]) -> Read:
        reads = [read for read in alike if isinstance(read, Read)]
        buffers = [self._placed(read.array) for read in reads]
        starts = [x.start // x.lanes + read.offset.constant for x, read in zip(buffers, reads, strict=True)]
        table = self._named(self._frame.builder.table(starts, INTEGER))
        place = Affine.of(Lookup(table, Affine.of(_TURN))) + Affine(0, reads[0].offset.terms)
        return Read(self._named(replace(buffers[0], start=0, region=0)), (place,))

    def _placed(self, array: Array) -> Buffer:
        if array not in self._storage:
            self._storage[array] = self._frame.allocate(array.size, self._frame.lanes_of(array))
            writer = self._writers.get(array)
            if not (writer and writer.sets_whole_target):
                self._frame.fill(self._storage[array], array.size, writer.update.identity if writer else 0.0)
        return self._storage[array]

    def _named(self, buffer: Buffer) -> Array:
        array = Array(self._frame.unique("rolled"), (1,))
        self._storage[array] = buffer
        return array
