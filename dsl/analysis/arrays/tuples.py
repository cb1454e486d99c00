"""This module finds the member of a set of tuples, or the row of a keyed table, that several indices pick."""

from collections.abc import Sequence

import numpy as np

from dsl.analysis.arrays.subscripts import as_real, member_text, position_in, tabulate
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label
from dsl.diagnostics import Span
from dsl.ir.expressions import Expr, free_indices
from dsl.ir.indices import Affine, Integers
from dsl.ir.sets import IndexSet, equal_ranges, ranks


class TupleLookup:
    """A TupleLookup searches a list of tuples for the values that some indices have at each point of their loops."""

    def __init__(
        self, sets: Sequence[IndexSet], places: Integers, values: Sequence[Expr | Label], context: Context, span: Span
    ) -> None:
        """Takes the list as `places`, which has a row for each set with the positions in it."""
        self._values, self._context = values, context
        positions = [position_in(axis, x, context, span, strict=False) for axis, x in zip(sets, values, strict=True)]
        self._indices = free_indices(*map(as_real, values))
        self.points = context.points_of(self._indices)
        wanted = np.array([context.builder.evaluator.index(position, self.points) for position in positions])
        listed, sought = np.split(ranks(np.concatenate([places, wanted], axis=1)), [places.shape[1]])
        self._order, self._first, counts = equal_ranges(listed, sought)
        self.counts: Integers = np.where((wanted >= 0).all(axis=0), counts, 0)
        """How many tuples match at each point."""

    @property
    def index(self) -> Affine:
        """Returns the place of the first match in the list. Every point must have one."""
        return tabulate(self._order[self._first], self.points, self._indices, self._context)

    def matches_at(self, point: int) -> list[int]:
        """Returns the places of all matches at one point."""
        return [int(place) for place in self._order[self._first[point] :][: self.counts[point]]]

    def wanted_at(self, point: int) -> str:
        """Returns the values of the indices at one point, for a message."""
        evaluator, at = self._context.builder.evaluator, self.points[np.array([point])]
        return ", ".join(member_text(x, float(evaluator.value(as_real(x), at)[0])) or "?" for x in self._values)
