"""This module emits the machine code of each operation."""

import operator
from collections.abc import Callable
from functools import partial

from dsl.ir.expressions import Apply, Const, Expr, Search
from dsl.ir.operations import OPERATIONS
from dsl.native import maths
from dsl.native.values import Value

_LARGEST_MULTIPLIED_POWER = 8  # each multiplication can add half an ulp
_SEARCH_COST = 50


def _intrinsic(name: str, x: Value) -> Value:
    return x.builder.intrinsic(name, x)


def _chain(a: Value, b: Value) -> Value:
    """Emits the chain rule's product, which is 0 if a factor is 0, even where the other is NaN.

    Each factor clears the other's bits. Of a selection, LLVM would make branches, or repack the masks.
    """

    def cleared(factor: Value, other: Value) -> Value:
        return (factor.bits() & -other.differs(0).to_integer()).from_bits()

    return cleared(a, b) * cleared(b, a)


# A truth is the number 1 or 0 here; LLVM removes the conversion where it is only tested again.
_DIRECT: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "less": lambda a, b: (a < b).to_real(),
    "less_equal": lambda a, b: (a <= b).to_real(),
    "equal": lambda a, b: a.equals(b).to_real(),
    "not_equal": lambda a, b: a.differs(b).to_real(),
    "and": lambda a, b: (a.differs(0) & b.differs(0)).to_real(),
    "or": lambda a, b: (a.differs(0) | b.differs(0)).to_real(),
    "not": lambda a: a.equals(0).to_real(),
    "select": lambda test, a, b: test.differs(0).where(a, b),
    "chain": _chain,
    "stop_gradient": lambda a: a,
    "abs": abs,
    "sign": lambda a: (a > 0).where(1, (a < 0).where(-1, a)),
    # A NaN on either side must come through.
    "min": lambda a, b: ((a <= b) | a.is_nan()).where(a, b),
    "max": lambda a, b: ((a >= b) | a.is_nan()).where(a, b),
    **{name: partial(_intrinsic, name) for name in ("sqrt", "floor", "ceil")},
}


def emit_operation(name: str, *operands: Value) -> Value:
    """Emits one of `OPERATIONS` on some values."""
    return _DIRECT[name](*operands) if name in _DIRECT else maths.call(name, *operands)


def emit_node(node: Apply, *operands: Value) -> Value:
    """Emits a node's operation. A small constant power becomes multiplications and a square root."""
    power = _simple_power(node)
    return emit_operation(node.operation, *operands) if power is None else _by_multiplying(operands[0], power)


def cost(node: Expr) -> int:
    """Estimates the instructions of one node."""
    if not isinstance(node, Apply):
        return _SEARCH_COST if isinstance(node, Search) else 1
    return OPERATIONS[node.operation].cost if _simple_power(node) is None else 2


def _simple_power(node: Apply) -> float | None:
    match node:
        case Apply("pow", (_, Const(power))) if (2 * power).is_integer() and abs(power) <= _LARGEST_MULTIPLIED_POWER:
            return power
    return None


def _by_multiplying(x: Value, power: float) -> Value:
    if power < 0:
        return 1 / _by_multiplying(x, -power)
    if power == 1:
        return x
    if power == 0.5:
        return _intrinsic("sqrt", x)
    if power % 2 == 0:
        root = _by_multiplying(x, power / 2)
        return root * root
    rest = power % 1 or 1
    return _by_multiplying(x, power - rest) * _by_multiplying(x, rest)
