"""This module finds each statement's partial derivatives, on which the tangent, the adjoint and the Jacobian build."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace

from dsl.ir.expressions import ONE, ZERO, Apply, Expr, Read, apply, chain, index_value, postorder, select
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.symbolic.rules import partial_derivatives


@dataclass(frozen=True)
class Linearisation:
    """A Linearisation is a program together with the partial derivatives of each of its statements."""

    program: Program
    """Computes what the original does, and whatever else the partials read."""
    partials: tuple[dict[Read, Expr], ...]
    """For each statement: the derivative of the target by each active read."""
    active: frozenset[Array]
    """The arrays that depend on the independents."""

    def __iter__(self) -> Iterator[tuple[Statement, dict[Read, Expr]]]:
        return zip(self.program, self.partials, strict=True)


def linearise(program: Program, independents: Iterable[Array]) -> Linearisation:
    """Finds the active arrays of a program, and the partial derivatives of each statement by its active reads."""
    active = set(independents)
    written = {statement.target.array for statement in program}
    statements, all_partials = [], []
    for original in program:
        moves = not active.isdisjoint(original.sources)
        for statement, sensitivity in _differentiable(original, written) if moves else [(original, ZERO)]:
            found = partials(statement.value, active, sensitivity)
            if found:
                active.add(statement.target.array)
            statements.append(statement)
            all_partials.append(found)
    return Linearisation(tuple(statements), tuple(all_partials), frozenset(active))


def partials(root: Expr, active: Container[Array], seed: Expr = ONE) -> dict[Read, Expr]:
    """Returns the derivatives of `seed · root` by its active reads, from one reverse sweep over its graph."""
    nodes: dict[Expr, None] = {}
    for node in postorder([root] if seed is not ZERO else []):
        if node.array in active if isinstance(node, Read) else any(x in nodes for x in node.operands):
            nodes[node] = None
    weights = {root: seed}
    for node in reversed(nodes):
        if isinstance(node, Apply) and node in weights:
            for operand, slope in zip(node.operands, partial_derivatives(node.operation, node.operands), strict=True):
                if operand in nodes and (share := chain(weights[node], slope)) is not ZERO:
                    weights[operand] = weights.get(operand, ZERO) + share
    return {node: weights[node] for node in nodes if isinstance(node, Read) and node in weights}


def _differentiable(statement: Statement, written: Container[Array]) -> list[tuple[Statement, Expr]]:
    """Returns statements that do the same, each with the derivative of its target by the value at one point."""
    if statement.update is Update.MULTIPLY:
        return _product(statement, written)
    if statement.update in (Update.MIN, Update.MAX):
        return _extreme(statement, written)
    return [(statement, ONE)]


def _beside(statement: Statement, role: str, update: Update, value: Expr, written: Container[Array]) -> Statement:
    """Returns a reduction over the same points as a statement, into an array of its own."""
    name, shape = statement.target.array.name, statement.target.array.shape
    array = Array(f"({role} {name})", shape)
    while array in written:  # from an earlier differentiation
        array = Array(f"({role} {array.name})", shape)
    return replace(statement, target=Read(array, statement.target.subscripts), update=update, value=value)


def _extreme(statement: Statement, written: Container[Array]) -> list[tuple[Statement, Expr]]:
    """Rewrites a minimum or a maximum so that the first of the points that attain it carries the derivative."""
    point = index_value(statement.domain.offset)
    attained = select(apply("equal", statement.value, statement.target), point, math.inf)
    first = _beside(statement, "first of", Update.MIN, attained, written)
    return [(statement, apply("equal", point, first.target)), (first, ZERO)]


def _product(statement: Statement, written: Container[Array]) -> list[tuple[Statement, Expr]]:
    """Rewrites a product with its zero factors set aside, since dividing by a factor gives its derivative only if it is
    not zero.

    Their own product follows from their count, sum and sum of squares, exactly to second order.
    """
    factor = statement.value
    is_zero = apply("equal", factor, 0)
    others = _beside(statement, "nonzero", Update.MULTIPLY, select(is_zero, 1, factor), written)
    zeros = [
        _beside(statement, role, Update.ADD, select(is_zero, term, 0), written)
        for role, term in (("zeros of", ONE), ("zero sum of", factor), ("zero squares of", factor * factor))
    ]
    domain = Domain.box(statement.target.array.shape)
    rest, number, total, squares = (Read(part.target.array, domain.subscripts) for part in (others, *zeros))
    of_zeros: Expr = ZERO
    for size, value in enumerate((ONE, total, (total * total - squares) / 2)):
        of_zeros = select(apply("equal", number, size), value, of_zeros)
    product = Statement(
        domain, Read(statement.target.array, domain.subscripts), Update.SET, rest * of_zeros, statement.span
    )
    return [(others, others.target / others.value), *((part, ONE) for part in (*zeros, product))]
