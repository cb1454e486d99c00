"""This module reads a file and those that it uses, into one list of statements."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dsl.analysis.resolve.namespaces import prefixed
from dsl.analysis.resolve.symbol_table import declared_name, declared_names
from dsl.diagnostics import Code, Collector, Source, Span, error, limits, listing, suggestion
from dsl.formats.files import Files
from dsl.formats.standard_models import disk_path, standard_models
from dsl.formats.text import decode
from dsl.grammar import tree
from dsl.grammar.parser import parse
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import binders_among, indices_in, renamed

_LEAST_FILE_SIZE = 4096  # what loading a file counts for, since a few small ones can each use the next twice


def load(path: str, files: Files, mistakes: Collector) -> list[tree.Node]:
    """Parses a model's files, and lets a file's own statements replace those that it uses."""
    return _Namespace(files, mistakes, []).read(path, None, {})


def path_beside(written: tree.Text) -> str:
    """Resolves a path as a file names it, relative to that file."""
    path = os.path.expanduser(written.text.replace("\\", "/"))
    return os.path.join(os.path.dirname(written.span.source.name), path)


class _Namespace:
    """A _Namespace follows `use` lines, and reads each file once. A `use … as` opens another one."""

    def __init__(self, files: Files, mistakes: Collector, sizes: list[int]) -> None:
        """Takes the sizes of the files that `use … as` has read so far, and adds to them."""
        self._files = files
        self._mistakes = mistakes
        self._sizes = sizes
        self._loaded: set[str] = set()
        self._free: list[tuple[tree.Name, str]] = []

    def read(self, path: str, span: Span | None, users: Mapping[str, str]) -> list[tree.Node]:
        """Returns the statements of a file and of those that it uses.

        `users` holds the files that led here: their paths as written, by their identities.
        """
        statements = self._statements(path, span, users)
        declared = {name.text: name for name, _ in declared_names(statements)} if self._free else {}
        for name, prefix in self._free:
            if hiding := declared.pop(name.text, None):
                message = f"this would change what `{name.text}` means at {name.span}"
                hint = f"rename it; or to give that model a `{name.text}`, declare `{prefix}.{name.text}`"
                self._mistakes.add(error(Code.BAD_COMPOSITION, message, hiding.span, hint))
        return statements

    def _statements(self, path: str, span: Span | None, users: Mapping[str, str]) -> list[tree.Node]:
        identity = _identity(path)
        if identity in users:
            cycle = " -> ".join(map(os.path.normpath, (*users.values(), path)))
            raise error(Code.CYCLE, f"these files use each other in a cycle: {cycle}", span, "remove one `use`")
        if identity in self._loaded:
            return []
        self._loaded.add(identity)
        limits.USE_DEPTH.check(len(users), "this `use` is", span)
        written = self._parsed(path, span)
        uses, own = [x for x in written if isinstance(x, tree.Use)], [x for x in written if not isinstance(x, tree.Use)]
        used, users = list[tree.Node](), {**users, identity: path}
        for use in uses:
            brought: list[tree.Node] = [tree.Unreadable(use.span, "use", None)]
            with self._mistakes.attempt():
                if use.prefix:
                    brought = self._under_prefix(use, use.prefix.text, [*used, *own], users)
                else:
                    brought = self._statements(_used_path(use.model), use.model.span, users)
            used += brought
        if any(use.prefix for use in uses):
            _check_prefixes(uses, used, own, self._mistakes)
        return list(_overlay(used, own))

    def _parsed(self, path: str, span: Span | None) -> list[tree.Node]:
        content = self._files.read(path, span)
        limits.MODEL_TEXT.check(len(content), f"`{path}` has", span)
        self._sizes.append(max(len(content), _LEAST_FILE_SIZE))
        text = decode(content)
        if "\0" in text:
            raise error(Code.UNREADABLE_FILE, f"`{path}` is not a text file", span, "save the model as plain text")
        return list(map(_desugared, parse(Source(path, text), self._mistakes).statements))

    def _under_prefix(
        self, use: tree.Use, prefix: str, others: Sequence[tree.Node], users: Mapping[str, str]
    ) -> list[tree.Node]:
        """Returns the statements that a `use … as` brings, without those that the `others` make needless."""
        if sum(self._sizes) > limits.MODEL_TEXT.maximum:
            raise limits.MODEL_TEXT.exceeded("with this copy, the model has", use.span)
        inner = _Namespace(self._files, self._mistakes, self._sizes).read(_used_path(use.model), use.model.span, users)
        statements, free = prefixed(inner, prefix, {name.text for name, _ in declared_names(others)})
        self._free += ((name, prefix) for name in free)
        methods = {print_node(x) for x in others if isinstance(x, tree.Method)}
        if any(isinstance(x, tree.Equilibrium) for x in inner) > any(isinstance(x, tree.Equilibrium) for x in others):
            hint = "that holds for all states together, so write `start at equilibrium` here too"
            self._mistakes.add(error(Code.BAD_COMPOSITION, "this model starts at equilibrium", use.span, hint))
        kept = [x for x in statements if not isinstance(x, tree.Time)]
        # A named objective is also a value, so that the using file can build its own from it.
        declared = {name.text for name, _ in declared_names(kept)}
        for goal in (x for x in statements if isinstance(x, tree.Objective)):
            if goal.name and goal.name.text not in declared and not goal.name.subscripts:
                kept.append(renamed(tree.Let(goal.span, goal.name, (), None, goal.value), lambda name: name.text))
        return [x for x in kept if not (isinstance(x, tree.Method) and print_node(x) in methods)]


def _check_prefixes(
    uses: Sequence[tree.Use], used: Sequence[tree.Node], own: Sequence[tree.Node], mistakes: Collector
) -> None:
    """Reports a prefix that is given twice, and a declaration whose prefix is misspelt and so would replace nothing."""
    prefixes: dict[str, tree.Name] = {}
    for prefix in (use.prefix for use in uses if use.prefix):
        if (first := prefixes.setdefault(prefix.text, prefix)) is not prefix:
            hint = f"it is also used at {first.span}"
            mistakes.add(error(Code.DECLARED_TWICE, f"two models are called `{prefix.text}`", prefix.span, hint))
    known = {*prefixes, *(name.text.partition(".")[0] for name, _ in declared_names(used))}
    for name, _ in declared_names(own):
        prefix_text, dot, _ = name.text.partition(".")
        if dot and prefix_text not in known:
            hint = suggestion(prefix_text, prefixes) or f"there is {listing(prefixes)}"
            mistakes.add(error(Code.UNKNOWN_NAME, f"no model is used as `{prefix_text}`", name.span, hint))


def _desugared(statement: tree.Node) -> tree.Node:
    """Rewrites `x[i in I]' = e` as `x[i]' = e for i in I`, and likewise a scaling."""
    if not isinstance(statement, tree.Derivative | tree.Scaling):
        return statement
    target = statement.target
    if not (binders := binders_among(target.subscripts)):
        return statement
    indices = tuple(map(replace, indices_in(target.subscripts)))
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
