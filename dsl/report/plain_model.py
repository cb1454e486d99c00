"""This module prints a model as one plain file, with its `use`, `stratify`, `*=` and `stages` written out."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dsl.analysis.composition.expansion import expand_file, plain_statements
from dsl.analysis.resolve.loading import path_beside
from dsl.diagnostics import Collector, listing
from dsl.formats.files import Files
from dsl.grammar import tree
from dsl.grammar.printer import print_file
from dsl.ir.settings import Setting, bad_setting
from dsl.report.paper.manuscript import comment_text


def plain_model(path: str, contents: Mapping[str, bytes], data: Mapping[str, str], settings: Sequence[Setting]) -> str:
    """Returns the text of the expanded model, whose paths are right for a file beside the main one."""
    statements = plain_statements(expand_file(path, Files(contents), Collector()))
    entries = list(_entries([_relocated(statement, path, data) for statement in statements]))
    if settings:
        remark = f" The values that were set from outside the file are left out: {listing(x.key for x in settings)}."
        entries.insert(0, tree.Entry(tree.NOWHERE, None, (tree.Comment(tree.NOWHERE, remark),)))
    return print_file(tree.File(tree.NOWHERE, tuple(entries)))


def _entries(statements: Sequence[tree.Node]) -> Iterator[tree.Entry]:
    """Gives each line its comment, and parts lines of different kinds by a blank one."""
    for before, statement in zip((None, *statements), statements, strict=False):
        is_same_line = before is not None and before.span == statement.span
        if before and not is_same_line and type(before) is not type(statement):
            yield tree.Entry(tree.NOWHERE)
        text = "" if is_same_line else comment_text(statement)
        yield tree.Entry(tree.NOWHERE, statement, (tree.Comment(tree.NOWHERE, f" {text}"),) if text else ())


def _relocated(statement: tree.Node, main: str, data: Mapping[str, str]) -> tree.Node:
    if not isinstance(statement, tree.Data):
        return statement
    path, source = data.get(statement.name.text), statement.source
    if path is None and isinstance(source, tree.Text) and source.span.source.name != main:
        path = path_beside(source)
    if path is None:
        return statement
    if '"' in path or "\n" in path:
        raise bad_setting(f"a model cannot name the file `{path}`", "rename it, without quotes and line ends")
    beside = path if os.path.isabs(path) else os.path.relpath(path, os.path.dirname(main) or os.curdir)
    return replace(statement, source=tree.Text(source.span, beside.replace(os.sep, "/")))
