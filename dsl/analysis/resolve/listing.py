"""This module writes the syntax tree and the resolved names as text for people to read."""

from collections.abc import Iterator

from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.analysis.resolve.symbol_table import declared_name
from dsl.diagnostics import Code, error, limits
from dsl.grammar import tree
from dsl.grammar.printer import print_node


def tree_text(model: ResolvedTree) -> str:
    """Returns each statement's tree, with a line for each node that has children, and its leaves beside it."""
    lines: list[str] = []
    for statement in model.statements:
        try:
            lines += _node_lines(statement, "")
        except RecursionError:  # lowering never reaches some parts of a function that nothing calls
            raise error(Code.TOO_LARGE, "this is nested too deeply", statement.span, limits.NESTING.hint) from None
    return "".join(f"{line}\n" for line in lines)


def _node_lines(node: tree.Node, indent: str) -> Iterator[str]:
    children = node.children()
    signs = getattr(node, "operators", None) or [getattr(node, "operator", "")]
    head = " ".join([f"{indent}{type(node).__name__}", *filter(None, signs)])
    if not children or isinstance(node, tree.Name | tree.Column):
        yield f"{head} {print_node(node)}"
    elif not any(child.children() for child in children):
        yield f"{head}: {', '.join(f'{type(x).__name__} {print_node(x)}' for x in children)}"
    else:
        yield head
        for child in children:
            yield from _node_lines(child, f"{indent}  ")


def names_text(model: ResolvedTree) -> str:
    """Returns a line for each declaration and index, with the places that refer to it, and then the free names."""
    uses: dict[tree.Node | str, list[str]] = {node: [] for node in model.symbols.declarations.values()}
    for name in (name for names in model.mentions.values() for name in names):
        target = model.binder_of.get(name) or model.declaration_of.get(name) or name.text
        places = uses.setdefault(target, [])
        if name is not target and name is not getattr(target, "name", None):
            places.append(_place(name))
    targets = sorted(uses, key=lambda target: isinstance(target, str))
    return "".join(f"{_described(x)}, used at {', '.join(uses[x]) or 'no place'}\n" for x in targets)


def _described(target: tree.Node | str) -> str:
    if isinstance(target, str):
        return f"{target}: free"
    if isinstance(target, tree.Name):
        return f"{target.text}: bound at {_place(target)}"
    name = declared_name(target)
    return f"{name and name.text}: {type(target).__name__} at {_place(target)}"


def _place(node: tree.Node) -> str:
    return f"{node.span.line}:{node.span.column}"
