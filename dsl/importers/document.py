"""This module prints the sections of an imported model as a file, and defines the result of an import."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from dsl.grammar import tree
from dsl.grammar.printer import print_file
from dsl.importers.statements import Section, entry


@dataclass(frozen=True)
class Document:
    """A Document is the result of an import: a model's text, with its data files and the warnings about it."""

    text: str
    renamed: dict[str, str]
    """The names of the source that the model spells otherwise."""
    tables: dict[str, bytes] = field(default_factory=dict)
    """The content of the data files that belong beside the model, by their names."""
    warnings: list[str] = field(default_factory=list)


def model_text(title: Sequence[str], sections: Sequence[Section]) -> str:
    """Prints the sections below an opening comment, in which each sentence of `title` starts a line."""
    entries = _without_blanks(entry(None, sentence) for sentence in title)
    for section in sections:
        if section.entries:
            entries += [entry(None), *_without_blanks([entry(None, section.heading), *section.entries])]
    return print_file(tree.File(tree.NOWHERE, tuple(entries)))


def _without_blanks(entries: Iterable[tree.Entry]) -> list[tree.Entry]:
    return [x for x in entries if x.statement or x.comments]
