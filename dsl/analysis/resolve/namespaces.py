"""This module puts a used model's names under a prefix, and tells qualified names from the columns of tables."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import compress

from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.analysis.resolve.resolver import resolve
from dsl.analysis.resolve.symbol_table import declared_names
from dsl.diagnostics import Collector
from dsl.grammar import tree
from dsl.grammar.rewriting import renamed, tuple_parts


def with_qualified_names(statements: Sequence[tree.Node]) -> list[tree.Node]:
    """Makes a name of each `town.S` that was parsed as a column, wherever a declaration has that prefix."""
    prefixes = {name.text.rpartition(".")[0] for name, _ in declared_names(statements) if "." in name.text}
    if not prefixes:
        return list(statements)
    prefixes -= {statement.name.text for statement in statements if isinstance(statement, tree.Data)}

    def converted(node: tree.Node) -> tree.Node:
        copy = node.map_children(converted)
        if isinstance(copy, tree.Column) and copy.table.text in prefixes and not copy.is_quoted:
            return tree.Name(copy.span, f"{copy.table.text}.{copy.column}", copy.subscripts, brackets=copy.brackets)
        # What is observed has to be a column.
        return (
            replace(copy, column=node.column)
            if isinstance(copy, tree.Observe) and isinstance(node, tree.Observe)
            else copy
        )

    return list(map(converted, statements))


def prefixed(
    statements: Sequence[tree.Node], prefix: str, supplied: Collection[str]
) -> tuple[list[tree.Node], list[tree.Name]]:
    """Puts a prefix before all names that some statements declare, and before those `supplied` under it from outside.

    Returns the statements, and the free names in them that are no labels: the built-in ones, or mistakes.
    """
    model = resolve(with_qualified_names(statements), Collector())  # its mistakes come again
    own, free = set[tree.Name](), list[tree.Name]()
    for statement in model.statements:
        words = set(words_in(statement, model))
        for name in (x for x in model.mentions[statement] if x not in words and x not in model.binder_of):
            if name in model.declaration_of or f"{prefix}.{name.text}" in supplied:
                own.add(name)
            elif name.text not in model.symbols.labels:
                free.append(name)
        if isinstance(statement, tree.Constraint | tree.Observe | tree.Objective | tree.Unreadable) and statement.name:
            own.add(statement.name)
    own.update(name for name, _ in declared_names(model.statements))
    return [
        renamed(x, lambda name: f"{prefix}.{name.text}" if name in own else name.text) for x in model.statements
    ], free


def words_in(statement: tree.Node, model: ResolvedTree) -> Iterator[tree.Node]:
    """Finds the names in a statement that are labels or options, and so refer to no declaration of that name."""

    def is_label(node: tree.Node) -> bool:
        return isinstance(node, tree.Name) and not node.subscripts and node.text in model.symbols.labels

    for node in statement.walk():
        match node:
            case tree.Name(subscripts=subscripts) | tree.Column(subscripts=subscripts):
                yield from filter(is_label, subscripts)
            case tree.Comparison(operands=sides) if any(x in model.binder_of or type(x) is tree.Column for x in sides):
                yield from filter(is_label, sides)
            case tree.Listed(items=items):
                for parts in zip(*(tuple_parts(x) for x in items), strict=False):
                    are_words = [isinstance(x, tree.Name | tree.Text) and not x.children() for x in parts]
                    if all(are_words) or any(x not in model.declaration_of for x in compress(parts, are_words)):
                        yield from parts
            case tree.StateEvent(options=tuple() as options):
                yield from options
