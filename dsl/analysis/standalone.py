"""This module evaluates expressions that stand alone, such as the `1/7` or `[1, 2]` of a command line."""

import numpy as np

from dsl.analysis.dispatch import ModelLowering
from dsl.analysis.lowering.context import ExternalInputs
from dsl.analysis.resolve.resolver import resolve
from dsl.diagnostics import Collector, ModelError, Source
from dsl.formats.files import Files
from dsl.grammar import tree
from dsl.grammar.parser import parse
from dsl.ir.indices import Reals


def evaluate_text(text: str) -> Reals | None:
    """Returns the number or the nested list of numbers that a text stands for, if it does."""
    mistakes = Collector()
    statements = parse(Source("", f"minimize _: {text}"), mistakes).statements
    if len(statements) != 1 or not isinstance(statement := statements[0], tree.Objective):
        return None
    context = ModelLowering(resolve(statements, mistakes), ExternalInputs(Files()), mistakes).context(statement)

    def value(node: tree.Node) -> object:
        return list(map(value, node.items)) if isinstance(node, tree.Vector) else context.constant(node, "a value")

    try:
        return np.array(value(statement.value), float)
    except (ModelError, ValueError, RecursionError):
        return None
