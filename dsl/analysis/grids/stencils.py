"""This module lowers `grad`, `div`, `laplacian`, `dot` and `upwind`, by the finite volume method."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.analysis.arrays.fields import grid_of
from dsl.analysis.grids.boundaries import Side
from dsl.analysis.grids.ghost_cells import padded
from dsl.analysis.grids.mask_edges import across_edge, is_let_through, neighbour_exists
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import as_number
from dsl.analysis.lowering.vectors import Components, Gradient, Term, Upwind, Vector
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import ONE, ZERO, Apply, Const, Expr, Read, apply, free_indices, select
from dsl.ir.grids import Axis, Grid


def listed_vector(node: tree.Vector, context: Context) -> Vector:
    """Lowers `[a, b]` to a vector with those components."""
    values = tuple(context.numbers(node.items))
    return Vector((Term(ONE, Components(values)),), len(values), grid_of(values, context, node.span))


def grad(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Vector:
    """Lowers the gradient of a field, which stays symbolic until it is taken on faces or in cells."""
    field = context.number(arguments[0])
    grid = _grid(grid_of([field], context, call.span), call, context)
    return Vector((Term(ONE, Gradient(field)),), len(grid.axes), grid)


def upwind(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Vector:
    """Lowers the advective flux of a field at a velocity, which takes the field from the upwind cell."""
    velocity, field = _vector(arguments[0], context), context.number(arguments[1])
    grid = _grid(grid_of([field], context, call.span) or velocity.grid, call, context)
    flux = Vector((Term(ONE, Upwind(velocity, field)),), len(grid.axes), grid)
    flux.joined(velocity, call.span)
    return flux


def div(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers the divergence of a flux, as the difference of its values on the faces of a cell."""
    flux = _vector(arguments[0], context)
    grid = _grid(flux.grid, call, context)
    flux.joined(Vector((), len(grid.axes), grid), call.span)
    return _Stencil(grid, context).divergence(flux)


def laplacian(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers the Laplacian of a field, as the divergence of its gradient."""
    gradient = grad(call, arguments, context)
    return _Stencil(_grid(gradient.grid, call, context), context).divergence(gradient)


def dot(call: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers the scalar product of two vectors in a cell."""
    a, b = (_vector(argument, context) for argument in arguments)
    a.joined(b, call.span)
    return sum((component(a, k, context) * component(b, k, context) for k in range(a.size)), ZERO)


def _vector(node: tree.Node, context: Context) -> Vector:
    """Lowers a vector, or a number as a vector of one component."""
    if isinstance(value := context.value(node), Vector):
        return value
    number = as_number(value, node)
    return Vector((Term(ONE, Components((number,))),), 1, grid_of([number], context, node.span))


def _grid(own: Grid | None, call: tree.Call, context: Context) -> Grid:
    if own is None and len(context.grids) != 1:
        hint = "declare a `grid`, and a state `on` it"
        raise error(Code.WRONG_ARGUMENTS, f"`{call.function.text}` needs a field", call.span, hint)
    return own or context.grids[0]


def component(vector: Vector, number: int, context: Context) -> Expr:
    """Returns one component of a vector in the current cell, by central differences."""
    total: Expr = ZERO
    for term in vector.terms:
        if isinstance(term.part, Components):
            total += term.factor * term.part.values[number]
        else:
            assert vector.grid is not None
            total += term.factor * _Stencil(vector.grid, context).central(term.part, vector.grid.axes[number])
    return total


@dataclass(frozen=True)
class _Stencil:
    """A _Stencil builds differences on one grid. A face is named by the steps to the cell below it: -1 or 0."""

    grid: Grid
    context: Context

    def divergence(self, flux: Vector) -> Expr:
        """Builds the sum of the flux differences across each axis.

        The width joins each term's uniform factors, where it costs nothing in a cell.
        """
        scaled = ((flux.scaled(Const(1 / axis.width)), axis) for axis in self.grid.axes)
        return sum((self._on_face(x, axis, 0) - self._on_face(x, axis, -1) for x, axis in scaled), ZERO)

    def central(self, part: Gradient | Upwind, axis: Axis) -> Expr:
        """Builds a gradient or an upwind flux along an axis, at the centre of the cell."""
        if isinstance(part, Gradient):
            return (self._at(part.field, axis, 1) - self._at(part.field, axis, -1)) * (0.5 / axis.width)
        return (self._carried(part, axis, 0) + self._carried(part, axis, -1)) * 0.5

    def _on_face(self, vector: Vector, axis: Axis, below: int, is_flux: bool = True) -> Expr:
        self.context.lowering.budget.spend(len(vector.terms), self.context.span)
        total: Expr = ZERO
        for term in vector.terms:
            match term.part:
                case Components(values):
                    mean = self._mean(value := term.factor * values[self.grid.axes.index(axis)], axis, below)
                    total += self._sealed(mean, value, axis, below) if is_flux else mean
                case Gradient(field):
                    rise = self._at(field, axis, below + 1) - self._at(field, axis, below)
                    total += self._mean(term.factor * (1 / axis.width), axis, below) * rise
                case Upwind() as part:
                    total += self._mean(term.factor, axis, below) * self._carried(part, axis, below)
        return total

    def _carried(self, part: Upwind, axis: Axis, below: int) -> Expr:
        velocity = self._on_face(part.velocity, axis, below, is_flux=False)
        forward = apply("max", velocity, 0)
        behind, ahead = (self._at(part.field, axis, steps) for steps in (below, below + 1))
        return self._sealed(forward * behind + (velocity - forward) * ahead, part.field, axis, below)

    def _mean(self, field: Expr, axis: Axis, below: int) -> Expr:
        uniform, rest = self._split(field)
        return (
            uniform if rest is ONE else uniform * 0.5 * (self._at(rest, axis, below) + self._at(rest, axis, below + 1))
        )

    def _at(self, field: Expr, axis: Axis, steps: int) -> Expr:
        if self._is_uniform(field):
            return field
        centre, index = padded(field, self.grid, self.context), self.grid.index(axis)
        cell = Read(centre.array, tuple(x + steps * axis.direction * (index in x.indices) for x in centre.subscripts))
        if self.grid.mask is None or not steps:
            return cell
        ghost = across_edge(field, Side(self.grid, axis, steps > 0, is_inner=True), self.context)
        exists = neighbour_exists(self.grid, axis, steps, self.context)
        return select(exists, cell, centre if ghost is field else ghost)

    def _sealed(self, flux: Expr, field: Expr, axis: Axis, below: int) -> Expr:
        """Stops a flux that carries a field at the edge of a mask. Diffusion needs no help: its gradient is 0 there."""
        if self.grid.mask is None:
            return flux
        side = Side(self.grid, axis, below == 0, is_inner=True)
        exists = neighbour_exists(self.grid, axis, 2 * below + 1, self.context)
        return select(is_let_through(field, side, self.context), flux, select(exists, flux, 0))

    def _split(self, field: Expr) -> tuple[Expr, Expr]:
        """Splits a product into its uniform factors and the others. So `2 * u` and `u` share their ghosts."""
        self.context.lowering.budget.spend(1, self.context.span)
        if self._is_uniform(field):
            return field, ONE
        match field:
            case Apply("multiply", (a, b)):
                (scale_a, rest_a), (scale_b, rest_b) = self._split(a), self._split(b)
                return scale_a * scale_b, rest_a * rest_b
            case Apply("negate", (a,)):
                scale, rest = self._split(a)
                return -scale, rest
        return ONE, field

    def _is_uniform(self, field: Expr) -> bool:
        return free_indices(field).isdisjoint(loop.index for loop in self.grid.loops)
