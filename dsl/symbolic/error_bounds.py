"""This module bounds the error of each value of a program, by running error analysis (Higham, Accuracy and Stability,
3.3).

The bounds are of first order, and rough: they only have to tell noise from signal. Values that do not change in time
have none, as their rounding is the same at every step.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dsl.ir.expressions import ZERO, Apply, Expr, Read, apply, chain, postorder, select
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS, Trait, has_trait
from dsl.ir.programs import Statement, Update

_EPSILON = sys.float_info.epsilon


class ErrorBounds:
    """An ErrorBounds extends a program, statement by statement, with a bound for each array that varies."""

    def __init__(self, name: str, given: Mapping[Array, Array | None]) -> None:
        """`given` names the array that bounds each input, or `None` for one that is only rounded."""
        self._name, self._bounds = name, dict(given)

    def array(self, of: Array) -> Array:
        """Names the array that holds the bound of another."""
        return Array(f"({self._name} of {of.name})", of.shape)

    def statement(self, statement: Statement) -> list[Statement]:
        """Returns the statement that bounds the error of this one's target, if that varies."""
        bound, target = self._of(statement.nodes), statement.target.array
        if bound is ZERO and self._bounds.get(target, target) is None:  # a constant can cancel what came before it
            bound = None
        if bound is ZERO:
            return []
        if bound is None and statement.sets_whole_target:
            self._bounds[target] = None
            return []
        bound = bound or _rounding(statement.value)
        array = self._bounds[target] = self.array(target)
        update = Update.SET if statement.update is Update.SET else Update.ADD
        return [replace(statement, target=statement.target.in_array(array), update=update, value=bound)]

    def of(self, root: Expr) -> Expr:
        """Returns a bound on the error of an expression."""
        return self._of(tuple(postorder([root]))) or _rounding(root)

    def _of(self, nodes: Sequence[Expr]) -> Expr | None:
        """Bounds the last of the nodes. `None` stands for a value that is only rounded."""
        found: dict[Expr, Expr | None] = {}
        for node in nodes:
            if isinstance(node, Read) and node.array in self._bounds:
                array = self._bounds[node.array]
                found[node] = node.in_array(array) if array else None
            elif isinstance(node, Apply) and any(found[x] is not ZERO for x in node.operands):
                if _cannot_cancel(node, found):
                    found[node] = None
                else:
                    found[node] = _propagated(node, [found[x] or _rounding(x) for x in node.operands])
            else:
                found[node] = ZERO
        return found[nodes[-1]]


def _cannot_cancel(node: Apply, bounds: Mapping[Expr, Expr | None]) -> bool:
    """Tells whether a node's error is only its own rounding, with nothing magnified by cancellation.

    A product of rounded values is only rounded too. So is a quotient, unless it is at a pole.
    """
    match node:
        case Apply("divide", (dividend, Apply("add", terms))):
            factors = (dividend, *terms)
        case Apply("multiply" | "divide" | "negate", factors):
            pass
        case _:
            return False
    return all(bounds[x] in (None, ZERO) for x in factors)


def _propagated(node: Apply, bounds: list[Expr]) -> Expr:
    match node.operation, node.operands, bounds:
        case "add" | "subtract", _, [first, second]:
            return first + second + _rounding(node)
        case "multiply" | "chain", (a, b), [first, second]:
            return _scaled(first, b) + _scaled(second, a)
        case "divide", (_, b), [first, second]:
            return (first + _scaled(second, node)) / _size(b)
        case "select", (test, _, _), [_, first, second]:
            return select(test, first, second)
        case "min" | "max", (a, _), [first, second]:
            return select(apply("equal", node, a), first, second)
        case "negate" | "abs" | "stop_gradient", _, [first]:
            return first
        case "sqrt" | "pow", (a, *_), [first, *_]:
            return chain(_size(node), first / _size(a) + _EPSILON)
        case name, (a,), [first] if has_trait(name, Trait.LOGARITHMIC):
            return first / _size(a) + _rounding(node)
        case name, _, [first] if has_trait(name, Trait.EXPONENTIAL):
            return _size(node) * (first + _EPSILON)
        case name, _, _ if OPERATIONS[name].jumps:
            return ZERO
    return sum(bounds, _rounding(node))


def _size(value: Expr) -> Expr:
    return apply("abs", value)


def _rounding(value: Expr) -> Expr:
    return _EPSILON * _size(value)


def _scaled(bound: Expr, factor: Expr) -> Expr:
    return ZERO if bound is ZERO else bound * _size(factor)
