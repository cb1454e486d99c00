"""This module holds vectors in space. They stay sums of terms until `div` takes them on faces, or `dot` in cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsl.diagnostics import Code, Span, error
from dsl.ir.expressions import Expr
from dsl.ir.grids import Grid


@dataclass(frozen=True)
class Components:
    """A Components is a vector that is given by its value along each axis."""

    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Gradient:
    """A Gradient is the gradient of a field."""

    field: Expr


@dataclass(frozen=True)
class Upwind:
    """An Upwind is the flux of a field at a velocity, by the upwind scheme."""

    velocity: Vector
    field: Expr


@dataclass(frozen=True)
class Term:
    """A Term is a vector times a number."""

    factor: Expr
    part: Components | Gradient | Upwind


@dataclass(frozen=True)
class Vector:
    """A Vector is a sum of terms, with the grid that it varies over if there is one."""

    terms: tuple[Term, ...]
    size: int
    grid: Grid | None

    def scaled(self, factor: Expr) -> Vector:
        """Returns this vector times a number."""
        return replace(self, terms=tuple(replace(term, factor=factor * term.factor) for term in self.terms))

    @property
    def factors(self) -> list[Expr]:
        """Returns the factor of each term."""
        return [term.factor for term in self.terms]

    def joined(self, other: Vector, span: Span) -> Grid | None:
        """Returns the grid of an operation on two vectors, and refuses two that do not fit."""
        if self.size != other.size:
            message = f"these vectors have {self.size} and {other.size} components"
            raise error(Code.WRONG_SHAPE, message, span, "give one for each axis of the grid")
        if self.grid and other.grid and self.grid != other.grid:
            raise error(Code.FIELD_AS_NUMBER, "these vectors lie on different grids", span)
        return self.grid or other.grid


def combined(operands: Sequence[Expr | Vector], operators: Sequence[str], span: Span) -> Expr | Vector:
    """Applies a chain of arithmetic in which some operands are vectors."""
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
