"""This module defines real-valued expressions, as a hash-consed graph in which equal nodes are one object.

So comparing and hashing cost nothing, common subexpressions are shared from the start, and with
`postorder` no pass needs recursion, however long the expression.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from dsl.ir.indices import Affine, Array, flatten
from dsl.ir.operations import OPERATIONS

_NODES: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()


class _Interned(type):
    """This metaclass returns the existing node when one is built from the same fields again."""

    def __call__(cls, *fields: Any) -> Any:
        # By its digits, a NaN equals itself and -0.0 differs from 0.0.
        key = (cls, fields[0].hex()) if isinstance(fields[0], float) else (cls, *fields)
        node = _NODES.get(key)
        return _NODES.setdefault(key, super().__call__(*fields)) if node is None else node


class Expr(metaclass=_Interned):
    """An Expr is a node of the expression graph. Python's arithmetic operators build new nodes."""

    operands: tuple[Expr, ...] = ()

    def rebuilt(self, operands: Iterable[Expr]) -> Expr:
        """Returns the same kind of node over other operands."""
        return self

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("subtract", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("multiply", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("divide", other, self)

    def __neg__(self) -> Expr:
        return apply("negate", self)


@dataclass(frozen=True, eq=False)
class Const(Expr):
    """A Const is a literal number."""

    value: float


@dataclass(frozen=True, eq=False)
class IndexValue(Expr):
    """An IndexValue is an index expression that is used as a real number."""

    index: Affine


@dataclass(frozen=True, eq=False)
class Read(Expr):
    """A Read is one element of an array. As the target of a statement, it is written."""

    array: Array
    subscripts: tuple[Affine, ...]

    @cached_property
    def offset(self) -> Affine:
        """Returns the element's position in the flattened array."""
        return flatten(self.subscripts, self.array.shape)

    def in_array(self, array: Array, *more: Affine) -> Read:
        """Returns the element with the same subscripts in another array, which may have `more` axes."""
        return Read(array, (*self.subscripts, *more))

    def without_last(self, array: Array) -> Read:
        """Returns the element of another array that has these subscripts without the last."""
        return Read(array, self.subscripts[:-1])


@dataclass(frozen=True, eq=False)
class RowRead(Read):
    """A RowRead has one more subscript, the row, which is its operand and is known only at run time."""

    axis: int
    """Where the row stands among the subscripts."""
    operands: tuple[Expr, ...]

    @cached_property
    def offset(self) -> Affine:
        """Returns the element's position in the flattened array, if the row were 0."""
        return flatten((*self.subscripts[: self.axis], Affine(), *self.subscripts[self.axis :]), self.array.shape)

    @property
    def stride(self) -> int:
        """Returns the distance between two rows in the flattened array."""
        return math.prod(self.array.shape[self.axis + 1 :])

    def in_array(self, array: Array, *more: Affine) -> Read:
        return RowRead(array, (*self.subscripts, *more), self.axis, self.operands)

    def without_last(self, array: Array) -> Read:
        return RowRead(array, self.subscripts[:-1], self.axis, self.operands)

    def rebuilt(self, operands: Iterable[Expr]) -> Expr:
        return RowRead(self.array, self.subscripts, self.axis, tuple(operands))


@dataclass(frozen=True, eq=False)
class Search(Expr):
    """A Search is a binary search in sorted keys.

    For the operands `x, low, high`, it is the last row of `low..high` whose key is at most `x`, or else `low`.
    """

    keys: Array
    operands: tuple[Expr, ...]

    def rebuilt(self, operands: Iterable[Expr]) -> Expr:
        return Search(self.keys, tuple(operands))


@dataclass(frozen=True, eq=False)
class Apply(Expr):
    """An Apply is one of `OPERATIONS` on its operands."""

    operation: str
    operands: tuple[Expr, ...]

    def rebuilt(self, operands: Iterable[Expr]) -> Expr:
        return apply(self.operation, *operands)


ZERO, ONE = Const(0.0), Const(1.0)


def index_value(index: Affine) -> Expr:
    """Returns an index expression as a real number."""
    return IndexValue(index) if index.terms else Const(float(index.constant))


def apply(operation: str, *arguments: Expr | float) -> Expr:
    """Builds a node for an operation, with only those simplifications that hold for infinities and NaN too."""
    operands = tuple(item if isinstance(item, Expr) else Const(float(item)) for item in arguments)
    values = [operand.value for operand in operands if isinstance(operand, Const)]
    if len(values) == len(operands):
        with np.errstate(all="ignore"):
            return Const(float(OPERATIONS[operation].evaluate(*map(np.float64, values))))
    match operation, operands:
        case ("add", (Const(0.0), x)) | ("add" | "subtract", (x, Const(0.0))):
            return x
        case ("multiply", (Const(1.0), x)) | ("multiply" | "divide" | "pow", (x, Const(1.0))):
            return x
        case "multiply", (Const(-1.0), x) | (x, Const(-1.0)):
            return -x
        case "negate", (Apply("negate", (x,)),):
            return x
        case "pow", (_, Const(0.0)):
            return ONE
        case "select", (Const(test), taken, otherwise):
            return taken if test else otherwise
        case "select", (_, taken, otherwise) if taken is otherwise:
            return taken
        case "chain", (Const(factor), x) | (x, Const(factor)) if math.isfinite(factor):
            return factor * x if factor else ZERO
    return Apply(operation, operands)


def select(test: Expr, taken: Expr | float, otherwise: Expr | float) -> Expr:
    """Builds `taken if test else otherwise`. Both sides are evaluated."""
    return apply("select", test, taken, otherwise)


def chain(a: Expr, b: Expr | float) -> Expr:
    """Builds the chain rule's product, in which a zero factor gives zero even beside an infinity or a NaN."""
    return apply("chain", a, b)


def scalar(array: Array) -> Read:
    """Returns the one element of an array without axes."""
    return Read(array, ())


def read_row(array: Array, row: Expr, *subscripts: Affine) -> Read:
    """Returns an element of an array whose first subscript is computed at run time."""
    return RowRead(array, subscripts, 0, (row,))


def is_number(x: Expr) -> Expr:
    """Builds the test that a value is not NaN."""
    return apply("equal", x, x)


def postorder(roots: Iterable[Expr], known: Container[Expr] = ()) -> Iterator[Expr]:
    """Yields each node of some expressions once, operands first. Nodes in `known` are neither visited nor entered."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, entered = stack.pop()
        if entered:
            yield node
        elif node not in seen and node not in known:
            seen.add(node)
            if not node.operands:
                yield node
                continue
            stack.append((node, True))
            stack += [(operand, False) for operand in reversed(node.operands)]


def reads(*roots: Expr) -> list[Read]:
    """Returns the array elements that some expressions read."""
    return [node for node in postorder(roots) if isinstance(node, Read)]


def free_indices(*roots: Expr) -> frozenset[str]:
    """Returns the loop indices that some expressions depend on."""
    found: set[str] = set()
    for node in postorder(roots):
        if isinstance(node, IndexValue):
            found |= node.index.indices
        elif isinstance(node, Read):
            found.update(*(subscript.indices for subscript in node.subscripts))
    return frozenset(found)


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Returns an expression in which some nodes have been replaced."""
    made = dict(replacements)
    for node in postorder([root], replacements):
        made[node] = node.rebuilt(made[x] for x in node.operands)
    return made[root]


def with_indices(root: Expr, indices: Mapping[str, Affine]) -> Expr:
    """Returns an expression in which some loop indices have been replaced."""
    made: dict[Expr, Expr] = {}
    for node in postorder([root]):
        operands = tuple(made[x] for x in node.operands)
        if isinstance(node, Read):
            at = tuple(x.substituted(indices) for x in node.subscripts)
            made[node] = (
                RowRead(node.array, at, node.axis, operands) if isinstance(node, RowRead) else Read(node.array, at)
            )
        elif isinstance(node, IndexValue):
            made[node] = index_value(node.index.substituted(indices))
        else:
            made[node] = node.rebuilt(operands)
    return made[root]
