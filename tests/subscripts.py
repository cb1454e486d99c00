"""Checks, point by point and without analysis's own proofs, that a model reads and writes only inside its arrays."""

import itertools

import numpy as np

from dsl.ir.evaluator import Evaluator, Points
from dsl.ir.expressions import IndexValue, Read, RowRead, postorder

MOST_POINTS = 100_000


def assert_in_range(equations):
    checker = _Checker(equations.tables)
    for statement in itertools.chain(equations.program, *(event.actions for event in equations.events)):
        checker.check(statement.domain, [statement.target, statement.value])
    for event in equations.events:
        checker.check(event.domain, event.expressions[: -len(event.actions)])


class _Checker(Evaluator):
    def index(self, index, points):
        """NumPy would take a negative place in a table from its end."""
        for atom, _ in index.terms:
            if not isinstance(atom, str):
                _assert_within(self.index(atom.at, points), self.tables[atom.table].size, atom)
        return super().index(index, points)

    def check(self, domain, roots):
        if np.prod(domain.shape, dtype=float) > MOST_POINTS:
            return
        unguarded = self.points(type(domain)(domain.loops))
        for loop in domain.loops:
            _assert_within(unguarded.indices[loop.index], loop.size, loop)
        points = self.points(domain)
        for node in postorder(roots):
            if isinstance(node, IndexValue):
                self.index(node.index, points)
            elif isinstance(node, Read):
                shape = list(node.array.shape)
                if isinstance(node, RowRead):
                    del shape[node.axis]
                for subscript, extent in zip(node.subscripts, shape, strict=True):
                    # Code may read what no loop changes before it knows whether the loops have a turn.
                    is_fixed = node is not roots[0] and node.array.size and not node.offset.terms
                    _assert_within(
                        self.index(subscript, Points(1, {}) if is_fixed and not subscript.terms else points),
                        extent,
                        node,
                    )


def _assert_within(places, size, what):
    assert ((places >= 0) & (places < size)).all(), f"{what} leaves 0..{size - 1}"
