"""This module replicates a model over the experiments of a PEtab problem, so that one run simulates them all.

The statements are given for one experiment. Whatever can differ between experiments becomes an array over them.
"""

from collections.abc import Sequence
from dataclasses import replace

from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import Formula, Id, PerExperiment, column, contains, dependants, name, rewritten
from dsl.importers.names import RESERVED, Namespace
from dsl.importers.statements import Reset, Section, declared_ids, entry, formal_ids, statements_in


def replicated(sections: Sequence[Section], labels: Sequence[str]) -> list[Section]:
    """Returns the sections for all the labelled experiments, after a declaration of their set if there are several."""
    if len(labels) == 1:
        return list(sections)
    replicator = _Replicator(statements_in(sections), labels)
    return [
        Section("", [entry(replicator.set_of_experiments())]),
        *(section.map_statements(replicator.statement) for section in sections),
    ]


class _Replicator:
    """A _Replicator gives the statements of one experiment an index that runs over all experiments."""

    def __init__(self, statements: Sequence[tree.Node], labels: Sequence[str]) -> None:
        taken = {*declared_ids(statements), *formal_ids(statements), *RESERVED, "t", "pi", "inf"}
        free = Namespace([*taken, *labels])
        self._set, self._index = name(free.fresh("Condition")), name(free.fresh("c"))
        self._binder = tree.Binder(NOWHERE, (self._index,), self._set)
        self._each = tree.Each(NOWHERE, (self._binder,), None)
        # A label is quoted if it could be taken for a name, also for one that gets a trailing `_` when it is printed.
        self._labels = [tree.Text(NOWHERE, x) if {x, x.rstrip("_")} & taken else name(x) for x in labels]
        self._arrays = _differing_between_experiments(statements)

    def set_of_experiments(self) -> tree.Set:
        """Returns the declaration of the set of labels."""
        return tree.Set(NOWHERE, self._set, tree.Listed(NOWHERE, tuple(self._labels)))

    def statement(self, node: tree.Node) -> tree.Node:
        """Returns a statement for all experiments, or the statement itself if it is the same in each."""
        match node:
            case tree.Param() | tree.Let() | tree.State() if node.name.text in self._arrays:
                axis, value = self._array(node.value)
                return replace(node, axes=(axis,), value=value)
            case tree.History() if node.target.text in self._arrays:
                axis, value = self._array(node.value)
                return replace(node, target=replace(node.target, subscripts=(axis,)), value=value)
            case tree.Flow(name=tree.Name() as flow):
                return self._at(replace(node, name=replace(flow, subscripts=(self._binder,))), self._index)
            case Reset():
                return self._in_experiment(node, node.experiment)
            case tree.Flow() | tree.Derivative() | tree.StateEvent():
                return self._at(replace(node, each=self._each), self._index)
            case tree.Observe():
                return self._at(node, column(node.column.table.text, "condition"))
            case tree.Function():
                return node
        return self._at(node, self._index)

    def _array(self, value: Formula) -> tuple[tree.Node, Formula]:
        """Returns the axis and the value of an array: a list if the experiments give values, and else one formula."""
        if not contains(value, PerExperiment):
            return self._binder, self._at(value, self._index)
        return self._set, tree.Vector(NOWHERE, tuple(self._in_experiment(value, n) for n in range(len(self._labels))))

    def _in_experiment(self, node: tree.Node, experiment: int) -> tree.Node:
        chosen = rewritten(node, lambda part: part.values[experiment] if isinstance(part, PerExperiment) else part)
        return self._at(chosen, self._labels[experiment])

    def _at(self, node: tree.Node, subscript: Formula) -> tree.Node:
        def element(part: tree.Node) -> tree.Node:
            return Id(NOWHERE, part.text, (subscript,)) if isinstance(part, Id) and part.text in self._arrays else part

        return rewritten(node, element)


def _differing_between_experiments(statements: Sequence[tree.Node]) -> set[str]:
    """Returns the ids of states, of flows, of values that the experiments set, and of all that depends on those."""
    scalars = [x for x in statements if isinstance(x, tree.Param | tree.Let | tree.State) and not x.axes]
    flows = [x.name.text for x in statements if isinstance(x, tree.Flow) and x.name]
    sources = [x.name.text for x in scalars if isinstance(x, tree.State) or contains(x.value, PerExperiment)]
    return dependants(flows + sources, {x.name.text: x.value for x in scalars})
