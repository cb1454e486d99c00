"""This package plots results with Matplotlib.

This file does not import Matplotlib, so that a plot's file name can be checked before a long run at no cost.
"""

from pathlib import Path

from dsl.diagnostics import Code, error, listing
from dsl.formats.files import PathLike

_FORMATS = (".png", ".svg", ".pdf")

OFFSCREEN = Path("offscreen")
"""A plot with this path is not saved, and stays out of pyplot, through which a notebook would show it."""


def picture_format(path: PathLike) -> str:
    """Returns "png", "svg" or "pdf" by a path's suffix, and raises a ModelError for any other suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        hint = f"end its name in {listing(_FORMATS, 'or')}"
        raise error(Code.UNWRITABLE_FILE, f"cannot tell what kind of picture `{path}` should be", hint=hint)
    return suffix[1:]
