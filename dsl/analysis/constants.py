"""Expressions that stand alone, such as the `1/7` or `[1, 2]` of a command line."""

import numpy as np

from dsl.analysis.analyse import new_scope
from dsl.diagnostics import Collector, ModelError, Source
from dsl.formats.files import Files
from dsl.grammar import tree
from dsl.grammar.parser import parse
from dsl.ir.indices import Reals


def evaluate_text(text: str) -> Reals | None:
    """The number or the nested list of numbers that a text stands for, if it does."""
    mistakes = Collector()
    statements = parse(Source("", f"let _ = {text}"), mistakes).statements
    if len(statements) != 1 or not isinstance(statement := statements[0], tree.Let):
        return None
    context = new_scope(Files(), {}, (), mistakes).context(statement)

    def value(node: tree.Node) -> object:
        return list(map(value, node.items)) if isinstance(node, tree.Vector) else context.constant(node, "a value")

    try:
        return np.array(value(statement.value), float)
    except (ModelError, ValueError, RecursionError):
        return None
