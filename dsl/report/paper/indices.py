"""This module names and substitutes the indices that statements bind."""

from collections.abc import Iterable, Mapping, Sequence

from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.report.maths.names import Names


def names_in(nodes: Iterable[tree.Node]) -> set[str]:
    """Returns every name that occurs in some syntax trees."""
    return {part.text for node in nodes for part in node.walk() if isinstance(part, tree.Name)}


def bound_by(binders: Iterable[tree.Binder]) -> set[str]:
    """Returns the names of the indices of some binders."""
    return {index.text for binder in binders for index in binder.indices}


def as_binders(axes: Sequence[tree.Node], names: Names, taken: Iterable[str]) -> tuple[tree.Binder, ...]:
    """Returns a binder for each axis. An axis that is only a set, as in `S[Age]`, gets an index that is not `taken`."""
    binders, taken = [], set(taken)
    for axis in axes:
        if not isinstance(axis, tree.Binder):
            taken.add(index := names.free_index(spelling(axis), taken))
            axis = tree.Binder(axis.span, (tree.Name(axis.span, index),), axis)
        binders.append(axis)
    return tuple(binders)


def spelling(*nodes: tree.Node) -> str:
    """Returns the text of some nodes, as a key for what is written alike."""
    return ",".join(map(print_node, nodes))


def substituted(node: tree.Node, values: Mapping[str, tree.Node]) -> tree.Node:
    """Returns a tree with some indices replaced by values, except inside a reduction that binds them again."""
    if isinstance(node, tree.Name) and node.text in values and not node.subscripts:
        return values[node.text]
    if isinstance(node, tree.Reduction):
        rebound = bound_by(node.each.binders)
        values = {name: value for name, value in values.items() if name not in rebound}
    return node.map_children(lambda child: substituted(child, values)) if values else node
