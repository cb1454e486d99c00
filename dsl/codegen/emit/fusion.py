"""This module is loop fusion: it joins statements over the same cells, so that a field passes through the
cache once.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

from dsl.codegen.emit.frame import Frame
from dsl.codegen.emit.rows import is_straight_row, moves_with, scatters, sums_a_row
from dsl.ir.expressions import Read, reads
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Statement, Update

_MOST_STATEMENTS = 80  # in one loop; more would spill registers, and keep LLVM's alias analysis busy


@dataclass(eq=False)
class _Loop:
    """A _Loop is a group of statements that will share one nest of loops."""

    kind: Hashable
    """A key that is equal for statements that may share a loop."""
    depth: int
    """How many loops in a row must still follow it."""
    place: int
    """Its position among those of its depth and kind, counted from the last."""
    statements: list[Statement] = field(default_factory=list)

    @property
    def sources(self) -> dict[Array, None]:
        """Returns the arrays that its statements read."""
        return dict.fromkeys(source for statement in self.statements for source in statement.sources)


def fused(frame: Frame, program: Sequence[Statement]) -> list[list[Statement]]:
    """Groups a program's statements into nests, in an order in which they can run."""
    if not any(statement.domain.is_spatial for statement in program):
        return [[statement] for statement in program]
    loops = _as_late_as_possible(frame, [part for whole in program for part in _as_partial_sums(whole, frame)])
    while merged := _with_two_merged(frame, loops):
        loops = merged
    return [loop.statements for loop in loops]


def is_pointwise(read: Read, domain: Domain) -> bool:
    """Tells whether each point of a domain has an element of its own."""
    plain = {x.terms[0][0] for x in read.subscripts if len(x.terms) == 1}
    return not read.operands and all(loop.is_single or loop.index in plain for loop in domain.loops)


def _as_late_as_possible(frame: Frame, program: Sequence[Statement]) -> list[_Loop]:
    """Schedules each statement as late as possible, so that it runs in the loop that uses its value."""
    loops: dict[tuple[int, Hashable], list[_Loop]] = {}
    readers: dict[Array, list[tuple[Statement, _Loop]]] = {}
    for statement in reversed(program):
        bounds, kind = [(0, 0)], _kind(statement, frame)
        for reader, loop in readers.get(statement.target.array, ()):
            is_in_step = loop.kind == kind and _feeds_in_step(statement, reader)
            bounds.append((loop.depth, loop.place) if is_in_step else (loop.depth + 1, 0))
        depth, first = max(bounds)
        alike = loops.setdefault((depth, kind), [])
        roomy = (loop for loop in alike[first:] if _fit_together([statement], loop.statements, frame))
        loop = next(roomy, None) or _Loop(kind, depth, len(alike))
        if not loop.statements:
            alike.append(loop)
        loop.statements.insert(0, statement)
        for source in statement.sources:
            readers.setdefault(source, []).append((statement, loop))
    return sorted((loop for alike in loops.values() for loop in alike), key=lambda loop: loop.depth)[::-1]


def _with_two_merged(frame: Frame, loops: Sequence[_Loop]) -> list[_Loop] | None:
    """Merges two loops that read the same field, and between which no third has to run, if there are such."""
    feeders, behind = _feeders(loops), dict[_Loop, int]()
    bits = {loop: 1 << place for place, loop in enumerate(loops)}
    for loop in loops:
        behind[loop] = 0
        for feeder in feeders[loop]:
            behind[loop] |= behind[feeder] | bits[feeder]
    for early, late in itertools.combinations([x for x in loops if x.statements[0].domain.is_spatial], 2):
        if early.kind != late.kind or any(behind[feeder] & bits[early] for feeder in feeders[late]):
            continue
        shares_a_field = any(x.size >= early.statements[0].domain.cells for x in early.sources.keys() & late.sources)
        is_in_step = all(itertools.starmap(_feeds_in_step, itertools.product(early.statements, late.statements)))
        if shares_a_field and is_in_step and _fit_together(early.statements, late.statements, frame):
            early.statements += late.statements
            return list(TopologicalSorter(_feeders([x for x in loops if x is not late])).static_order())
    return None


def _feeders(loops: Sequence[_Loop]) -> dict[_Loop, list[_Loop]]:
    writers: dict[Array, dict[_Loop, None]] = {}
    for loop in loops:
        for statement in loop.statements:
            writers.setdefault(statement.target.array, {})[loop] = None
    return {loop: [x for array in loop.sources for x in writers.get(array, ()) if x is not loop] for loop in loops}


def _as_partial_sums(statement: Statement, frame: Frame) -> Iterator[Statement]:
    """Splits a sum over all cells into partial sums and their total.

    It adds up each column first, which can be vectorised and still has a fixed order. If threads share the rows, it
    adds up each of those.
    """
    domain, target = statement.domain, statement.target
    cells = [loop for loop in domain.loops if loop.is_spatial]
    is_total = statement.update is Update.ADD and target.offset.indices.isdisjoint(loop.index for loop in cells)
    if not (is_total and len(cells) > 1 and domain.is_box and not target.operands):
        yield statement
        return
    own_cell = replace(statement, target=Read(Array("", domain.shape), domain.subscripts))
    summed = cells[-1:] if frame.shares(domain.cells) and is_straight_row([own_cell], domain) else cells[:-1]
    lines = Domain(tuple(loop for loop in domain.loops if loop not in summed))
    partial = lines.element(frame.beside(target.array, lines.shape))
    yield replace(statement, target=partial)
    yield replace(statement, domain=lines, value=partial)


def _kind(statement: Statement, frame: Frame) -> Hashable:
    """Returns a key that is equal for statements that may share a loop.

    A sum along a loop would keep the others in it from vectors or threads, and a gather from explicit vectors.
    """
    domain = statement.domain
    cells = [loop for loop in domain.loops if loop.is_spatial and not loop.is_single]
    split = cells if frame.shares(domain.cells) else cells[-1:]
    is_straight = is_straight_row([statement], domain)
    is_apart = all(moves_with(statement.target, x) for x in split) or (is_straight and sums_a_row(statement))
    return (domain, is_straight) if domain.is_spatial and is_apart else id(statement)


def _feeds_in_step(writer: Statement, reader: Statement) -> bool:
    """Tells whether a reader takes from a writer only what that wrote at the same point, or nothing."""
    target = writer.target
    if target.array not in reader.sources:
        return True
    uses = (read for read in reads(reader.value) if read.array == target.array)
    return is_pointwise(target, writer.domain) and all(read is target for read in uses)


def _fit_together(some: Sequence[Statement], others: Sequence[Statement], frame: Frame) -> bool:
    pairs = ((a, b.target) for a in some for b in others if a.target.array == b.target.array)
    return len(some) + len(others) <= _MOST_STATEMENTS and all(_can_write_in_one_loop(*pair, frame) for pair in pairs)


def _can_write_in_one_loop(statement: Statement, other: Read, frame: Frame) -> bool:
    """Tells whether two writes to one array may share a loop.

    They may if they hit the same element, lie a whole grid apart, or are shifts that a `ShiftedSum` can join.
    """
    target, domain = statement.target, statement.domain
    distance = other.offset - target.offset  # which rows are picked at run time makes no difference
    if type(other) is not type(target) or distance.terms:
        return False
    cells = [loop for loop in domain.loops if loop.is_spatial]
    if not 0 < abs(distance.constant) < math.prod(loop.size for loop in cells):
        return True
    has_vectors = frame.lanes == 1 and is_straight_row([statement], domain)
    return scatters(statement) and has_vectors and (domain.cells > cells[-1].size or not frame.shares(domain.cells))
