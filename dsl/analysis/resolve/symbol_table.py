"""The symbol table maps each name that a model declares to its declaration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.grammar.rewriting import tuple_parts


@dataclass(frozen=True)
class SymbolTable:
    """A SymbolTable holds a model's global names. A declaration is visible everywhere, also above its own line."""

    declarations: Mapping[str, tree.Node]
    """The declaration of each name, in the order of the file. Of two with one name, the first counts."""
    unreadable: Mapping[str, tree.Unreadable]
    """The names that statements with a syntax error were probably meant to declare."""
    labels: Mapping[str, Sequence[str]]
    """For each word that stands in a listed set, the names of those sets."""
    is_complete: bool
    """False if a `use` has failed, so that any unknown name might have come from it."""

    def find(self, name: str) -> tree.Node | None:
        """Returns the statement that declares a name, or was meant to."""
        return self.declarations.get(name) or self.unreadable.get(name)


def symbol_table(statements: Sequence[tree.Node], has_time: bool, mistakes: Collector) -> SymbolTable:
    """Enters every declaration into a table, and reports the names that are taken."""
    declarations: dict[str, tree.Node] = {}
    for name, node in declared_names(statements):
        if (first := declarations.setdefault(name.text, node)) is not node:
            hint = f"it is also declared at {first.span}"
            mistakes.add(error(Code.DECLARED_TWICE, f"`{name.text}` is declared twice", name.span, hint))
        elif name.text == "t" and has_time:
            message = "`t` is the time in a file that has `time`"
            mistakes.add(error(Code.DECLARED_TWICE, message, name.span, "choose another name"))
    labels: dict[str, list[str]] = {}
    for node in statements:
        if isinstance(node, tree.Set) and isinstance(node.members, tree.Listed):
            items = (x for item in node.members.items for x in tuple_parts(item))
            for word in dict.fromkeys(item.text for item in items if isinstance(item, tree.Name)):
                labels.setdefault(word, []).append(node.name.text)
    broken = [node for node in statements if isinstance(node, tree.Unreadable)]
    # `parm k = 1` and `k = 1` were both meant to declare `k`.
    unreadable = {node.name.text if node.name else node.word: node for node in broken}
    return SymbolTable(declarations, unreadable, labels, all(node.word != "use" for node in broken))


def declared_name(statement: tree.Node) -> tree.Name | None:
    """Returns the global name that a statement declares, if any."""
    return statement.name if isinstance(statement, tree.Declaration | tree.Flow) else None


def declared_names(statements: Sequence[tree.Node]) -> Iterator[tuple[tree.Name, tree.Node]]:
    """Yields each name that some statements declare, a grid's axes included, with its declaration."""
    for statement in statements:
        for node in (statement, *(statement.axes if isinstance(statement, tree.Grid) else ())):
            if name := declared_name(node):
                yield name, node
