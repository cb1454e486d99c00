"""This module escapes a user's text for C source, where it must never become code."""

import re
from collections.abc import Iterable

_ACTIVE_IN_COMMENTS = "*?\\"  # they can end one, form a trigraph, or join lines


def identifier(text: str) -> str:
    """Returns a C identifier in ASCII, which every compiler and linker takes: `a-β` becomes `a_u03b2`."""
    return re.sub(r"\W", "_", re.sub(r"[^\0-\x7f]", lambda match: f"u{ord(match[0]):04x}", text))


def identifiers(texts: Iterable[str]) -> dict[str, str]:
    """Returns a different identifier for each text. A text that is an identifier already keeps its spelling."""
    spelled: dict[str, str] = {}
    taken: set[str] = set()
    for text in sorted(texts, key=lambda text: identifier(text) != text):
        candidate = identifier(text)
        while candidate in taken:
            candidate += "_"
        spelled[text] = candidate
        taken.add(candidate)
    return spelled


def commented(text: str) -> str:
    """Returns a text that can stand between `/*` and `*/`, with a space on each side."""
    return "".join(x if x.isprintable() and x not in _ACTIVE_IN_COMMENTS else f"<U+{ord(x):04X}>" for x in text)
