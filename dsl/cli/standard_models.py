"""This module lists and prints the standard models, for `dslc models`."""

import re
import textwrap

from dsl.diagnostics import Code, error, suggestion
from dsl.formats.files import Files
from dsl.formats.standard_models import opening_comment, standard_models

_WIDTH = 110
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def overview() -> str:
    """Returns a list of the standard models, each with the first sentence of its opening comment."""
    names = standard_models()
    margin = max(map(len, names)) + 2
    entries = (
        textwrap.fill(
            _SENTENCE_END.split(opening_comment(source(name)))[0],
            _WIDTH,
            initial_indent=name.ljust(margin),
            subsequent_indent=" " * margin,
        )
        for name in names
    )
    return "\n".join([*entries, "", "Run one with `dslc simulate sir`, or copy it with `dslc models sir > mine.mdl`."])


def source(name: str) -> str:
    """Returns the text of a standard model, or raises `ModelError` if there is none of that name."""
    paths = standard_models()
    if name not in paths:
        hint = suggestion(name, paths) or "`dslc models` lists them"
        raise error(Code.UNKNOWN_NAME, f"there is no standard model `{name}`", hint=hint)
    return Files().read(paths[name]).decode()
