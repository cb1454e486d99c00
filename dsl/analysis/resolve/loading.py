"""This module reads a file and those that it uses, into one list of statements."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dsl.diagnostics import Code, Collector, Source, Span, error, limits, listing, suggestion
from dsl.formats.files import Files
from dsl.formats.standard_models import disk_path, standard_models
from dsl.formats.text import decode
from dsl.grammar import tree
from dsl.grammar.parser import parse


def load(path: str, files: Files, mistakes: Collector) -> list[tree.Node]:
    """Parses a model's files, and lets a file's own statements replace those that it uses."""
    return _Loader(files, mistakes).statements(path, None, {})


def path_beside(written: tree.Text) -> str:
    """Resolves a path as a file names it, relative to that file."""
    path = os.path.expanduser(written.text.replace("\\", "/"))
    return os.path.join(os.path.dirname(written.span.source.name), path)


def declared_name(statement: tree.Node) -> tree.Name | None:
    """Returns the global name that a statement declares, if any."""
    return statement.name if isinstance(statement, tree.Declaration | tree.Flow) else None


class _Loader:
    """A _Loader follows `use` lines, and reads each file once."""

    def __init__(self, files: Files, mistakes: Collector) -> None:
        self._files = files
        self._mistakes = mistakes
        self._loaded: set[str] = set()

    def statements(self, path: str, span: Span | None, users: Mapping[str, str]) -> list[tree.Node]:
        """Returns the statements of a file and of those that it uses.

        `users` holds the files that led here: their paths as written, by their identities.
        """
        identity = _identity(path)
        if identity in users:
            cycle = " -> ".join(map(os.path.normpath, (*users.values(), path)))
            raise error(Code.CYCLE, f"these files use each other in a cycle: {cycle}", span, "remove one `use`")
        if identity in self._loaded:
            return []
        self._loaded.add(identity)
        limits.USE_DEPTH.check(len(users), "this `use` is", span)
        content = self._files.read(path, span)
        limits.MODEL_TEXT.check(len(content), f"`{path}` has", span)
        text = decode(content)
        if "\0" in text:
            raise error(Code.UNREADABLE_FILE, f"`{path}` is not a text file", span, "save the model as plain text")
        written = list(map(_desugared, parse(Source(path, text), self._mistakes).statements))
        used: list[tree.Node] = []
        for use in (statement for statement in written if isinstance(statement, tree.Use)):
            brought: list[tree.Node] = [tree.Unreadable(use.span, "use", None)]
            with self._mistakes.attempt():
                brought = self.statements(_used_path(use.model), use.model.span, {**users, identity: path})
            used += brought
        return list(_overlay(used, [statement for statement in written if not isinstance(statement, tree.Use)]))


def _desugared(statement: tree.Node) -> tree.Node:
    """Rewrites `x[i in I]' = e` as `x[i]' = e for i in I`."""
    if not isinstance(statement, tree.Derivative):
        return statement
    target = statement.target
    if not (binders := tuple(x for x in target.subscripts if isinstance(x, tree.Binder))):
        return statement
    indices = tuple(map(replace, tree.indices_in(target.subscripts)))
    each = statement.each or tree.Each(target.span, (), None)
    each = replace(each, binders=(*binders, *each.binders))
    return replace(statement, target=replace(target, subscripts=indices), each=each)


def _identity(path: str) -> str:
    """Returns a file's path in a form that is the same by whichever links it is reached."""
    return os.path.realpath(disk_path(path))


def _used_path(model: tree.Name | tree.Text) -> str:
    if isinstance(model, tree.Text):
        return path_beside(model)
    models = standard_models()
    if model.text not in models:
        hint = suggestion(model.text, models) or f"there are {listing(models)}; a file's name goes in quotes"
        raise error(Code.UNKNOWN_NAME, f"there is no standard model `{model.text}`", model.span, hint)
    return models[model.text]


def _overlay(used: list[tree.Node], own: list[tree.Node]) -> Iterator[tree.Node]:
    """Merges used statements with a file's own.

    A statement that replaces a used one takes its place, so that states keep their order.
    """
    replacements = {role: statement for statement in reversed(own) if (role := _role(statement))}
    placed: set[tree.Node] = set()
    for statement in [*(replacements.get(_role(statement), statement) for statement in used), *own]:
        if statement not in placed:
            placed.add(statement)
            yield statement


def _role(statement: tree.Node) -> str:
    """Returns a key for what a model can have only one of, which is empty for statements that add up."""
    match statement:
        case tree.Time():
            return "(time)"
        case tree.Objective():
            return "(objective)"
        case tree.Method(stage=stage):
            return f"({stage})"
        case tree.Constraint(name=tree.Name(text=name)):
            return f"(constraint {name})"
        case tree.Observe(name=tree.Name(text=name)):
            return f"(observe {name})"
    declared = declared_name(statement)
    return declared.text if declared else ""
