"""This module interprets programs with NumPy, for the values that the compiler itself must know.

That is sizes, index tables, sparsity patterns, bounds, and which statement made a NaN. Runs and fits never
come this way.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dsl.diagnostics import limits
from dsl.ir.expressions import Apply, Const, Expr, IndexValue, Read, RowRead, Search, postorder
from dsl.ir.indices import Affine, Array, Integers, Reals
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Domain, Statement, Update


@dataclass(frozen=True)
class Points:
    """A Points lists the values of the indices at each point of a domain, in the order that its loops visit them."""

    count: int
    indices: Mapping[str, Integers]

    def __getitem__(self, chosen: Integers) -> Points:
        return Points(len(chosen), {name: values[chosen] for name, values in self.indices.items()})


class Evaluator:
    """An Evaluator computes each array of a program when it is first asked for, as a flat NumPy array."""

    def __init__(
        self,
        tables: Mapping[Array, Integers],
        values: Mapping[Array, Reals] | None = None,
        program: Iterable[Statement] = (),
    ) -> None:
        self.tables = tables
        self.values = dict(values or {})
        self.definitions: dict[Array, list[Statement]] = {}
        for statement in program:
            self.add(statement)

    def add(self, statement: Statement) -> None:
        """Adds a statement to the definition of its target."""
        self.definitions.setdefault(statement.target.array, []).append(statement)

    def array(self, wanted: Array) -> Reals:
        """Returns an array's values, and first computes those that it depends on."""
        pending = [wanted]
        while pending:
            array = pending.pop()
            if array in self.values:
                continue
            statements = self.definitions.get(array, [])
            missing = [x for statement in statements for x in statement.sources if x not in self.values]
            if missing:
                pending += [array, *missing]
            else:
                self.values[array] = self._compute(array, statements)
        return self.values[wanted]

    def _compute(self, array: Array, statements: list[Statement]) -> Reals:
        result = np.full(array.size, statements[0].update.identity if statements else 0.0)
        for statement in statements:
            points = self.points(statement.domain)
            places, values = self.index(statement.target.offset, points), self.value(statement.value, points)
            if statement.update is Update.SET:
                result[places] = values
            else:
                combine = OPERATIONS[statement.update.value].evaluate
                assert isinstance(combine, np.ufunc)
                with np.errstate(all="ignore"):
                    combine.at(result, places, values)
        return result

    def points(self, domain: Domain) -> Points:
        """Enumerates the points of a domain at which all of its guards hold."""
        points = Points(1, {})
        for loop in domain.loops:
            starts = self.index(loop.start, points)
            counts = np.maximum(self.index(loop.stop, points) - starts, 0)
            total = int(counts.sum())
            limits.ELEMENTS.check(total, "checking these loops takes", hint="loop over smaller sets")
            outer = np.repeat(np.arange(points.count), counts)
            inner = np.arange(total) + (starts + counts - np.cumsum(counts))[outer]
            points = Points(total, {**points[outer].indices, loop.index: inner})
        for guard in domain.guards:
            points = points[np.flatnonzero(self.value(guard, points))]
        return points

    def index(self, index: Affine, points: Points) -> Integers:
        """Evaluates an index expression at each point."""
        result = np.full(points.count, index.constant, dtype=np.int64)
        for atom, coefficient in index.terms:
            if isinstance(atom, str):
                result += coefficient * points.indices[atom]
            else:
                result += coefficient * self.tables[atom.table][self.index(atom.at, points)]
        return result

    def value(self, root: Expr, points: Points) -> Reals:
        """Evaluates an expression at each point."""
        return self.nodes(root, points)[root]

    def nodes(self, root: Expr, points: Points) -> dict[Expr, Reals]:
        """Evaluates every subexpression of an expression at each point."""
        found: dict[Expr, Reals] = {}
        with np.errstate(all="ignore"):
            for node in postorder([root]):
                match node:
                    case Const(value):
                        found[node] = np.broadcast_to(value, points.count)
                    case IndexValue(index):
                        found[node] = self.index(index, points).astype(float)
                    case RowRead(array, operands=(row,)):
                        values = self.array(array)
                        rows = _row_numbers(found[row], len(values) // node.stride)
                        found[node] = values[rows * node.stride + self.index(node.offset, points)]
                    case Search(keys, operands):
                        found[node] = _search(self.array(keys), *(found[x] for x in operands))
                    case Read(array):
                        found[node] = self.array(array)[self.index(node.offset, points)]
                    case Apply(operation, operands):
                        found[node] = OPERATIONS[operation].evaluate(*(found[x] for x in operands))
        return found


def _row_numbers(rows: Reals, count: int) -> Integers:
    """Converts rows to integers modulo their count, since the delay history is a ring buffer."""
    return np.nan_to_num(rows, posinf=0, neginf=0).astype(np.int64) % count


def _search(keys: Reals, x: Reals, low: Reals, high: Reals) -> Reals:
    while (is_open := low < high).any():
        middle = np.ceil((low + high) / 2)
        is_reached = keys[_row_numbers(middle, len(keys))] <= x
        low, high = np.where(is_open & is_reached, middle, low), np.where(is_open & ~is_reached, middle - 1, high)
    return low
