"""The resolved tree is a model's statements together with what each name in them refers to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TypeVar

from dsl.analysis.resolve.symbol_table import SymbolTable
from dsl.diagnostics import Diagnostic
from dsl.formats.tables import read_iso
from dsl.grammar import tree
from dsl.grammar.rewriting import tuple_parts

Statement = TypeVar("Statement", bound=tree.Node)


@dataclass(frozen=True)
class ResolvedTree:
    """A ResolvedTree annotates the syntax tree by tables that are keyed by its nodes. Lowering only reads it."""

    statements: Sequence[tree.Node]
    symbols: SymbolTable
    declaration_of: Mapping[tree.Name, tree.Node]
    """For each use of a global name, its declaration."""
    binder_of: Mapping[tree.Name, tree.Name]
    """For each use of an index or an argument, the name that binds it."""
    mentions: Mapping[tree.Node, Sequence[tree.Name]]
    """For each statement, its names in reading order."""
    has_time: bool
    warnings: tuple[Diagnostic, ...] = ()
    """What the expansion of strata and stages has warned of."""

    def of_kind(self, kind: type[Statement]) -> list[Statement]:
        """Returns the statements of one kind, in the order of the file."""
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def in_dependency_order(self) -> Iterator[tree.Node]:
        """Yields each declaration after those that it mentions, as far as cycles allow."""
        visited: set[tree.Node] = set()
        pending = [(node, False) for node in reversed(list(self.symbols.declarations.values()))]
        while pending:
            node, is_ready = pending.pop()
            if is_ready:
                yield node
            elif node not in visited:
                visited.add(node)
                names = self.mentions.get(node) or [x for x in node.walk() if isinstance(x, tree.Name)]  # of an axis
                pending.append((node, True))
                pending += ((self.declaration_of[x], False) for x in reversed(names) if x in self.declaration_of)

    def lineage(self, table: tree.Name) -> list[tree.Data]:
        """Returns the `data` line of a table, then that of the table which it is taken from, and so on."""
        lines: list[tree.Data] = []
        line = self.declaration_of.get(table)
        while isinstance(line, tree.Data) and line not in lines:
            lines.append(line)
            line = self.declaration_of.get(line.source) if isinstance(line.source, tree.Name) else None
        return lines

    @cached_property
    def has_grids(self) -> bool:
        """Tells whether the model declares a grid."""
        return bool(self.of_kind(tree.Grid))

    @cached_property
    def origin(self) -> datetime | None:
        """Returns the date of t = 0, if `time` has a `from`. A bad date is reported when `time` is lowered."""
        dates = [node.origin for node in self.of_kind(tree.Time)]
        return (read_iso(dates[-1].text) or datetime.min) if dates and dates[-1] else None

    @cached_property
    def set_definitions(self) -> list[tree.Node]:
        """Returns the right-hand side of each `set` line, or its columns if it is a tuple of them."""
        sides = [node.members for node in self.of_kind(tree.Set)]
        return [x for side in sides for x in tuple_parts(side)]

    @cached_property
    def names_with_history(self) -> set[str]:
        """Returns the names that a `history` line is about."""
        return {node.target.text for node in self.of_kind(tree.History)}

    @cached_property
    def boundaries(self) -> dict[str, list[tuple[tree.Name, tree.Boundary]]]:
        """Returns for each state the `boundary` lines that name it, each with that name."""
        found: dict[str, list[tuple[tree.Name, tree.Boundary]]] = {}
        for node in self.of_kind(tree.Boundary):
            for name in node.fields:
                found.setdefault(name.text, []).append((name, node))
        return found
