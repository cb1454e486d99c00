"""This package describes mistakes in a user's input, each by a code, a place in the source and a hint."""

from dsl.diagnostics import limits
from dsl.diagnostics.codes import Code
from dsl.diagnostics.diagnostic import (
    Collector,
    Diagnostic,
    ModelError,
    ModelWarning,
    Source,
    Span,
    error,
    not_available,
)
from dsl.diagnostics.wording import count, listing, suggestion

__all__ = [
    "Code",
    "Collector",
    "Diagnostic",
    "ModelError",
    "ModelWarning",
    "Source",
    "Span",
    "count",
    "error",
    "limits",
    "listing",
    "not_available",
    "suggestion",
]
