"""This module locates the standard models, which are read like files under paths such as `standard:sir.mdl`."""

import itertools
from pathlib import Path

import stdlib_models

_FOLDER = Path(stdlib_models.__file__).parent
_PREFIX = "standard:"


def standard_models() -> dict[str, str]:
    """Returns the path under which each standard model is read, by the model's name."""
    return {path.stem: _PREFIX + path.name for path in sorted(_FOLDER.glob("*.mdl"))}


def disk_path(path: str) -> str:
    """Returns the installed file that a `standard:` path stands for, and any other path unchanged."""
    return str(_FOLDER / path.removeprefix(_PREFIX)) if path.startswith(_PREFIX) else path


def opening_comment(text: str) -> str:
    """Returns the comment at the top of a model's text, as one paragraph."""
    comments = itertools.takewhile(lambda line: line.startswith("#"), map(str.strip, text.lstrip().splitlines()))
    return " ".join(word for line in comments for word in line.lstrip("#").split())
