"""This module parses the values of options: `name=value`, numbers, ranges and lists."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting

_ASSIGNMENT = re.compile(r"([^=\[]+(?:\[.*?\])?)\s*=(.*)", re.DOTALL)
_RANGE = re.compile(r"(.+?)\.\.(.+?)(?:\bstep\b(.+))?", re.DOTALL)
_OUTER_COMMA = re.compile(r",(?![^\[(]*[\])])")
# As arithmetic, a date would come to some other number.
_LIKE_A_DATE = re.compile(
    r"(?<![\w.])((1[89]|2\d)\d\d(([-/])\d\d?\4\d\d?|-0\d|-?W\d\d?)"
    r"|\d\d?([-/])\d\d?\5(19|20)\d\d|0\d([-/])\d\d?\7\d\d|\d\d?([-/])0\d\8\d\d)(?![\d.])"
)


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
    if found := _LIKE_A_DATE.search(text):
        hint = "write a date that exists as 2020-03-31, by itself; for arithmetic, put spaces around the signs"
        raise bad_setting(f"`{found[0]}` in `{option}` looks like a date, and cannot be read as one here", hint)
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


def _date(text: str) -> datetime | None:
    from dsl.formats.tables import read_iso

    return read_iso(text.strip().strip("\"'"))


def value_or_dates(text: str, option: str) -> Reals | datetime | list[float | datetime]:
    """Evaluates a text as `value` does, but keeps a date, alone or in a list, for the model to place in its time."""
    items = split_list([text[1:-1]]) if text.startswith("[") and text.endswith("]") else []
    return numbers_or_dates(items, option) if any(map(_date, items)) else _date(text) or value(text, option)


def numbers_or_dates(texts: Iterable[str], option: str) -> list[float | datetime]:
    """Evaluates each text to a date or to one finite number, or raises `ModelError`."""
    return [_date(text) or numbers([text], option)[0] for text in texts]


def range_parts(text: str, option: str) -> list[float | datetime] | None:
    """Returns the start, the end and any step of a range such as `0..50 step 1`, or `None` if the text is no range."""
    if not (match := _RANGE.fullmatch(text)):
        return None
    return [*numbers_or_dates(match.group(1, 2), option), *numbers(filter(None, [match[3]]), option)]


def split_list(texts: Iterable[str]) -> list[str]:
    """Splits texts into items at the commas that lie outside brackets."""
    return [item.strip() for text in texts for item in _OUTER_COMMA.split(text) if item.strip()]
