"""This module lowers `boundary` lines to the ghost cells that make each condition hold on its side of a grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.analysis.arrays.fields import on_cells
from dsl.analysis.arrays.loops import inside_each
from dsl.analysis.arrays.references import every_element
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import Coordinate, wrong_kind
from dsl.diagnostics import Code, error, listing, suggestion
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr, Read, index_value
from dsl.ir.grids import Axis, Grid
from dsl.ir.indices import Affine, Array, Lookup, Reals, flatten
from dsl.ir.programs import Domain, Update
from dsl.ir.system import Kind, Symbol

_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
_EDGE = "edge"


def _robin(cell: Expr, width: float, a: Expr, ambient: Expr = ZERO) -> Expr:
    return (cell - ambient) * ((1 - a * (width / 2)) / (1 + a * (width / 2))) + ambient


# By a condition's name and number of arguments: the ghost, from the edge cell, its width and those arguments.
_GHOSTS: dict[tuple[str, int], Callable[..., Expr]] = {
    ("dirichlet", 1): lambda cell, _, value: 2 * value - cell,
    ("neumann", 1): lambda cell, width, gradient: cell + gradient * width,
    ("robin", 1): _robin,
    ("robin", 2): _robin,
}
_CONDITIONS = (*(name for name, _ in _GHOSTS), "periodic")


@dataclass(frozen=True)
class Side:
    """A Side is the low or the high end of a grid along one axis, or the faces of a mask's edge that look that way."""

    grid: Grid
    axis: Axis
    is_high: bool
    is_inner: bool = False
    """Whether it is part of the mask's edge. Any cell may lie there, so each has a ghost."""

    @property
    def name(self) -> str:
        """Returns the side's name in the language, such as `left`."""
        return _EDGE if self.is_inner else _SIDES[self.grid.axes.index(self.axis)][self.is_high]

    @property
    def is_last(self) -> bool:
        """Tells whether the side's cells come last in storage."""
        return self.is_high == (self.axis.direction > 0)

    @property
    def opposite(self) -> "Side":
        """Returns the other end of the same axis."""
        return replace(self, is_high=not self.is_high)

    @property
    def has_cells(self) -> bool:
        """Tells whether a mask leaves any cell on this side."""
        mask, place = self.grid.mask, -1 - self.grid.axes.index(self.axis)
        return mask is None or self.is_inner or bool(mask.take(-self.is_last, axis=place).any())

    def edge(self, domain: Domain) -> Domain:
        """Restricts a domain to the cells on this side."""
        if self.is_inner:
            return domain
        at, index = Affine(self.axis.cells - 1 if self.is_last else 0), self.grid.index(self.axis)
        loops = (replace(loop, start=at, stop=at + 1) if loop.index == index else loop for loop in domain.loops)
        return replace(domain, loops=tuple(loops))

    def along(self, subscripts: tuple[Affine, ...]) -> tuple[Affine, ...]:
        """Returns a field's subscripts without the one that crosses this side."""
        if self.is_inner:
            return subscripts
        crossing = len(subscripts) - 1 - self.grid.axes.index(self.axis)
        return (*subscripts[:crossing], *subscripts[crossing + 1 :])


@dataclass
class GhostCells:
    """A GhostCells holds the arrays of values just beyond a grid's edges, which all stencils of a model share."""

    of_sides: dict[tuple[str, Side], Array] = field(default_factory=dict)
    """The array of ghosts for a state's name and a side."""
    has_condition: dict[tuple[str, Side], Reals] = field(default_factory=dict)
    """For the same keys and each element of the state: 1 if a `boundary` line covers it."""
    padded: dict[tuple[Expr, Domain], Read] = field(default_factory=dict)
    """For a field and the loops around it: its copy with a border of ghost cells."""


def sides_of(grid: Grid, is_inner: bool = False) -> Iterator[Side]:
    """Yields the two sides of each axis of a grid, or of the edge of its mask."""
    return (Side(grid, axis, is_high, is_inner) for axis in grid.axes for is_high in (False, True))


def covers(node: tree.Boundary, side: Side) -> bool:
    """Tells whether a `boundary` line applies to a side."""
    return any(name.text == side.name for name in node.sides) if node.sides else not side.is_inner


