"""This module holds a model while it is being expanded, and keeps its indices apart from its other names."""

import itertools
from collections.abc import Callable, Iterable, Sequence

from dsl.analysis.resolve.resolver import resolve
from dsl.analysis.resolve.symbol_table import declared_names
from dsl.diagnostics import Collector, Diagnostic
from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import Kind, binders_in, bound_by, names_in, renamed

_WRITTEN_BY_PASSES = ("t", "sum", "prod", "first")


class WorkingTree:
    """A WorkingTree holds statements in which no index or argument is spelt like any other kind of name.

    So a pass can tell what a name is by its text, and can move an expression without an index capturing part of it.
    """

    def __init__(self, statements: Sequence[tree.Node], mistakes: Collector) -> None:
        self.mistakes = mistakes
        self.warnings: list[Diagnostic] = []
        model = resolve(statements, Collector())  # its mistakes come again
        self.labels, self.is_complete = model.symbols.labels, model.symbols.is_complete and not model.symbols.unreadable
        unbound = (name.text for names in model.mentions.values() for name in names if name not in model.binder_of)
        self._reserved = {*unbound, *_WRITTEN_BY_PASSES}

        def without_shadows(statement: tree.Node) -> tree.Node:
            taken = names_in([statement])
            shadows = dict.fromkeys(x.text for x in model.mentions[statement] if x in model.binder_of)
            new = {text: self.fresh(text, taken) for text in shadows if text in self._reserved}
            return renamed(statement, lambda x: new.get(x.text, x.text) if x in model.binder_of else x.text)

        self._replace(map(without_shadows, statements))

    def _replace(self, statements: Iterable[tree.Node]) -> None:
        self.statements = list(statements)
        self.declarations = {name.text: node for name, node in reversed(list(declared_names(self.statements)))}
        self.names_with_history = {x.target.text for x in self.statements if isinstance(x, tree.History)}

    def rewrite(self, rewritten: Callable[[tree.Node], Iterable[tree.Node]]) -> None:
        """Replaces each statement by those that a function makes of it. One with a mistake is left out."""
        statements: list[tree.Node] = []
        for statement in self.statements:
            with self.mistakes.attempt():
                statements += list(rewritten(statement))
        self._replace(statements)

    def finished(self) -> list[tree.Node]:
        """Returns the statements as copies that share no node, since name resolution tells nodes by their identity."""
        return [renamed(statement, lambda name: name.text) for statement in self.statements]

    def fresh(self, stem: str, taken: set[str]) -> str:
        """Returns a name for an index that is neither `taken` nor any other name of the model, and takes it."""
        candidates = itertools.chain([stem], (f"{stem}{number}" for number in itertools.count(2)))
        taken.add(name := next(x for x in candidates if x not in taken and x not in self._reserved))
        return name

    def binder(self, members: tree.Node, taken: set[str]) -> tree.Binder:
        """Returns a binder with a fresh index, which is named after its set. A binder is returned as it is."""
        if isinstance(members, tree.Binder):
            return members
        initial = print_node(members).rpartition(".")[2][:1].lower() if isinstance(members, tree.Name) else ""
        index = self.fresh(initial if initial.isalpha() else "i", taken)
        return tree.Binder(members.span, (tree.Name(members.span, index),), members)

    def apart_from(self, node: Kind, taken: set[str]) -> Kind:
        """Renames those indices of a tree that are `taken`, so that it can be put where they are in use."""
        bound = sorted(bound_by(binders_in(node)) & taken)
        taken |= names_in([node])
        new = {text: self.fresh(text, taken) for text in bound}
        return renamed(node, lambda name: new.get(name.text, name.text))
