"""This module has the small operations from which passes over the syntax tree are built."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from dsl.grammar import tree

Kind = TypeVar("Kind", bound=tree.Node)


def names_in(nodes: Iterable[tree.Node]) -> set[str]:
    """Returns every name that occurs in some trees."""
    return {part.text for node in nodes for part in node.walk() if isinstance(part, tree.Name)}


def binders_in(node: tree.Node) -> list[tree.Binder]:
    """Returns every binder in a tree, the outer ones first."""
    return [part for part in node.walk() if isinstance(part, tree.Binder)]


def binders_among(positions: Iterable[tree.Node]) -> tuple[tree.Binder, ...]:
    """Returns the subscripts that bind an index: `i in I` of `[i in I, 3]`."""
    return tuple(position for position in positions if isinstance(position, tree.Binder))


def indices_in(positions: Iterable[tree.Node]) -> tuple[tree.Node, ...]:
    """Returns some subscripts with each binder replaced by its indices: `[i, 3]` for `[i in I, 3]`."""
    return tuple(
        x for position in positions for x in (position.indices if isinstance(position, tree.Binder) else [position])
    )


def axis_set(axis: tree.Node) -> tree.Node:
    """Returns the set of a declared axis, which is written `I` or `i in I`."""
    return axis.members if isinstance(axis, tree.Binder) else axis


def tuple_parts(node: tree.Node) -> tuple[tree.Node, ...]:
    """Returns the items of a tuple, and any other node as the only one."""
    return node.items if isinstance(node, tree.Tuple) else (node,)


def bound_by(binders: Iterable[tree.Binder]) -> set[str]:
    """Returns the names of the indices of some binders."""
    return {index.text for binder in binders for index in binder.indices}


def renamed(root: Kind, new_name: Callable[[tree.Name], str]) -> Kind:
    """Returns a copy of a tree in which each name is spelt as a function of it says. The copy shares no node."""
    copy = root.map_children(lambda child: renamed(child, new_name))
    return replace(copy, text=new_name(root)) if isinstance(root, tree.Name) else copy  # type: ignore[call-arg]


def substituted(node: tree.Node, values: Mapping[str, tree.Node]) -> tree.Node:
    """Returns a tree with some indices replaced by values, except inside a reduction that binds them again."""
    if isinstance(node, tree.Name) and node.text in values and not node.subscripts:
        return values[node.text]
    if isinstance(node, tree.Reduction | tree.Comprehension):
        rebound = bound_by(node.each.binders)
        values = {name: value for name, value in values.items() if name not in rebound}
    return node.map_children(lambda child: substituted(child, values)) if values else node


def chained(operator: str, operands: Sequence[tree.Node]) -> tree.Node:
    """Joins one or more operands by an operator."""
    first, *others = operands
    return tree.Chain(first.span, tuple(operands), (operator,) * len(others)) if others else first


def equality(a: tree.Node, b: tree.Node) -> tree.Comparison:
    """Builds `a == b`, at the place of `b`."""
    return tree.Comparison(b.span, (a, b), ("==",))


def either(condition: tree.Node, taken: tree.Node, otherwise: float) -> tree.Conditional:
    """Builds `if condition then taken else otherwise`."""
    return tree.Conditional(taken.span, ((condition, taken),), tree.Number(taken.span, otherwise))


def reduced(function: str, body: tree.Node, binders: Sequence[tree.Binder], test: tree.Node | None = None) -> tree.Node:
    """Builds `function(body for binders if test)`."""
    return tree.Reduction(body.span, tree.Name(body.span, function), body, tree.Each(body.span, tuple(binders), test))


def with_binders(each: tree.Each | None, binders: Sequence[tree.Binder]) -> tree.Each | None:
    """Returns a `for` with more binders, innermost."""
    if not binders:
        return each
    return (
        replace(each, binders=(*each.binders, *binders)) if each else tree.Each(binders[0].span, tuple(binders), None)
    )


def is_zero(node: tree.Node) -> bool:
    """Tells whether a node is the literal 0."""
    return isinstance(node, tree.Number) and node.value == 0
