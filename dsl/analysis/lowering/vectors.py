"""Vectors in space. They stay sums of terms until `div` takes them on faces, or `dot` in cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsl.diagnostics import Code, Span, error
from dsl.ir.expressions import Expr
from dsl.ir.grids import Grid


@dataclass(frozen=True)
class Components:
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Gradient:
    field: Expr


@dataclass(frozen=True)
class Upwind:
    velocity: Vector
    field: Expr


@dataclass(frozen=True)
class Term:
    factor: Expr
    part: Components | Gradient | Upwind


@dataclass(frozen=True)
class Vector:
    terms: tuple[Term, ...]
    size: int
    grid: Grid | None

    def scaled(self, factor: Expr) -> Vector:
        return replace(self, terms=tuple(replace(term, factor=factor * term.factor) for term in self.terms))

    @property
    def factors(self) -> list[Expr]:
        return [term.factor for term in self.terms]

    def joined(self, other: Vector, span: Span) -> Grid | None:
        """The grid of an operation on both."""
        if self.size != other.size:
            message = f"these vectors have {self.size} and {other.size} components"
            raise error(Code.WRONG_SHAPE, message, span, "give one for each axis of the grid")
        if self.grid and other.grid and self.grid != other.grid:
            raise error(Code.FIELD_AS_NUMBER, "these vectors lie on different grids", span)
        return self.grid or other.grid


def combined(operands: Sequence[Expr | Vector], operators: Sequence[str], span: Span) -> Expr | Vector:
    """Arithmetic in which some operands are vectors."""
    result = operands[0]
    for operator, operand in zip(operators, operands[1:], strict=True):
        match result, operator, operand:
            case Vector() as a, "+" | "-", Vector() as b:
                added = b.terms if operator == "+" else tuple(replace(term, factor=-term.factor) for term in b.terms)
                result = Vector((*a.terms, *added), a.size, a.joined(b, span))
            case (Vector() as vector, "*", Expr() as factor) | (Expr() as factor, "*", Vector() as vector):
                result = vector.scaled(factor)
            case Vector() as vector, "/", Expr() as divisor:
                result = vector.scaled(1 / divisor)
            case Expr() as x, "*" | "/", Expr() as y:
                result = x * y if operator == "*" else x / y
            case _:
                hint = "vectors can be added to each other, scaled, and multiplied with `dot`"
                raise error(Code.WRONG_SHAPE, f"`{operator}` cannot take a vector here", span, hint)
    return result
