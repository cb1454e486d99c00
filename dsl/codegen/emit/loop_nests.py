"""This module emits one nest of loops, with the statements inside it."""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from dsl.codegen.emit.frame import Frame, Storage
from dsl.codegen.emit.loops import SHARED_ITEMS
from dsl.codegen.emit.operations import emit_node, emit_operation
from dsl.codegen.emit.rows import RowSum, ShiftedSum, is_straight_row, moves_with, reach, shifts, sums_a_row
from dsl.ir.expressions import Apply, Const, Expr, IndexValue, Read, RowRead, Search, postorder
from dsl.ir.indices import Affine, Array, Lookup
from dsl.ir.programs import Domain, Loop, Statement, Update
from dsl.native.builder import LoopHint
from dsl.native.values import REAL, Buffer, Value

Pinned = Mapping[str, Buffer]
"""Loops that run for just one index, which a variable holds."""

Known = dict[Expr, Value]

_AHEAD = 64  # numbers: about as many as a long loop gets through while memory answers


class NestEmitter:
    """A NestEmitter emits statements and expressions, and keeps track of the loop indices around them."""

    def __init__(self, frame: Frame, storage: Storage, pinned: Pinned | None = None, mask: Value | None = None) -> None:
        self._frame = frame
        self._builder = frame.builder
        self._storage = storage
        self._pinned = pinned or {}
        self._mask = mask
        self._indices: dict[str, Value] = {}
        self._row: tuple[str, int] | None = None
        """The index along which values are vectors, and their lanes."""
        # Values outside any loop stay valid, because an array is complete before it is read.
        self._outermost: Known = {}

    def emit(
        self,
        statements: Sequence[Statement],
        unroll: bool,
        in_registers: Container[Array] = (),
        openers: set[Array] | None = None,
    ) -> None:
        """Emits statements that share a domain. The first write to each of the `openers` ignores what was there."""
        domain = statements[0].domain if unroll else _collapsed(statements, self._pinned)
        known = {} if domain.loops or domain.guards else self._outermost
        opening, shared = openers or set(), None if self._pinned else self._loop_to_share(domain, statements)
        is_plain = self._frame.lanes == 1 and self._mask is None and not self._pinned
        if is_plain and is_straight_row(statements, domain) and shared is not domain.loops[-1]:
            with self.inside(Domain(domain.loops[:-1]), known, statements=statements, shared=shared):
                self._along_row(statements, domain, in_registers, opening)
        else:
            with self.inside(domain, known, unroll, statements, shared):
                self._body(statements, known, in_registers, opening)

    def _along_row(
        self, statements: Sequence[Statement], domain: Domain, in_registers: Container[Array], openers: set[Array]
    ) -> None:
        """Emits the innermost loop over cells in explicit vectors.

        The rest of a row gets a vector of just its length. A masked one would stall the next row's loads.
        """
        builder, row = self._builder, domain.loops[-1]
        start, stop, width = row.start.constant, row.stop.constant, builder.target.vector_width
        rest, lines = (stop - start) % width, shifts(statements, row)
        shifted_sums = {first: ShiftedSum.of(builder, max(line.values())) for first, line in lines.items()}
        sums = {statement.target: RowSum(builder) for statement in statements if sums_a_row(statement)}
        withheld = {*sums, *(target for line in lines.values() for target in line)}
        for first, beyond, lanes in ((start, stop - rest, width), (stop - rest, stop, rest)):
            if first == beyond:
                continue
            with builder.loop(first, beyond, lanes, LoopHint.SCALAR) as self._indices[row.index]:
                self._row, known = (row.index, lanes), Known()
                if lanes == width and domain.cells >= SHARED_ITEMS:
                    self._fetch_ahead(statements, known)
                self._body(statements, known, in_registers, openers, withheld)
                for target, row_sum in sums.items():
                    row_sum.add(known[target].spread(lanes))
                for target, line in lines.items():
                    terms = {distance: known[x].spread(lanes) for x, distance in line.items()}
                    every = [terms.get(k, builder.constant(0, lanes=lanes)) for k in range(max(terms) + 1)]
                    buffer, place = self._element(target, known)
                    buffer[place] += shifted_sums[target].joined(every)
        self._row = None
        for target, row_sum in sums.items():
            buffer, place = self._element(target, {})
            buffer[place] += row_sum.total
        for target, shifted_sum in shifted_sums.items():
            for distance, carry in enumerate(shifted_sum.carries):
                self._indices[row.index] = builder.integer(stop + distance)
                buffer, place = self._element(target, {})
                buffer[place] += carry.value

    def _fetch_ahead(self, statements: Sequence[Statement], known: Known) -> None:
        """Emits prefetches for history rows.

        Rows that are picked at run time come from far away, and the processor follows only so many streams.
        """
        for node in postorder(x for statement in statements for x in (statement.target, statement.value)):
            if isinstance(node, RowRead) and self._row and self._row[0] in node.offset.indices:
                buffer, place = self._element(node, known)
                self._builder.prefetch(buffer.by_lane().address(place + _AHEAD))

    def _body(
        self,
        statements: Sequence[Statement],
        known: Known,
        in_registers: Container[Array],
        openers: set[Array],
        withheld: Container[Read] = (),
    ) -> None:
        """Emits the statements at one point. What goes to the `withheld` targets is left in `known`."""
        unopened = set(openers)
        for statement in statements:
            target, value = statement.target, self.value(statement.value, known)
            if target.array in in_registers or target in withheld:
                known[target] = self._updated(statement, known[target], value) if target in known else value
                continue
            buffer, place = self._element(target, known)
            if target.array in unopened:
                unopened.remove(target.array)
            elif statement.update is not Update.SET:
                value = self._updated(statement, buffer[place], value)
            buffer.write(place, value, self._mask)

    @contextmanager
    def inside(
        self,
        domain: Domain,
        known: Known,
        unroll: bool = False,
        statements: Sequence[Statement] = (),
        shared: Loop | None = None,
    ) -> Iterator[Mapping[str, Value]]:
        """Emits a domain's loops and guards around the block, and yields the indices."""
        with ExitStack() as nest:
            for loop in domain.loops:
                start, stop = self._index(loop.start), self._index(loop.stop)
                if loop.index in self._pinned:
                    index = self._pinned[loop.index].value
                elif loop.is_single:
                    index = self._builder.integer(start)
                elif unroll and isinstance(start, int) and isinstance(stop, int):
                    index = nest.enter_context(self._builder.unrolled(range(start, stop)))
                else:
                    if loop is shared:
                        start, stop = nest.enter_context(self._frame.share(loop.size, reach(statements, loop)))
                    index = nest.enter_context(self._builder.loop(start, stop, form=_form(loop, domain, statements)))
                self._indices[loop.index] = index
            for guard in domain.guards:
                nest.enter_context(self._builder.when(self.value(guard, known).differs(0)))
            yield self._indices

    def value(self, root: Expr, known: Known) -> Value:
        """Emits an expression, and reuses the nodes that are `known` already."""
        for node in postorder([root], known):
            match node:
                case Const(number):
                    known[node] = self._builder.constant(number)
                case IndexValue(index):
                    known[node] = self._builder.integer(self._index(index)).to_real()
                case Read():
                    buffer, place = self._element(node, known)
                    known[node] = buffer[place]
                case Search(keys, operands):
                    known[node] = self._search(keys, *(known[operand] for operand in operands))
                case Apply(_, operands):
                    known[node] = emit_node(node, *(known[operand] for operand in operands))
        return known[root]

    def _loop_to_share(self, domain: Domain, statements: Sequence[Statement]) -> Loop | None:
        """Returns the loop for threads to share: the outermost one over cells, unless it adds up."""
        cells = [loop for loop in domain.loops if loop.is_spatial and not loop.is_single]
        if not (cells and self._frame.shares(domain.cells) and cells[0].stop == Affine(cells[0].size)):
            return None
        return cells[0] if all(moves_with(x.target, cells[0]) for x in statements) else None

    def _updated(self, statement: Statement, old: Value, value: Value) -> Value:
        if statement.update is not Update.ADD:
            return emit_operation(statement.update.value, old, value)
        old, value = self._builder.alike(old, value)
        # `nsz` only lets LLVM drop the addition of the initial zero.
        return self._builder.emit("fadd nsz {0}, {1.name}", (old, value), REAL, old.lanes)

    def _element(self, read: Read, known: Known) -> tuple[Buffer, Value | int]:
        buffer, place = self._storage[read.array], self._index(read.offset)
        if isinstance(read, RowRead):
            place = self._frame.row_start(read.array, self.value(read.operands[0], known), read.stride) + place
        if self._row and self._row[0] in read.offset.indices:
            return buffer.neighbours(place, self._row[1]), 0
        return buffer, place

    def _search(self, keys: Array, x: Value, first: Value, last: Value) -> Value:
        builder = self._builder
        _, low, high = map(builder.variable, builder.alike(x, first, last))
        with builder.repeat() as go_on_while:
            is_open = low.value < high.value
            go_on_while(is_open.any())
            middle = builder.intrinsic("ceil", (low.value + high.value) * 0.5)
            is_reached = self._storage[keys][self._frame.row_start(keys, is_open.where(middle, low.value))] <= x
            low.set(middle, where=is_open & is_reached)
            high.set(middle - 1, where=is_open & ~is_reached)
        return low.value

    def _index(self, index: Affine) -> Value | int:
        result: Value | int = index.constant
        for atom, coefficient in index.terms:
            term = self._indices[atom] if isinstance(atom, str) else self._storage[atom.table][self._index(atom.at)]
            term = term if coefficient == 1 else term * coefficient
            result = term if isinstance(result, int) and not result else term + result
        return result


