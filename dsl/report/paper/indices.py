"""This module names and substitutes the indices that statements bind."""

from collections.abc import Iterable, Sequence

from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.report.maths.names import Names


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
