"""This module builds sparse Jacobians of programs. The pattern comes from the indices alone, and is worked out once.

Each active array has a sparse matrix of derivatives by the independents, whose own is the identity. The
program stores every statement's partials, and then one loop applies the chain rule entry by entry:

    slots[into[k]] += slots[weight[k]] * slots[source[k]]

So the code grows with the text of a model, and only the three tables grow with its size. An entry that is one
product with a factor of 1, as most are, needs no turn of that loop: it shares the slot of its other factor.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsl.diagnostics import Code, error
from dsl.ir.evaluator import Evaluator
from dsl.ir.expressions import ONE, Expr, Read, chain
from dsl.ir.indices import Affine, Array, Integers, Layout, Lookup
from dsl.ir.programs import Domain, Program, Statement, Update
from dsl.symbolic.linearise import linearise

_NONE = np.empty(0, np.int64)
_UNIT = 0  # the slot that holds 1


@dataclass(frozen=True)
class Jacobian:
    """A Jacobian is a program that computes the entries of a sparse matrix, and the pattern of that matrix."""

    program: Program
    tables: dict[Array, Integers]
    """The index tables that the program needs beyond the original's."""
    values: Array
    row_starts: Integers
    columns: Integers
    """With `values` and `row_starts`, compressed sparse rows."""


@dataclass(frozen=True)
class _Pattern:
    """A _Pattern holds the derivatives of one array, as compressed sparse rows."""

    row_starts: Integers
    columns: Integers
    slots: Integers

    def lengths(self, rows: Integers) -> Integers:
        """Returns the number of entries in each of some rows."""
        return self.row_starts[rows + 1] - self.row_starts[rows]


@dataclass(frozen=True)
class _Edge:
    """An _Edge says that at each point, element `rows` of a target takes `slots[weights]` times element `read_rows` of
    a source.
    """

    source: Array
    rows: Integers
    read_rows: Integers
    weights: Integers


def jacobian(
    program: Program,
    tables: Mapping[Array, Integers],
    results: Sequence[Array],
    independents: Sequence[Array],
    limit: int,
) -> Jacobian:
    """Builds the Jacobian of the concatenated results by the concatenated independents, in at most `limit` products."""
    linearised, evaluator, used = linearise(program, independents), Evaluator(tables), _UNIT + 1
    stores: list[tuple[Statement, Affine, Expr]] = []
    edges: dict[Array, list[_Edge]] = {}
    for statement, partials in (pair for pair in linearised if pair[1]):
        domain, target = statement.domain, statement.target
        points = evaluator.points(domain)
        rows, places = (evaluator.index(index, points) for index in (target.offset, domain.offset))
        # Taken out and put back, so that arrays stand in the order in which they are complete.
        found = edges[target.array] = edges.pop(target.array, [])
        for read, partial in partials.items():
            weights = np.full_like(places, _UNIT) if partial is ONE else places + used
            found.append(_Edge(read.array, rows, evaluator.index(read.offset, points), weights))
            if partial is not ONE:
                stores.append((statement, domain.offset + used, partial))
                used += math.prod(domain.shape)

    layout, products = Layout(independents), [(_NONE, _NONE, _NONE)]
    patterns = {
        array: _Pattern(np.arange(array.size + 1), offset + np.arange(array.size), np.full(array.size, _UNIT))
        for array, offset in layout.offsets.items()
    }
    for array, incoming in edges.items():
        limit -= sum(int(patterns[edge.source].lengths(edge.read_rows).sum()) for edge in incoming)
        if limit < 0:
            hint = "a sum that feeds every element makes it dense; products with a vector need no matrix"
            raise error(Code.TOO_LARGE, "this matrix of derivatives has too many entries", hint=hint)
        patterns[array], product = _eliminate(array, incoming, patterns, layout.size, used)
        used = max(used, int(product[0].max(initial=0)) + 1)
        products.append(product)

    wanted = [patterns.get(array) or _Pattern(np.zeros(array.size + 1, np.int64), _NONE, _NONE) for array in results]
    slots, chosen = Array("(slots)", (used,)), np.concatenate([_NONE, *(pattern.slots for pattern in wanted)])
    storing = (Statement(x.domain, Read(slots, (place,)), Update.ADD, value, x.span) for x, place, value in stores)
    values, accumulation, new_tables = _accumulation(slots, products, chosen)
    return Jacobian(
        (*linearised.program, *storing, *accumulation),
        new_tables,
        values,
        np.cumsum(np.concatenate([[0], *(np.diff(pattern.row_starts) for pattern in wanted)])),
        np.concatenate([_NONE, *(pattern.columns for pattern in wanted)]),
    )


def _eliminate(
    array: Array, edges: Sequence[_Edge], patterns: Mapping[Array, _Pattern], width: int, first_free: int
) -> tuple[_Pattern, tuple[Integers, Integers, Integers]]:
    """Returns an array's pattern, and the products that fill it as `(into, weight, source)`."""
    parts = []
    for edge in edges:
        known = patterns[edge.source]
        starts, counts = known.row_starts[edge.read_rows], known.lengths(edge.read_rows)
        point = np.repeat(np.arange(len(counts)), counts)
        entry = np.arange(len(point)) + (starts + counts - np.cumsum(counts))[point]
        parts.append((edge.rows[point] * width + known.columns[entry], edge.weights[point], known.slots[entry]))
    keys, weights, sources = map(np.concatenate, zip(*parts, strict=True))
    distinct, entries, terms = np.unique(keys, return_inverse=True, return_counts=True)
    is_shared = (terms[entries] == 1) & ((weights == _UNIT) | (sources == _UNIT))
    is_new = np.ones(len(distinct), bool)
    is_new[entries[is_shared]] = False
    slots = first_free - 1 + np.cumsum(is_new)
    slots[entries[is_shared]] = np.where(weights == _UNIT, sources, weights)[is_shared]
    row_starts = np.searchsorted(distinct, np.arange(array.size + 1, dtype=np.int64) * width)
    pattern = _Pattern(row_starts, distinct % max(width, 1), slots)
    return pattern, (slots[entries[~is_shared]], weights[~is_shared], sources[~is_shared])


def _accumulation(
    slots: Array, products: Sequence[tuple[Integers, ...]], chosen: Integers
) -> tuple[Array, Program, dict[Array, Integers]]:
    """Builds the closing loops that apply the chain rule.

    One reads the array that it writes, so this program cannot be differentiated again.
    """
    values, tables = Array("(jacobian)", (len(chosen),)), dict[Array, Integers]()

    def through(name: str, table: Integers) -> Read:
        tables[key := Array(f"({name} table)", table.shape)] = table
        return Read(slots, (Affine.of(Lookup(key, Domain.box(table.shape).offset)),))

    into, weight, source = map(np.concatenate, zip(*products, strict=True))
    results, product = Domain.box(chosen.shape), chain(through("weight", weight), through("source", source))
    statements = (
        Statement(Domain(), Read(slots, (Affine(_UNIT),)), Update.ADD, ONE),
        Statement(Domain.box(into.shape), through("into", into), Update.ADD, product),
        Statement(results, Read(values, results.subscripts), Update.SET, through("chosen", chosen)),
    )
    return values, statements, tables