def _collapsed(statements: Sequence[Statement], pinned: Pinned) -> Domain:
    """Joins the rows of a domain into one long one, where every array is walked through without a gap."""
    domain = statements[0].domain
    if len(domain.loops) < 2 or not domain.is_box or any(loop.index in pinned for loop in domain.loops):
        return domain
    nodes = postorder(x for statement in statements for x in (statement.target, statement.value))
    pending = [x.offset if isinstance(x, Read) else x.index for x in nodes if isinstance(x, Read | IndexValue)]
    walks = []
    while pending:
        walks.append(dict(pending.pop().terms))
        pending += (atom.at for atom in walks[-1] if isinstance(atom, Lookup))
    *outer, row = domain.loops
    joined = 0
    for loop in reversed(outer):
        if any(walk.get(loop.index, 0) != walk.get(row.index, 0) * row.size for walk in walks):
            break
        row, joined = replace(row, stop=row.stop * loop.size, size=row.size * loop.size), joined + 1
    kept = len(outer) - joined
    return Domain((*outer[:kept], *(replace(loop, stop=Affine(1)) for loop in outer[kept:]), row))


def _form(loop: Loop, domain: Domain, statements: Sequence[Statement]) -> LoopHint:
    if not loop.is_spatial:
        return LoopHint.ANY
    if loop is not domain.loops[-1]:
        return LoopHint.SCALAR  # down a column, vectors would have to be gathered and scattered
    are_apart = statements and all(moves_with(x.target, loop) for x in statements) and not reach(statements, loop)
    return LoopHint.VECTORS if are_apart else LoopHint.ANY