def ghosts_of(state: Symbol, side: Side, lowering: Lowering) -> Array:
    """Returns the array of a state's ghost cells on one side, which by default repeat its edge.

    A line that names the side goes before one for all sides.
    """
    known = lowering.feature(GhostCells).of_sides
    if (state.name, side) in known:
        return known[state.name, side]
    builder, sets, outer = lowering.builder, state.array.shape[: len(state.axes)], replace(side, is_inner=False)
    shape = (*sets, *(axis.cells for axis in reversed(side.grid.axes) if axis != side.axis or side.is_inner))
    array = builder.array(f"({outer.name}{' edge' * side.is_inner} of {state.name})", shape, state.span, Depends.STATES)
    known[state.name, side] = array
    ranks = np.zeros(int(np.prod(sets)), np.int64)

    def emit(context: Context, cell: Read, value: Expr, source: Side, rank: int) -> None:
        element, domain = flatten(cell.subscripts[: len(sets)], sets), context.domain
        points = context.points_of(element.indices.union(x.index for x in domain.loops if not x.is_spatial))
        elements = builder.evaluator.index(element, points)
        if (ranks[elements] == rank).any():
            message = f"`{state.name}` has two conditions on its {side.name} side"
            raise error(Code.BAD_BOUNDARY, message, context.span, "keep one, or choose sides with `on`")
        is_open, ranks[elements] = ranks < rank, np.maximum(ranks[elements], rank)
        if not is_open[elements].all():
            guard = index_value(Affine.of(Lookup(builder.table(is_open.astype(np.int64)), element)))
            domain = replace(domain, guards=(*domain.guards, guard))
        if is_open[elements].any():
            builder.emit(source.edge(domain), Read(array, side.along(cell.subscripts)), Update.SET, value, context.span)

    for name, node in sorted(lowering.model.boundaries.get(state.name, []), key=lambda line: line[1].sides is None):
        if covers(node, side):
            context, cell = every_element(name, state, inside_each(node.each, lowering.context(node)))
            emit(context, cell, *_condition(node.condition, cell, side, context), 3 if node.sides else 2)
    context, cell = every_element(
        tree.Name(state.span, state.name), state, lowering.context(lowering.model.symbols.declarations[state.name])
    )
    emit(context, cell, cell, side, 1)
    lowering.feature(GhostCells).has_condition[state.name, side] = (ranks > 1).reshape(sets).astype(float)
    return array


def _condition(node: tree.Node, cell: Read, side: Side, context: Context) -> tuple[Expr, Side]:
    """Returns the ghost value that makes a condition hold on the face, and the side whose cells it is computed from."""
    match node:
        case tree.Name(text="periodic"):
            return cell, side.opposite
        case tree.Call(function=tree.Name(text=kind), arguments=arguments) if (kind, len(arguments)) in _GHOSTS:
            given = on_cells(context.binding(side.axis.name, _face(side, context)), side.grid).numbers(arguments)
            return _GHOSTS[kind, len(arguments)](cell, side.axis.width, *given), side
    hint = "write `dirichlet(value)`, `neumann(gradient)`, `robin(a)`, `robin(a, ambient)` or `periodic`"
    name = node.function if isinstance(node, tree.Call) else node
    if isinstance(name, tree.Name) and name.text not in _CONDITIONS:
        hint = suggestion(name.text, _CONDITIONS) or hint
    raise error(Code.BAD_BOUNDARY, f"`{node.span.text}` is not a boundary condition", node.span, hint)


def _face(side: Side, context: Context) -> Expr:
    """Returns the coordinate of a side's faces along the axis that crosses them."""
    if not side.is_inner:
        return Const(side.axis.high if side.is_high else side.axis.low)
    centre = context.lowering.entity(context.model.symbols.declarations[side.axis.name], context.span)
    assert isinstance(centre, Coordinate)
    return centre.value + side.axis.width * (side.is_high - 0.5)


def check_boundary(node: tree.Boundary, context: Context) -> None:
    """Lowers a `boundary` line to find its mistakes, even if no operator needs it."""
    for name in node.fields:
        state = context.entity(name)
        if not isinstance(state, Symbol) or state.kind is not Kind.STATE or state.grid is None:
            raise wrong_kind(name, state, "a state on a grid", "any other field repeats its last cell")
        sides = [*sides_of(state.grid), *(() if state.grid.mask is None else sides_of(state.grid, is_inner=True))]
        names = dict.fromkeys(side.name for side in sides)
        for side in (side for side in node.sides or () if side.text not in names):
            hint = suggestion(side.text, names) or f"it has {listing(names)}"
            hint = "that is where a `mask` ends; without `on`, a line covers all sides" if side.text == _EDGE else hint
            raise error(Code.BAD_BOUNDARY, f"`{state.grid.name}` has no side `{side.text}`", side.span, hint)
        for covered in (side for side in sides if covers(node, side)):
            if node.condition.span.text == "periodic" and covered.is_inner:
                raise error(Code.BAD_BOUNDARY, "a mask's edge cannot be `periodic`", node.span, "name two outer sides")
            if node.condition.span.text == "periodic" and not covers(node, covered.opposite):
                hint = f"write `on {covered.name}, {covered.opposite.name}`"
                raise error(Code.BAD_BOUNDARY, "`periodic` joins two opposite sides", node.span, hint)
            ghosts_of(state, covered, context.lowering)
        if not any(side.has_cells for side in sides if covers(node, side)):
            hint = f"for the faces where the mask ends, write `boundary {name.text} on edge`"
            context.lowering.warn(Code.BOUNDARY_IGNORED, "no cell inside the mask lies on these sides", node.span, hint)
