"""This module names and substitutes the indices that statements bind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dsl.grammar import tree
from dsl.report.maths.names import Names


def names_in(nodes: Iterable[tree.Node]) -> set[str]:
    """Returns every name that occurs in some syntax trees."""
    return {part.text for node in nodes for part in node.walk() if isinstance(part, tree.Name)}


def as_binders(axes: Sequence[tree.Node], names: Names, taken: Iterable[str]) -> tuple[tree.Binder, ...]:
    """Returns a binder for each axis. An axis that is only a set, as in `S[Age]`, gets an index that is not `taken`."""
    binders, taken = [], set(taken)
    for axis in axes:
        if not isinstance(axis, tree.Binder):
            taken.add(index := names.free_index(spelling(axis), taken))
            axis = tree.Binder(axis.span, tree.Name(axis.span, index), axis)
        binders.append(axis)
    return tuple(binders)


def spelling(*nodes: tree.Node) -> str:
    """Returns the source text of some nodes without white space, as a key for what is written alike."""
    return ",".join("".join(node.span.text.split()) for node in nodes)


def substituted(node: tree.Node, values: Mapping[str, tree.Node]) -> tree.Node:
    """Returns a tree with some indices replaced by values, except inside a reduction that binds them again."""
    if isinstance(node, tree.Name) and node.text in values and not node.subscripts:
        return values[node.text]
    if isinstance(node, tree.Reduction):
        rebound = {binder.name.text for binder in node.each.binders}
        values = {name: value for name, value in values.items() if name not in rebound}

    def inside(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(inside, part))
        return substituted(part, values) if isinstance(part, tree.Node) else part

    return replace(node, **{field: inside(part) for field, part in vars(node).items()}) if values else node
