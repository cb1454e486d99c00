"""This module counts indices from the text alone, where a set of pairs takes two and no table has been read."""

from collections.abc import Iterable, Mapping

from dsl.grammar import tree
from dsl.grammar.rewriting import tuple_parts


def part_count(members: tree.Node, declarations: Mapping[str, tree.Node], depth: int = 0) -> int:
    """Returns how many parts each member of a set has. The set may stand in a binder."""
    match members:
        case _ if depth > len(declarations):  # a cycle, which lowering reports
            return 1
        case tree.Binder(members=inner):
            return part_count(inner, declarations, depth)
        case tree.Name(text=name) if isinstance(declared := declarations.get(name), tree.Set):
            return part_count(declared.members, declarations, depth + 1)
        case tree.Tuple(items=items) | tree.Listed(items=(tree.Tuple(items=items), *_)):
            return len(items)
        case tree.Comprehension(member=member, each=each):
            items = tuple_parts(member)
            return sum(width(item, each.binders, declarations, depth + 1) for item in items)
    return 1


def width(
    subscript: tree.Node, binders: Iterable[tree.Binder], declarations: Mapping[str, tree.Node], depth: int = 0
) -> int:
    """Returns how many indices a subscript gives: one, unless it is an index that runs over whole tuples."""
    if isinstance(subscript, tree.Binder):
        return part_count(subscript, declarations, depth)
    name = subscript.text if isinstance(subscript, tree.Name) and not subscript.subscripts else None
    whole = [binder for binder in binders if [index.text for index in binder.indices] == [name]]
    return part_count(whole[-1], declarations, depth) if whole else 1


def by_axis(
    subscripts: Iterable[tree.Node],
    axes: Iterable[tree.Node],
    binders: Iterable[tree.Binder],
    declarations: Mapping[str, tree.Node],
) -> list[tuple[tree.Node, ...]]:
    """Groups some subscripts by the axis that they index. One that is beyond the axes makes a group of its own."""
    groups, pending, binders = [], list(subscripts), list(binders)
    for axis in axes:
        group, lacking = [], part_count(axis, declarations)
        while pending and lacking > 0:
            group.append(pending.pop(0))
            lacking -= width(group[-1], binders, declarations)
        groups += [tuple(group)] if group else []
    return [*groups, *((subscript,) for subscript in pending)]
