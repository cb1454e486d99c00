"""This module lowers the right-hand side of a declaration: one formula for all elements, or a list of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, Collector, count, error
from dsl.grammar import tree
from dsl.ir.expressions import Const, Expr, Read, free_indices
from dsl.ir.indices import Affine
from dsl.ir.programs import Domain, Update
from dsl.ir.sets import IndexSet


def element_value(node: tree.Node, axes: Sequence[IndexSet], context: Context) -> Expr:
    """Lowers a formula or a list to the value of the element that the context's loops stand at."""
    if not isinstance(node, tree.Vector) or not axes:
        return context.number(node)
    builder, own = context.builder, Domain(context.domain.loops[: len(axes)])
    inner = Domain(context.domain.loops[len(axes) :])  # over pieces and cells
    bound = {name: value for name, value in context.bound.items() if name == "t"}
    values = Collector.map(replace(context, bound=bound, domain=inner).number, _leaves(node, axes))
    numbers = [value.value for value in values if isinstance(value, Const)]
    if len(numbers) == len(values):
        return own.element(builder.constant(np.reshape(numbers, own.shape)))
    inner = inner.projected_on(free_indices(*values))
    array = builder.array(builder.unique("list"), (*own.shape, *inner.shape), node.span)
    for place, value in zip(np.ndindex(*own.shape), values, strict=True):
        builder.emit(inner, Read(array, (*map(Affine, place), *inner.subscripts)), Update.SET, value, context.span)
    return Read(array, (*own.subscripts, *inner.subscripts))


def _leaves(node: tree.Node, axes: Sequence[IndexSet]) -> Iterator[tree.Node]:
    if not axes:
        yield node
        return
    items = node.items if isinstance(node, tree.Vector) else None
    if items is None or len(items) != len(axes[0]):
        message = f"this needs a list of {count(len(axes[0]), 'item')}" + (f", not {len(items)}" if items else "")
        raise error(Code.WRONG_SHAPE, message, node.span, f"list one for each member of {axes[0]}")
    for item in items:
        yield from _leaves(item, axes[1:])
