"""This module finds out what a model's rates are made of, which decides the methods that suit it."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

from dsl.ir.expressions import ONE, Apply, Const, Expr, Read, free_indices, postorder, reads
from dsl.ir.indices import Array
from dsl.ir.operations import KINKS, OPERATIONS
from dsl.ir.programs import Domain, Program, Statement, Update, backward_slice, dependents

_ARITHMETIC = ("add", "subtract", "negate", "multiply", "divide")
HIGHEST_POWER = 8  # a higher one can make a bump so steep that no series sees it coming


@dataclass(frozen=True)
class RateStructure:
    """A RateStructure is the part of a program that computes the rates and varies in time."""

    statements: Program
    """The statements behind the rates whose targets are `varying`."""
    varying: set[Array]

    @staticmethod
    def of(program: Program, rates: Sequence[Array], sources: Sequence[Array]) -> RateStructure:
        """Slices a program for some rates. The `sources` of variation are the states and the time."""
        behind = backward_slice(program, rates)
        varying = dependents(behind, sources)
        return RateStructure(tuple(x for x in behind if x.target.array in varying), varying)

    def read(self, array: Array) -> bool:
        """Tells whether any of the statements reads an array."""
        return any(array in statement.sources for statement in self.statements)

    def varying_nodes(self, root: Expr) -> dict[Expr, None]:
        """Finds the nodes of an expression that vary in time, operands first."""
        found: dict[Expr, None] = {}
        for node in postorder([root]):
            if (isinstance(node, Read) and node.array in self.varying) or any(x in found for x in node.operands):
                found[node] = None
        return found

    @property
    def are_smooth(self) -> bool:
        """Tells whether the rates are free of jumps, kinks, delays, look-ups and grids."""
        return all(map(_is_smooth, self.statements))

    @property
    def beyond_arithmetic(self) -> Statement | None:
        """Returns the first statement that does more with varying values than `+ - * /` and small powers."""
        return next((x for x in self.statements if not self._is_arithmetic(x)), None)

    def _is_arithmetic(self, statement: Statement) -> bool:
        is_plain = statement.update in (Update.SET, Update.ADD) and not statement.domain.is_spatial
        return is_plain and all(map(_is_arithmetic, self.varying_nodes(statement.value)))

    @property
    def factored(self) -> RateStructure:
        """Returns the same arithmetic with each power multiplied out, and constants taken out of each product.

        So `b*S*I` and `c*S*I` share one product of moving values, and `C[i,j] * I[j] / N[j]` needs one for each `j`.
        """
        return replace(self, statements=tuple(replace(x, value=self._factored(x.value)) for x in self.statements))

    def _factored(self, root: Expr) -> Expr:
        parts: dict[Expr, tuple[Expr, Expr]] = {}  # a constant, and what it multiplies

        def product_of(node: Expr) -> Expr:
            return parts[node][0] * parts[node][1] if node in parts else node

        for node in self.varying_nodes(root):
            match node, [parts.get(x, (x, ONE)) for x in node.operands]:
                case Apply("multiply"), [(a, x), (b, y)]:
                    parts[node] = a * b, x * y
                case Apply("divide"), [(a, x), (b, y)]:
                    parts[node] = a / b, x / y
                case Apply("negate"), [(a, x)]:
                    parts[node] = -a, x
                case Apply("pow", (_, Const(power))), [(a, x), _]:
                    parts[node] = _multiplied_out(a, int(power)), _multiplied_out(x, int(power))
                case _:
                    parts[node] = ONE, node.rebuilt(map(product_of, node.operands))
        return product_of(root)

    @property
    def products(self) -> int:
        """Counts how often one evaluation multiplies two varying values, or divides by one."""
        found: set[tuple[Expr, Domain]] = set()
        for statement in self.statements:
            varying = self.varying_nodes(statement.value)
            found.update((x, statement.domain.projected_on(free_indices(x))) for x in varying if is_product(x, varying))
        return sum(math.prod(domain.shape) for _, domain in found)


def is_product(node: Expr, varying: Container[Expr]) -> bool:
    """Tells whether a node multiplies two varying values, or divides by one."""
    match node:
        case Apply("multiply", (a, b)):
            return a in varying and b in varying
        case Apply("divide", (_, b)):
            return b in varying
    return False


def _is_smooth(statement: Statement) -> bool:
    if statement.is_delay or statement.domain.is_spatial or statement.update in (Update.MIN, Update.MAX):
        return False
    operations = {node.operation for node in statement.nodes if isinstance(node, Apply)}
    is_rough = any(name in KINKS or OPERATIONS[name].jumps for name in operations)
    return not (is_rough or any(x.operands for x in reads(statement.value)))


def _is_arithmetic(node: Expr) -> bool:
    match node:
        case Apply("pow", (_, Const(power))):
            return power.is_integer() and abs(power) <= HIGHEST_POWER
        case Apply(operation):
            return operation in _ARITHMETIC
    return not node.operands


def _multiplied_out(x: Expr, power: int) -> Expr:
    if power < 0:
        return 1 / _multiplied_out(x, -power)
    if power % 2:
        return x * _multiplied_out(x, power - 1)
    root = _multiplied_out(x, power // 2) if power else ONE
    return root * root
