"""This module parses the values of options: `name=value`, numbers, ranges and lists."""

import re
from collections.abc import Iterable

import numpy as np

from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting

_ASSIGNMENT = re.compile(r"([^=\[]+(?:\[.*?\])?)\s*=(.*)", re.DOTALL)
_RANGE = re.compile(r"(.+?)\.\.(.+?)(?:\bstep\b(.+))?", re.DOTALL)
_OUTER_COMMA = re.compile(r",(?![^\[(]*[\])])")


def assignments(texts: Iterable[str], option: str, example: str) -> dict[str, str]:
    """Parses texts of the form `name=value` into a dict, in which a later name replaces an earlier one."""
    found: dict[str, str] = {}
    for text in texts:
        if not (match := _ASSIGNMENT.fullmatch(text)) or not match[2].strip():
            raise bad_setting(f"cannot read `{option} {text}`", f"write it as `{option} {example}`")
        found.pop(match[1].strip(), None)
        found[match[1].strip()] = match[2].strip()
    return found


def plain_number(text: str) -> float | None:
    """Returns the number that a text spells, or `None` if it is no plain number."""
    from dsl.formats.tables import read_number

    return read_number(text.strip())


def value(text: str, option: str) -> Reals:
    """Evaluates a number, or any constant expression of the language, such as `1/7` or `[1, 2]`."""
    if (number := plain_number(text)) is not None:
        return np.array(number)
    from dsl.analysis.standalone import evaluate_text

    if (numbers := evaluate_text(text)) is None:
        hint = "write a number such as `0.5` or `1/7`, or a list such as `[1, 2]`"
        raise bad_setting(f"cannot read `{text.strip()}` in `{option}`", hint)
    return numbers


def numbers(texts: Iterable[str], option: str) -> list[float]:
    """Evaluates each text to one finite number, or raises `ModelError`."""
    values = [value(text, option) for text in texts]
    if any(x.ndim or not np.isfinite(x) for x in values):
        raise bad_setting(f"`{option}` needs single, finite numbers")
    return [float(x) for x in values]


def range_parts(text: str, option: str) -> list[float] | None:
    """Returns the start, the end and any step of a range such as `0..50 step 1`, or `None` if the text is no range."""
    match = _RANGE.fullmatch(text)
    return numbers(filter(None, match.groups()), option) if match else None


def split_list(texts: Iterable[str]) -> list[str]:
    """Splits texts into items at the commas that lie outside brackets."""
    return [item.strip() for text in texts for item in _OUTER_COMMA.split(text) if item.strip()]
