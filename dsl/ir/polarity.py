"""This module splits an expression into positive and negative terms, and finds the states that are their factors.

Signs are taken as they are written: params, data and states count as positive. A set of states is a bit mask.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dsl.ir.expressions import Apply, Const, Expr, Read, postorder
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS, Trait, has_trait


@dataclass(frozen=True)
class Terms:
    """A Terms summarises a sum of products that all have the same sign."""

    factors: int = 0
    """The states that are a factor of some term."""
    common: int = 0
    """The states that are a factor of every term."""
    nonlinear: int = 0
    """The states that some term multiplies by what changes in time."""
    repeated: int = 0
    """The states that stand twice in one term, maybe with different indices."""
    has_free_term: bool = True
    """Whether some term has no state as a factor."""
    varies: bool = False

    def __add__(self, other: Terms) -> Terms:
        return Terms(
            self.factors | other.factors,
            self.common & other.common,
            self.nonlinear | other.nonlinear,
            self.repeated | other.repeated,
            self.has_free_term or other.has_free_term,
            self.varies or other.varies,
        )

    def __mul__(self, other: Terms) -> Terms:
        return Terms(
            self.factors | other.factors,
            self.common | other.common,
            (self.factors if other.varies else self.nonlinear) | (other.factors if self.varies else other.nonlinear),
            self.repeated | other.repeated | (self.factors & other.factors),
            self.has_free_term and other.has_free_term,
            self.varies or other.varies,
        )


@dataclass(frozen=True)
class Polarity:
    """A Polarity summarises a value as `positive - negative`, two sums of products."""

    positive: Terms | None = None
    negative: Terms | None = None
    hidden: int = 0
    """The states in the arguments of functions such as `exp`. The value may vanish with them: `1 - exp(-x)`."""

    @staticmethod
    def of_state(mask: int) -> Polarity:
        """Returns the polarity of a bare state, which is given by its bit."""
        return Polarity(Terms(mask, mask, has_free_term=False, varies=True))

    @property
    def terms(self) -> Terms:
        """Returns the summary of the terms of both signs."""
        return _sum(self.positive, self.negative) or Terms()

    @property
    def vanishing(self) -> int:
        """Returns the states without which the value is 0; none if it never is."""
        return 0 if self.terms.has_free_term else self.terms.factors

    def __add__(self, other: Polarity) -> Polarity:
        positive, negative = _sum(self.positive, other.positive), _sum(self.negative, other.negative)
        return Polarity(positive, negative, self.hidden | other.hidden)

    def __neg__(self) -> Polarity:
        return Polarity(self.negative, self.positive, self.hidden)

    def __mul__(self, other: Polarity) -> Polarity:
        return Polarity(
            _sum(_product(self.positive, other.positive), _product(self.negative, other.negative)),
            _sum(_product(self.positive, other.negative), _product(self.negative, other.positive)),
            self.hidden | other.hidden,
        )


NOTHING, CONSTANT, VARYING = Polarity(), Polarity(Terms()), Polarity(Terms(varies=True))


def polarities(root: Expr, arrays: Mapping[Array, Polarity]) -> dict[Expr, Polarity]:
    """Finds the polarity of each node. An array that is not listed is a positive constant."""
    found: dict[Expr, Polarity] = {}
    for node in postorder([root]):
        operands = [found[x] for x in node.operands]
        varies = any(x.terms.varies for x in operands)
        match node:
            case Const(value):
                found[node] = -CONSTANT if value < 0 else CONSTANT if value else NOTHING
            case Read(array):
                found[node] = arrays.get(array, CONSTANT) * VARYING if varies else arrays.get(array, CONSTANT)
            case Apply(operation) if varies or operation in ("negate", "multiply"):
                found[node] = _applied(node, operands)
            case _:
                found[node] = VARYING if varies else CONSTANT
    return found


def _applied(node: Apply, operands: list[Polarity]) -> Polarity:
    match node.operation, operands:
        case "add", [a, b]:
            return a + b
        case "subtract", [a, b]:
            return a + -b
        case "negate", [a]:
            return -a
        case "multiply" | "chain", [a, b]:
            return a * b
        case "divide", [a, b]:
            return a * _sign_of(b)
        case "select", [test, a, b]:
            return (a + b) * VARYING if test.terms.varies else a + b
        case "min" | "max", [a, b]:
            return (a + b) * VARYING
        case "delayed", [a, *_]:
            return a
        case "abs", [a]:
            return Polarity(a.terms, None, a.hidden) * VARYING
        case "pow", [base, power] if not (power.negative or power.terms.varies):
            return base * base * VARYING if node.operands[1] is Const(2.0) else base * VARYING
        case "sin" | "tan", [a]:
            return (a + -a) * VARYING
        case name, [a] if has_trait(name, Trait.KEEPS_SIGN):
            return a * VARYING
        case name, _ if OPERATIONS[name].jumps and name != "sign":
            return VARYING
    inside = sum(operands, NOTHING)
    is_positive = node.operation == "pow" or has_trait(node.operation, Trait.POSITIVE)
    sign = VARYING if is_positive else VARYING + -VARYING
    return replace(sign, hidden=inside.hidden | inside.terms.factors)


def _sign_of(divisor: Polarity) -> Polarity:
    free = Terms(varies=divisor.terms.varies)
    return Polarity(free if divisor.positive or not divisor.negative else None, divisor.negative and free)


def _sum(a: Terms | None, b: Terms | None) -> Terms | None:
    return a + b if a and b else a or b


def _product(a: Terms | None, b: Terms | None) -> Terms | None:
    return a * b if a and b else None
