"""This module analyses and emits loops along a row of grid cells, in explicit vectors."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.ir.expressions import Expr, IndexValue, Read, Search, free_indices, postorder
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Loop, Statement, Update
from dsl.native.builder import Builder
from dsl.native.values import Buffer, Value

_BORDERS = 2  # cells, along each axis


def moves_with(target: Read, loop: Loop) -> bool:
    """Tells whether each turn of a loop writes elements of its own."""
    atoms = dict(target.offset.terms)
    return loop.index in atoms and all(isinstance(atom, str) for atom in atoms)


def is_straight_row(statements: Sequence[Statement], domain: Domain) -> bool:
    """Tells whether the innermost loop is along a grid, and takes every array with stride 1 or 0."""
    if not domain.is_spatial or domain.guards or domain.is_ragged or (row := domain.loops[-1]).is_single:
        return False

    def follows(node: Expr) -> bool:
        if isinstance(node, Read):
            along = [(atom, step) for atom, step in node.offset.terms if row.index in Affine.of(atom).indices]
            return along in ([], [(row.index, 1)]) and row.index not in free_indices(*node.operands)
        return not isinstance(node, IndexValue | Search) or row.index not in free_indices(node)

    nodes = postorder(x for statement in statements for x in (statement.target, statement.value))
    are_stored = all(moves_with(x.target, row) or sums_a_row(x) for x in statements)
    return row.is_spatial and are_stored and all(map(follows, nodes))


def sums_a_row(statement: Statement) -> bool:
    """Tells whether a statement adds up each row of a grid into an element of its own."""
    target, cells = statement.target, [x for x in statement.domain.loops if x.is_spatial and not x.is_single]
    if statement.update is not Update.ADD or len(cells) < 2 or target.operands:
        return False
    return cells[-1].index not in target.offset.indices and all(moves_with(target, loop) for loop in cells[:-1])


def scatters(statement: Statement) -> bool:
    """Tells whether a statement adds to a cell's neighbour in a field with a border, as a stencil's adjoint does."""
    target, cells = statement.target, [loop for loop in statement.domain.loops if loop.is_spatial]
    if statement.update is not Update.ADD or target.operands or not cells:
        return False
    axes = {x.terms: extent for x, extent in zip(target.subscripts, target.array.shape, strict=True)}
    return all(axes.get(((loop.index, 1),)) == loop.size + _BORDERS for loop in cells)


def reach(statements: Sequence[Statement], loop: Loop) -> int:
    """Returns how many turns of a loop apart two writes to the same element can be."""
    places: dict[Array, set[int]] = {}
    for target in (statement.target for statement in statements if scatters(statement)):
        places.setdefault(target.array, set()).add(_place(target, loop))
    return max((max(found) - min(found) for found in places.values()), default=0)


def shifts(statements: Sequence[Statement], row: Loop) -> dict[Read, dict[Read, int]]:
    """Groups the targets that lie in the same row of an array: by the first, how many cells further on each is."""
    lines: dict[tuple[object, ...], dict[Read, int]] = {}
    for target in (statement.target for statement in statements if scatters(statement)):
        across = (x for x in target.subscripts if row.index not in x.indices)
        lines.setdefault((target.array, *across), {})[target] = _place(target, row)
    found = {}
    for line in (line for line in lines.values() if len(line) > 1):
        first = min(line, key=line.__getitem__)
        found[first] = {target: place - line[first] for target, place in line.items()}
    return found


def _place(target: Read, loop: Loop) -> int:
    return sum(x.constant for x in target.subscripts if loop.index in x.indices)


@dataclass(frozen=True)
class ShiftedSum:
    """A ShiftedSum adds up writes to neighbouring cells in registers, so that memory sees each cell once.

    Through memory, each load would have to wait for a store that it overlaps only in part.
    """

    carries: Sequence[Buffer]
    """For each distance from 1 on: what the last vector left for the next one."""

    @staticmethod
    def of(builder: Builder, reach: int) -> "ShiftedSum":
        """Starts a sum of writes that lie up to `reach` cells apart."""
        return ShiftedSum([builder.variable(builder.constant(0)) for _ in range(reach)])

    def joined(self, terms: Sequence[Value]) -> Value:
        """Emits the total for the present cells, from `terms` that belong 0, 1, … cells further on."""
        total = terms[-1]
        for carry, term in zip(self.carries[::-1], terms[-2::-1], strict=True):
            total, left = term + total.shifted(carry.value), total.lane(total.lanes - 1)
            carry.set(left)
        return total


class RowSum:
    """A RowSum adds up a row in as many parts as a vector has lanes, which meet at the row's end."""

    def __init__(self, builder: Builder) -> None:
        self._parts = builder.variable(builder.constant(0, lanes=builder.target.vector_width))
        self._rest = builder.variable(builder.constant(0))

    def add(self, terms: Value) -> None:
        """Emits the addition of one vector of terms, or of the shorter last one."""
        if terms.lanes == self._parts.lanes:
            self._parts.set(self._parts.value + terms)
        else:
            self._rest.set(_across_lanes(terms))

    @property
    def total(self) -> Value:
        """Emits the sum of the parts."""
        return _across_lanes(self._parts.value) + self._rest.value


def _across_lanes(vector: Value) -> Value:
    terms = [vector.lane(lane) for lane in range(vector.lanes)]
    while len(terms) > 1:  # in pairs, which is the shortest chain
        terms = [*terms[2:], terms[0] + terms[1]]
    return terms[0]
