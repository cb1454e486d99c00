"""This module loads the statements that reports show, with the values that were set from outside the file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from dsl.analysis.composition.expansion import expand_file, plain_statements
from dsl.analysis.resolve.symbol_table import declared_name
from dsl.diagnostics import Collector, Source, Span
from dsl.formats.files import Files
from dsl.formats.text import decode
from dsl.grammar import tree
from dsl.ir.flows import Flow
from dsl.ir.indices import Reals
from dsl.ir.settings import Setting, split_key
from dsl.report.maths.names import Names
from dsl.report.paper.indices import spelling

Statement = TypeVar("Statement", bound=tree.Node)

_COMMENT = re.compile(r'(?:[^"#]|"[^"]*")*#+(.*)')


@dataclass(frozen=True)
class Manuscript:
    """A Manuscript holds the syntax trees of a model's statements, after `use` and any overriding values are
    applied.
    """

    source: Source
    """The text of the main file."""
    statements: Sequence[tree.Node]
    element_settings: Sequence[tuple[tree.Name, tree.Node]]
    """Single elements that were set from outside the file, with their values."""
    flows: Sequence[Flow]
    """The flows as analysis has lowered them, one for each `flow` line."""

    @cached_property
    def names(self) -> Names:
        """Returns the symbols for the names that the model declares."""
        binders = [part for node in self.statements for part in node.walk() if isinstance(part, tree.Binder)]
        return Names(self.declarations, {spelling(x.members): x.indices[0].text for x in reversed(binders)})

    @cached_property
    def declarations(self) -> dict[str, tree.Node]:
        """Returns the declaration of each name."""
        axes = (axis for grid in self.of_kind(tree.Grid) for axis in grid.axes)
        return {name.text: node for node in (*self.statements, *axes) if (name := declared_name(node))}

    @cached_property
    def lowered_flows(self) -> dict[tree.Flow, Flow]:
        """Returns the flow of the IR for each `flow` line."""
        return dict(zip(self.of_kind(tree.Flow), self.flows, strict=True))

    def of_kind(self, kind: type[Statement]) -> list[Statement]:
        """Returns the statements of one class, in the order of the file."""
        return [statement for statement in self.statements if isinstance(statement, kind)]


def read_manuscript(
    path: str,
    contents: Mapping[str, bytes],
    data: Mapping[str, str],
    settings: Sequence[Setting],
    flows: Sequence[Flow],
) -> Manuscript:
    """Parses a model and the files that it uses, and puts `data` and `settings` in place of what they say."""
    files, mistakes = Files(contents), Collector()
    statements = plain_statements(expand_file(path, files, mistakes))
    mistakes.finish()
    source = Source(path, decode(files.read(path)))
    nowhere = Span(source, 0, 0)
    values: dict[str, tree.Node] = {}
    elements: dict[tuple[str, str], tree.Node] = {}
    for setting in settings:
        name, members = split_key(setting.key)
        if members is None:
            values[name] = _literal(setting.value, nowhere)
            elements = {key: value for key, value in elements.items() if key[0] != name}
        else:
            elements[name, members] = _literal(setting.value, nowhere)
    element_settings = [
        (tree.Name(nowhere, name, (tree.Text(nowhere, members),)), value) for (name, members), value in elements.items()
    ]
    return Manuscript(
        source, [_overridden(statement, values, data) for statement in statements], element_settings, flows
    )


def comment_text(statement: tree.Node) -> str:
    """Returns the text of the comments on a statement's own lines."""
    span, text = statement.span, statement.span.source.text
    line_end = text.find("\n", span.end)
    lines = text[span.start : line_end if line_end >= 0 else None].splitlines()
    return " ".join(found[1].strip() for line in lines if (found := _COMMENT.fullmatch(line)))


def _overridden(statement: tree.Node, values: Mapping[str, tree.Node], data: Mapping[str, str]) -> tree.Node:
    match statement:
        case tree.Param(name=name) if name.text in values:
            return replace(statement, value=values[name.text])
        case tree.Var(name=name) | tree.Control(name=name) if name.text in values:
            others = (clause for clause in statement.clauses if clause.word != "start")
            return replace(statement, clauses=(*others, tree.Clause(name.span, "start", (values[name.text],))))
        case tree.Data(name=name) if name.text in data:
            return replace(statement, source=tree.Text(name.span, data[name.text]))
    return statement


def _literal(value: Reals, span: Span) -> tree.Node:
    return tree.Vector(span, tuple(_literal(x, span) for x in value)) if value.ndim else tree.Number(span, float(value))
