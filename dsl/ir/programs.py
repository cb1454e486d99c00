"""This module defines programs, which are ordered statements of the one form

    for indices in domain if guards:  target[subscripts] update expression

Every pass may rely on these rules, and must keep them:

- An array starts filled with the identity of its update (0 for `=`), and all of its statements come
  before any statement that reads it.
- `=` writes an element at most once. An array under `*=`, `min=` or `max=` has just one statement.
- Guards and subscripts hold no reads, so the set of points is known before the run.
- At every point, every subscript is inside its array. So is the row of a `RowRead`, which comes from a `Search`.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from dsl.diagnostics import Span
from dsl.ir.expressions import Apply, Expr, Read, free_indices, postorder
from dsl.ir.indices import Affine, Array, Layout, flatten


class Update(Enum):
    """An Update says how a statement combines its value with the target. All but `SET` name an operation."""

    SET = "="
    ADD = "add"
    MULTIPLY = "multiply"
    MIN = "min"
    MAX = "max"

    @property
    def identity(self) -> float:
        """Returns the value that the target holds before the first update."""
        return {"multiply": 1.0, "min": math.inf, "max": -math.inf}.get(self.value, 0.0)


@dataclass(frozen=True, slots=True)
class Loop:
    """A Loop runs `index` over `start <= index < stop`, which may use outer indices and lies within `0:size`."""

    index: str
    start: Affine
    stop: Affine
    size: int
    is_spatial: bool = False
    """Whether it runs along a grid. Such loops are innermost, and are fused and vectorised."""

    @staticmethod
    def over(index: str, size: int) -> Loop:
        """Returns the loop from 0 up to, but without, `size`."""
        return Loop(index, Affine(), Affine(size), size)

    @property
    def is_single(self) -> bool:
        """Tells whether the loop has just one turn, as on the edge of a grid."""
        return self.stop == self.start + 1


@dataclass(frozen=True, slots=True)
class Domain:
    """A Domain is an iteration space: nested loops, outermost first, and the guards that must all hold."""

    loops: tuple[Loop, ...] = ()
    guards: tuple[Expr, ...] = ()

    @staticmethod
    def box(shape: Sequence[int]) -> Domain:
        """Returns the domain of all elements of an array with this shape."""
        return Domain(tuple(Loop.over(f"axis{axis}", size) for axis, size in enumerate(shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        """Returns the shape of an array that has an element for every point."""
        return tuple(loop.size for loop in self.loops)

    @property
    def subscripts(self) -> tuple[Affine, ...]:
        """Returns the subscripts of the current point in an array of the domain's shape."""
        return tuple(Affine.of(loop.index) for loop in self.loops)

    @property
    def offset(self) -> Affine:
        """Returns the row-major offset of the current point in an array of the domain's shape."""
        return flatten(self.subscripts, self.shape)

    @property
    def is_box(self) -> bool:
        """Tells whether every loop runs over its whole size, without a guard."""
        return not self.guards and all((x.start, x.stop) == (Affine(), Affine(x.size)) for x in self.loops)

    @property
    def is_spatial(self) -> bool:
        """Tells whether any loop runs along a grid."""
        return any(loop.is_spatial for loop in self.loops)

    @property
    def cells(self) -> int:
        """Returns the number of grid cells that the domain runs over."""
        return math.prod(loop.size for loop in self.loops if loop.is_spatial and not loop.is_single)

    @property
    def is_ragged(self) -> bool:
        """Tells whether the end of some loop depends on an outer index."""
        return any(loop.stop.terms for loop in self.loops)

    def with_loop(self, loop: Loop) -> Domain:
        """Returns the domain with one more loop, innermost."""
        return replace(self, loops=(*self.loops, loop))

    def element(self, array: Array) -> Read:
        """Returns the current point's element in an array of the domain's shape."""
        return Read(array, self.subscripts)

    def projected_on(self, indices: Iterable[str]) -> Domain:
        """Returns the loops and guards that bear on some indices, directly or through each other."""
        links = [loop.start.indices | loop.stop.indices | {loop.index} for loop in self.loops]
        links += [free_indices(guard) for guard in self.guards]
        kept = set(indices)
        while grown := [link for link in links if link & kept and not link <= kept]:
            kept.update(*grown)
        return Domain(
            tuple(loop for loop in self.loops if loop.index in kept),
            tuple(guard for guard in self.guards if free_indices(guard) <= kept),
        )


