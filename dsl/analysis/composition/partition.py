"""This module describes one more index for some states, and rewrites expressions to read their totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dsl.analysis.composition.factors import with_part
from dsl.analysis.composition.working_tree import WorkingTree
from dsl.analysis.resolve.shapes import by_axis, part_count, width
from dsl.grammar import tree
from dsl.grammar.rewriting import (
    axis_set,
    binders_in,
    bound_by,
    chained,
    either,
    equality,
    indices_in,
    is_zero,
    names_in,
    reduced,
)

_REDUCTIONS = ("sum", "mean", "prod", "min", "max")


@dataclass(frozen=True)
class Partition:
    """A Partition divides some states, and the flows out of them, by the members of one set."""

    members: tree.Name
    first: tree.Node
    """The member that takes whatever comes from outside."""
    axes: Mapping[str, tuple[tree.Node, ...]]
    """For each name that is divided, its axes before the new one."""
    hidden: str = ""
    """The name of the array that holds the parts, if the state's own name stays for their total."""


class Splitter:
    """A Splitter builds the parts and the totals of a partition's names, inside one statement."""

    def __init__(self, partition: Partition, statement: tree.Node, model: WorkingTree) -> None:
        self.partition, self.model = partition, model
        self._statement = statement

    # Most statements name nothing that is divided, and need neither of these walks.

    @cached_property
    def _binders(self) -> list[tree.Binder]:
        return binders_in(self._statement)

    @cached_property
    def _taken(self) -> set[str]:
        return names_in([self._statement])

    def binder(self, members: tree.Node | None = None) -> tree.Binder:
        """Returns a fresh binder, by default over the partition's set."""
        return self.model.binder(members or self.partition.members, self._taken)

    def surplus(self, node: tree.Node) -> int | None:
        """Returns how many indices a divided name has beyond those of its total, or `None` for any other node."""
        if not isinstance(node, tree.Name) or node.text not in self.partition.axes:
            return None
        declarations = self.model.declarations
        given = sum(width(x, self._binders, declarations) for x in node.subscripts)
        return given - sum(part_count(axis, declarations) for axis in self.partition.axes[node.text])

    def is_total(self, node: tree.Node) -> bool:
        """Tells whether a node is a divided name that is written without the new index."""
        return self.surplus(node) == 0

    def lacks_index(self, node: tree.Node) -> bool:
        """Tells whether a node is a divided name without the new index: a total, or a whole array of totals."""
        return (surplus := self.surplus(node)) is not None and surplus <= 0

    def written_member(self, name: tree.Name) -> tree.Node | None:
        """Returns the new index of a divided name, if it is written with one."""
        if (self.surplus(name) or 0) < 1:
            return None
        return self._groups(name)[len(self.partition.axes[name.text])][0]

    def completed(self, name: tree.Name) -> tree.Name:
        """Binds the indices that a divided name leaves out before the new one."""
        lacking = self.partition.axes[name.text][len(self._groups(name)) :]
        sets = (axis_set(axis) for axis in lacking)
        self._binders += (binders := list(map(self.binder, sets)))
        return replace(name, subscripts=(*name.subscripts, *binders))

    def _groups(self, name: tree.Name) -> Sequence[tuple[tree.Node, ...]]:
        return by_axis(name.subscripts, self.partition.axes[name.text], self._binders, self.model.declarations)

    def part(self, total: tree.Name, member: tree.Node) -> tree.Name:
        """Returns the part of a total that belongs to one member."""
        return tree.Name(total.span, self.partition.hidden or total.text, (*total.subscripts, member))

    def in_first(self, value: tree.Node, index: tree.Name) -> tree.Node:
        """Returns a value for the first member, and 0 for the others."""
        return value if is_zero(value) else either(equality(index, self.partition.first), value, 0)

    def by_factor(self, value: tree.Node, total: tree.Name, member: tree.Node) -> tree.Node | None:
        """Returns one member's part of a value that has a total as a factor, or `None` if it has not."""
        return value if is_zero(value) else with_part(value, total, self.part(total, member), self.model)

    def in_proportion(self, value: tree.Node, total: tree.Name, index: tree.Name) -> tree.Node:
        """Returns one member's part of a value, which is shared out as a total is. An empty one is all in the first."""
        if found := self.by_factor(value, total, index):
            return found
        is_empty, is_first = equality(total, tree.Number(total.span, 0.0)), equality(index, self.partition.first)
        share = tree.Conditional(total.span, ((is_empty, is_first),), chained("/", [self.part(total, index), total]))
        return chained("*", [value, share])

    def with_totals(self, node: tree.Node) -> tree.Node:
        """Rewrites each divided name that lacks the new index as a sum over that index. No subscript holds one."""
        match node:
            case tree.Name() if self.is_total(node):
                return self._total(node)
            case tree.Name() | tree.Column() | tree.Listed():
                return node
            case tree.Comparison() if any(map(self._is_index, node.operands)):
                return node.map_children(lambda x: x if self._is_label(x) else self.with_totals(x))
            case tree.Rate(state=name) if self.is_total(name):
                binder = self.binder()
                return reduced("sum", replace(node, state=self.part(name, binder.indices[0]), brackets=None), [binder])
            case tree.Call():
                return self._call(node)
            case tree.Rate():
                return node
        return node.map_children(self.with_totals)

    def _total(self, name: tree.Name) -> tree.Node:
        # A `let` would not do for a field, as it has no boundary conditions.
        if self.partition.hidden and not getattr(self.model.declarations[name.text], "grid", None):
            return name
        return self._sum(name)

    def _sum(self, name: tree.Name) -> tree.Call:
        whole = tree.Name(name.span, self.partition.hidden or name.text, name.subscripts)
        return tree.Call(name.span, tree.Name(name.span, "sum"), (whole,))

    def _call(self, node: tree.Call) -> tree.Node:
        function, first = node.function, node.arguments[0] if node.arguments else node
        is_built_in = function.text not in self.model.declarations
        if is_built_in and function.text in _REDUCTIONS and len(node.arguments) == 1 and isinstance(first, tree.Name):
            if (surplus := self.surplus(first)) is None or surplus >= 0:
                return node
            if function.text == "sum":
                return self._sum(first)
            every = self.completed(first)
            element = replace(every, subscripts=indices_in(every.subscripts))
            return reduced(function.text, self._total(element), binders_in(every))
        if is_built_in and function.text == "incidence" and isinstance(first, tree.Name) and self.is_total(first):
            binder = self.binder()
            arguments = self.part(first, binder.indices[0]), *map(self.with_totals, node.arguments[1:])
            return reduced("sum", tree.Call(node.span, function, arguments), [binder])
        arguments = tuple(map(self.with_totals, node.arguments))
        if not self.is_total(function) or self.partition.hidden:
            return replace(node, arguments=arguments)
        binder = self.binder()
        return reduced("sum", tree.Call(node.span, self.part(function, binder.indices[0]), arguments), [binder])

    def _is_index(self, node: tree.Node) -> bool:
        return isinstance(node, tree.Column) or (isinstance(node, tree.Name) and node.text in bound_by(self._binders))

    def _is_label(self, node: tree.Node) -> bool:
        return isinstance(node, tree.Name) and not node.subscripts and node.text in self.model.labels
