"""This module lowers `subject to` lines to the rows `lower <= body <= upper`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsl.analysis.arrays.fields import cell_exists, grid_of, mentioned_grids, on_cells
from dsl.analysis.arrays.guards import restricted
from dsl.analysis.arrays.loops import inside_binders, inside_each, open_loop
from dsl.analysis.arrays.subscripts import bound_members, numbering
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.time_axis import Sampling, time_span
from dsl.diagnostics import Code, Span, error
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr, Read
from dsl.ir.indices import Array, Integers, Reals
from dsl.ir.programs import Update
from dsl.ir.sets import element_name
from dsl.ir.system import Constraints, PathConstraints

_BELOW, _ABOVE = Const(float("-inf")), Const(float("inf"))

_FEWEST_PATH_INSTANTS = 64
_PARTS = ("lower", "body", "upper")


@dataclass(frozen=True)
class _Rows:
    """A _Rows names the arrays of some constraints' bounds and bodies."""

    lower: Array
    body: Array
    upper: Array


@dataclass(frozen=True)
class _Block:
    """A _Block is one `subject to`, or one end of it.

    If it changes in time, each of its names has `repeats` rows in a row.
    """

    names: list[str]
    rows: _Rows
    repeats: int = 1
    in_time: _Rows | None = None
    """The constraint as a function of time, if the rows are only samples of it."""


