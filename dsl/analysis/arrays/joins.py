"""This module makes a filter such as `if tail[a] == n` cost its matches, and not the product of the sets.

That is a database's sort-merge join, done at compile time. One loop over the matches replaces the loops on both sides
of the equality, and tables give their indices. A sum inside it becomes a scatter into the elements of the result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.arrays.subscripts import tabulate
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import limits
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Apply, Expr, free_indices
from dsl.ir.indices import Integers, Reals
from dsl.ir.programs import Domain, Loop
from dsl.ir.sets import equal_ranges


def joined(context: Context, condition: Expr, ordered: Sequence[str]) -> Context | None:
    """Returns the context of the points at which an equality, or one of several, holds; or `None` if it is no join.

    The points keep the order in which the loops with the `ordered` indices visit them.
    """
    domain, equalities = context.domain, list(_alternatives(condition))
    if not all(isinstance(x, Apply) and x.operation == "equal" for x in equalities):
        return None
    depths = {loop.index: depth for depth, loop in enumerate(domain.loops)}
    pairs = [
        sorted(x.operands, key=lambda y: max(map(depths.__getitem__, free_indices(y)), default=-1)) for x in equalities
    ]
    if not all(free_indices(side) for pair in pairs for side in pair):
        return None
    involved = [depths[index] for index in free_indices(condition)]
    inner = domain.projected_on(free_indices(*(second for _, second in pairs)))
    between = (
        x.index for x in domain.loops[min(involved) : max(involved)] if x.index in ordered and x not in inner.loops
    )
    outer = domain.projected_on(free_indices(*(first for first, _ in pairs)).union(between))
    if outer.is_spatial or inner.is_spatial or not set(outer.loops).isdisjoint(inner.loops):
        return None

    evaluator = context.builder.evaluator
    left, right = evaluator.points(outer), evaluator.points(inner)
    matches = [_matches(evaluator.value(a, left), evaluator.value(b, right), context) for a, b in pairs]
    on_left, on_right = np.divmod(np.unique(np.concatenate(matches)), max(right.count, 1))
    return _over_points({**left[on_left].indices, **right[on_right].indices}, context)


def _alternatives(condition: Expr) -> Iterator[Expr]:
    pending = [condition]
    while pending:
        if isinstance(node := pending.pop(), Apply) and node.operation == "or":
            pending += node.operands
        else:
            yield node


def _matches(left: Reals, right: Reals, context: Context) -> Integers:
    """Returns `i * len(right) + j` for each pair with `left[i] == right[j]`."""
    order, first, counts = equal_ranges(right, left)
    counts[np.isnan(left)] = 0
    limits.ELEMENTS.check(total := int(counts.sum()), "this filter leaves", context.span)
    on_left = np.repeat(np.arange(len(left)), counts)
    on_right: Integers = order[np.arange(total) + (first + counts - np.cumsum(counts))[on_left]]
    return on_left * len(right) + on_right


def _over_points(indices: dict[str, Integers], context: Context) -> Context:
    """Replaces the loops of some indices, and their guards, by one loop over the given values."""
    loops = context.domain.loops
    order = np.lexsort([indices[loop.index] for loop in reversed(loops) if loop.index in indices])
    flat = Loop.over(context.builder.unique("match"), len(order))
    kept = tuple(dict.fromkeys(flat if loop.index in indices else loop for loop in loops))
    domain = Domain(kept, tuple(x for x in context.domain.guards if free_indices(x).isdisjoint(indices)))
    inside, points = replace(context, domain=domain), Points(flat.size, {flat.index: np.arange(flat.size)})
    return context.reindexed(
        domain, {x: tabulate(at[order], points, [flat.index], inside) for x, at in indices.items()}
    )
