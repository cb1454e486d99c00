"""This module finds the conditions that a NaN may decide.

Every comparison with a NaN is false, so it would pass unnoticed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.diagnostics import Span
from dsl.ir.expressions import ZERO, Apply, Const, Expr, Read, Search, apply, index_value, scalar, select
from dsl.ir.indices import Affine, Array
from dsl.ir.operations import Trait, has_trait
from dsl.ir.programs import Domain, Program, Statement, Update

UNDECIDED = Array("(undecided)")
"""The number of a condition that a NaN decides, counted from 1; or 0."""

_COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_DECIDING = (*_COMPARISONS, "select")


@dataclass(frozen=True)
class NanConditions:
    """A NanConditions holds run-time checks for those conditions of a program whose operands can be NaN."""

    checks: Program
    """The statements that define `UNDECIDED`. There are none if no condition needs a check."""
    spans: tuple[Span | None, ...]

    @staticmethod
    def of(statements: Sequence[Statement]) -> "NanConditions":
        """Finds the conditions in some statements that can meet a NaN, and builds their checks."""
        if not any(map(_has_condition, statements)):
            return NanConditions((), ())
        partial: set[Array] = set()
        found = [(x, flag) for x in statements if (flag := _is_undecided(x, partial)) is not ZERO]
        if not found:
            return NanConditions((), ())
        flags, checks = Array("(undecided flags)", (len(found),)), []
        for number, (statement, flag) in enumerate(found):
            checks.append(Statement(statement.domain, Read(flags, (Affine(number),)), Update.ADD, flag, statement.span))
        box = Domain.box(flags.shape)
        number_if_set = select(box.element(flags), index_value(box.offset + 1), 0)
        checks.append(Statement(box, scalar(UNDECIDED), Update.MAX, number_if_set))
        return NanConditions(tuple(checks), tuple(statement.span for statement, _ in found))


def _has_condition(statement: Statement) -> bool:
    return any(isinstance(x, Search) or (isinstance(x, Apply) and x.operation in _DECIDING) for x in statement.nodes)


def _is_undecided(statement: Statement, partial: set[Array]) -> Expr:
    """Builds the test that a NaN decides a condition of a statement, outside the branches that are skipped.

    It also adds the target to the `partial` arrays if that can be NaN.
    """
    lacking: set[Expr] = set()
    flags: dict[Expr, Expr] = {}
    for node in statement.nodes:
        inner = [flags[x] for x in node.operands]
        tested: Sequence[Expr] = ()
        match node:
            case Apply("select", (test, _, _)):
                tested, inner = [test], [inner[0], select(test, *inner[1:])]
            case Apply("and", (first, _)):
                inner = [inner[0], select(first, inner[1], 0)]
            case Apply("or", (first, _)):
                inner = [inner[0], select(first, 0, inner[1])]
            case Apply(operation, (a, b)) if operation in _COMPARISONS and a is not b:
                tested = a, b
            case Search(_, (x, _, _)):
                tested = [x]
        flags[node] = sum((*inner, *(apply("not_equal", x, x) for x in tested if x in lacking)), ZERO)
        if _can_lack_value(node, lacking, partial):
            lacking.add(node)
    if statement.value in lacking:
        partial.add(statement.target.array)
    return flags[statement.value]


def _can_lack_value(node: Expr, lacking: set[Expr], partial: set[Array]) -> bool:
    match node:
        case Const(value):
            return value != value
        case Read(array):
            return array in partial
        case Apply(operation) if operation in (*_COMPARISONS, "and", "or", "not"):
            return False
        case Apply("divide" | "mod", (_, divisor)) if not (isinstance(divisor, Const) and divisor.value):
            return True
        case Apply("pow", (_, power)) if not (isinstance(power, Const) and power.value.is_integer()):
            return True
        case Apply(operation, operands):
            return has_trait(operation, Trait.PARTIAL) or not lacking.isdisjoint(operands)
    return False