class _Instants:
    """An _Instants schedules when the constraints that change in time are imposed."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        self._movable = range(0)
        self._pieces = [symbol.pieces for symbol in lowering.entities.symbols.values() if symbol.pieces]
        self.edges: Reals = np.unique(np.concatenate([[], *(pieces.edges for pieces in self._pieces)]))

    def are_enough_for(self, depends: Depends) -> bool:
        """Tells whether one instant in each piece imposes a constraint exactly."""
        return depends & Depends.TIME == Depends.CONTROLS and not any(pieces.is_linear for pieces in self._pieces)

    @cached_property
    def of_pieces(self) -> range:
        """Returns the places of the start of each piece of the controls."""
        return self._lowering.feature(Sampling).schedule(self.edges[:-1])

    def movable(self, span: Span) -> range:
        """Returns the places of the movable instants of path constraints, about two for each piece of the controls."""
        if not self._movable:
            time = time_span(self._lowering, span, "this constraint")
            instants = np.r_[self.edges, np.linspace(time.start, time.end, max(len(self.edges), _FEWEST_PATH_INSTANTS))]
            self._movable = self._lowering.feature(Sampling).schedule(np.sort(instants), is_private=True)
        return self._movable


def lower_constraints(lowering: Lowering) -> tuple[Array, Constraints]:
    """Lowers all constraints, and returns the vector of their bodies and what describes it."""
    nodes, blocks = lowering.model.of_kind(tree.Constraint), list[_Block]()
    named: dict[str, tree.Constraint] = {}
    builder, instants = lowering.builder, _Instants(lowering)
    for number, node in enumerate(nodes, start=1):
        with lowering.mistakes.attempt():
            if node.name and (first := named.setdefault(node.name.text, node)) is not node:
                hint = f"there is another at {first.span}"
                raise error(Code.DECLARED_TWICE, f"two constraints are named `{node.name.text}`", node.name.span, hint)
            blocks += _blocks(node, node.name.text if node.name else f"#{number}", instants, lowering.context(node))

    def joined(role: str, parts: Sequence[_Rows]) -> list[Array]:
        return [builder.join(f"({role} {name})", [getattr(part, name) for part in parts]) for name in _PARTS]

    def for_each_name(values: Sequence[int | bool]) -> Integers:
        return np.repeat(np.array(values, np.int64), [len(block.names) for block in blocks])

    lower, body, upper = joined("constraint", [block.rows for block in blocks])
    names = tuple(name for block in blocks for name in block.names)
    owners = np.repeat(np.arange(len(names)), for_each_name([block.repeats for block in blocks]))
    is_sampled = for_each_name([Depends.SAMPLES in builder.array_depends(block.rows.body) for block in blocks])
    path = None
    if paths := [block.in_time for block in blocks if block.in_time]:
        on_path = np.flatnonzero(for_each_name([block.in_time is not None for block in blocks]))
        low, value, high = joined("path", paths)
        path = PathConstraints(instants.movable(nodes[0].span), instants.edges, low, value, high, on_path)
    return body, Constraints(names, lower, upper, owners, np.flatnonzero(is_sampled[owners]), path)


def _blocks(node: tree.Constraint, name: str, instants: _Instants, context: Context) -> list[_Block]:
    """Lowers a `subject to` line to one block, or to one for each end if it is a range with an end that varies."""
    outer = inside_each(node.each, inside_binders(node.name.subscripts if node.name else (), context))
    relation = _checked(node.relation)
    if len(relation.operands) == 2:
        return [_block(relation, node.span, name, instants, outer)]
    low, body, high = relation.operands if relation.operators[0] == "<=" else reversed(relation.operands)
    ends = on_cells(outer, *mentioned_grids([relation], outer)).numbers([low, high])
    if not context.builder.depends(*ends) & Depends.RUN:
        return [_block(relation, node.span, name, instants, outer)]
    return [
        _block(replace(relation, operands=(body, end), operators=(operator,)), node.span, part, instants, outer)
        for part, operator, end in ((f"{name}.lower", ">=", low), (f"{name}.upper", "<=", high))
    ]


def _block(relation: tree.Comparison, span: Span, name: str, instants: _Instants, outer: Context) -> _Block:
    inside = on_cells(outer, *mentioned_grids([relation], outer))
    sides = _sides(relation, inside)
    grid = grid_of(sides, inside, span)
    context, depends = on_cells(outer, grid), outer.builder.depends(*sides)
    points = numbering(outer)[1]
    if grid and grid.mask is not None:
        context = restricted(context, cell_exists(grid, context), span)
    members = zip(*bound_members(outer, points).values(), strict=True) if outer.bound else [()] * points.count
    places = [x for x in np.ndindex(*grid.shape) if grid.mask is None or grid.mask[x]] if grid else [()]
    cells = ["".join(f"/{place}" for place in cell) for cell in places]
    names = [element_name(name, indices) + cell for indices in members for cell in cells]
    if not depends & Depends.TIME:
        return _Block(names, _rows(sides, context))
    if depends & (Depends.SAMPLES | Depends.OUTPUTS):
        message = "this constraint changes in time, and also needs the run to have ended"
        raise error(Code.DEPENDS_ON_TIME, message, span, "bound that value by a var, and use the var here")

    is_exact = instants.are_enough_for(depends)
    sampled_at = instants.of_pieces if is_exact else instants.movable(span)
    sampled, instant = open_loop(inside, len(sampled_at))
    sampled_sides = _sides(relation, replace(sampled, instants=sampled_at, instant=instant))
    [loop] = set(sampled.domain.loops) - set(inside.domain.loops)
    rows = _rows(sampled_sides, replace(context, domain=context.domain.with_loop(loop)))
    return _Block(names, rows, len(sampled_at), None if is_exact else _rows(sides, context))


def _rows(sides: Sequence[Expr], context: Context) -> _Rows:
    builder, (row, points) = context.builder, numbering(context)
    arrays = [Array(builder.unique("constraint"), (points.count,)) for _ in sides]
    for array, side in zip(arrays, sides, strict=True):
        builder.emit(context.domain, Read(array, (row,)), Update.SET, side, context.span)
    return _Rows(*arrays)


def _checked(relation: tree.Node) -> tree.Comparison:
    """Returns a constraint's relation, which has to be one comparison or a range."""
    if not isinstance(relation, tree.Comparison):
        hint = "write one comparison with `<=`, `>=` or `==`"
        raise error(Code.BAD_CONSTRAINT, "a constraint must be a comparison", relation.span, hint)
    for operator in (operator for operator in relation.operators if operator not in ("<=", ">=", "==")):
        hint = "use `<=`, `>=` or `==`" if operator == "!=" else f"write `{operator}=`: an optimum may lie on the edge"
        raise error(Code.BAD_CONSTRAINT, f"a constraint cannot use `{operator}`", relation.span, hint)
    if len(relation.operators) > 1 and relation.operators not in (("<=", "<="), (">=", ">=")):
        hint = "the form is `low <= e <= high`; otherwise write a constraint for each comparison"
        raise error(Code.BAD_CONSTRAINT, "this chain of comparisons is not a range", relation.span, hint)
    return relation


def _sides(relation: tree.Comparison, context: Context) -> tuple[Expr, Expr, Expr]:
    """Returns the lower bound, the body and the upper bound. A side without unknowns stays a bound."""
    operands = context.numbers(relation.operands)
    if len(operands) == 3:
        lower, body, upper = operands if relation.operators[0] == "<=" else reversed(operands)
        return lower, body, upper
    (left, right), [operator] = operands, relation.operators
    if not context.builder.depends(right) & Depends.RUN:
        body, bound = left, right
    elif not context.builder.depends(left) & Depends.RUN:
        body, bound, operator = right, left, {"<=": ">=", ">=": "<="}.get(operator, operator)
    else:
        body, bound = left - right, ZERO
    return _BELOW if operator == "<=" else bound, body, _ABOVE if operator == ">=" else bound