@dataclass(frozen=True)
class Statement:
    """A Statement updates its target with its value, at each point of its domain."""

    domain: Domain
    target: Read
    update: Update
    value: Expr
    span: Span | None = None

    @cached_property
    def nodes(self) -> tuple[Expr, ...]:
        """Lists the nodes of the value, operands first. Most passes walk them."""
        return tuple(postorder([self.value]))

    @cached_property
    def sources(self) -> tuple[Array, ...]:
        """Lists the arrays that the statement reads."""
        nodes = (*self.nodes, *postorder(self.target.operands)) if self.target.operands else self.nodes
        return tuple(dict.fromkeys([node.array for node in nodes if isinstance(node, Read)]))

    @property
    def is_delay(self) -> bool:
        """Tells whether the value is a delay. Analysis gives each delay a statement of its own."""
        return isinstance(self.value, Apply) and self.value.operation == "delayed"

    @property
    def sets_whole_target(self) -> bool:
        """Tells whether the statement assigns every element of its target."""
        points = math.prod(self.domain.shape)
        return self.update is Update.SET and self.domain.is_box and points == self.target.array.size


Program = tuple[Statement, ...]


def backward_slice(program: Sequence[Statement], wanted: Iterable[Array], given: Container[Array] = ()) -> Program:
    """Returns the statements that compute the `wanted` arrays, taking those in `given` as they are."""
    live = set(wanted)
    kept = []
    for statement in reversed(program):
        if statement.target.array in live and statement.target.array not in given:
            kept.append(statement)
            live.update(statement.sources)
    return tuple(reversed(kept))


def dependents(program: Sequence[Statement], sources: Iterable[Array]) -> set[Array]:
    """Returns some arrays, and every array that a program computes from them."""
    reached = set(sources)
    for statement in program:
        if not reached.isdisjoint(statement.sources):
            reached.add(statement.target.array)
    return reached


def sorted_by_dependency(statements: Iterable[Statement]) -> Program:
    """Sorts statements topologically, into a program. Those that are in order already stay close to it."""
    definitions: dict[Array, list[Statement]] = {}
    for statement in statements:
        definitions.setdefault(statement.target.array, []).append(statement)
    program: list[Statement] = []
    entered: set[Array] = set()
    pending = [(array, False) for array in reversed(definitions)]
    while pending:
        array, is_ready = pending.pop()
        if is_ready:
            program += definitions[array]
        elif array in definitions and array not in entered:
            entered.add(array)
            pending.append((array, True))
            pending += reversed([(source, False) for statement in definitions[array] for source in statement.sources])
    return tuple(program)


def fully_assigned(program: Iterable[Statement]) -> set[Array]:
    """Finds the arrays whose every element is assigned, so that they need no first values."""
    points: dict[Array, int] = {}
    for statement in (x for x in program if x.update is Update.SET and x.domain.is_box and not x.target.operands):
        points[statement.target.array] = points.get(statement.target.array, 0) + math.prod(statement.domain.shape)
    return {array for array, count in points.items() if count == array.size}


def concatenate(name: str, parts: Sequence[Array], beside: Iterable[Statement] = ()) -> tuple[Array, Program]:
    """Returns a vector that holds some arrays end to end, and the statements that fill it.

    A field is copied in the loops of the statements `beside`, so that it can be fused with them.
    """
    grids = {x.domain.shape: x.domain for x in beside if x.domain.is_spatial and x.domain.is_box}
    joined = Array(name, (Layout(parts).size,))
    statements, start = [], 0
    for part in parts:
        domain = grids.get(part.shape) or Domain.box(part.shape)
        target = Read(joined, (domain.offset + start,))
        statements.append(Statement(domain, target, Update.SET, Read(part, domain.subscripts)))
        start += part.size
    return joined, tuple(statements)
