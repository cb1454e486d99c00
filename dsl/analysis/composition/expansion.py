"""This module runs the passes that turn a model's files into one plain model, with its names resolved.

Each pass rewrites the syntax tree. So lowering, reports and `dslc check --expand` all see the same plain statements.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from dsl.analysis.composition.scaling import apply_scalings
from dsl.analysis.composition.stages import apply_stages
from dsl.analysis.composition.strata import apply_strata
from dsl.analysis.composition.working_tree import WorkingTree
from dsl.analysis.resolve.loading import load
from dsl.analysis.resolve.namespaces import with_qualified_names
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.analysis.resolve.resolver import resolve
from dsl.diagnostics import Code, Collector, error, limits
from dsl.formats.files import Files
from dsl.grammar import tree


def expand_file(path: str, files: Files, mistakes: Collector) -> ResolvedTree:
    """Parses a file and those that it uses, expands them, and resolves their names. Mistakes are collected."""
    with _within_the_stack():
        statements = with_qualified_names(load(path, files, mistakes))
        if not any(map(_needs_expansion, statements)):
            return resolve(statements, mistakes)
        model = WorkingTree(statements, mistakes)
        apply_strata(model)
        apply_scalings(model)
        apply_stages(model)
        return replace(resolve(with_qualified_names(model.finished()), mistakes), warnings=tuple(model.warnings))


def plain_statements(model: ResolvedTree) -> Sequence[tree.Node]:
    """Returns an expanded model's statements without its scalings, which stay only for their indices to be checked."""
    return [statement for statement in model.statements if not isinstance(statement, tree.Scaling)]


def _needs_expansion(statement: tree.Node) -> bool:
    return isinstance(statement, tree.Stratify | tree.Scaling) or bool(getattr(statement, "stages", None))


@contextmanager
def _within_the_stack() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise error(Code.TOO_LARGE, "an expression is nested too deeply", hint=limits.NESTING.hint) from None
