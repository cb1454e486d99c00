"""This module separates a number from the flags that a statistics office puts after it, as in `1372.5 p`."""

import re
from collections.abc import Collection

from dsl.formats.tables.numbers import is_number
from dsl.formats.tables.sheet import CellError

# Break, definition differs, estimated, forecast, not significant, provisional, revised, the office's own estimate and
# unreliable. Several stand in this order. Letters that are more often a unit, such as `k`, `m` and `g`, are no flags.
_LETTERS = r"(?=[a-z])(?!(?:bn|ns|ps|fs)\b)b?d?e?f?n?p?r?s?u?"
_FLAGGED = re.compile(rf"(?P<number>.*?[\d%])(?:\s+(?P<bare>{_LETTERS})|\s*(?:(?i:\([bepru]\)|\[{_LETTERS}\])|[*†‡]+))")
_FLAGGED_GAP = re.compile(r": ?@?[A-Za-z]{0,3}|\[[cxz]\]")
_ALSO_UNITS = frozenset({"b", "bp", "d", "s"})


def without_flags(cell: str) -> str | None:
    """Returns the number in a cell that has flags after one, and None for any other cell."""
    parts = _FLAGGED.fullmatch(cell)
    return parts["number"] if parts and is_number(parts["number"]) else None


def spells_flagged_gap(cell: str) -> bool:
    """Returns whether a cell is an office's sign for a missing value, such as `:`, or `: c` for a confidential one."""
    return bool(_FLAGGED_GAP.fullmatch(cell))


def flagged_numbers(cells: Collection[str]) -> dict[str, str]:
    """Returns the number in each cell that has flags. It refuses a letter on every number that may be their unit."""
    numbers = {cell: number for cell in cells if not cell[-1].isdigit() and (number := without_flags(cell))}
    if len(numbers) == len(cells) and all(cell.split()[-1] in _ALSO_UNITS for cell in numbers):
        for cell, number in numbers.items():
            hint = f"remove a unit from the cells; if it is a flag, write this one as `{number} [{cell.split()[-1]}]`"
            raise CellError(cell, "could end in a unit or in a flag", hint)
    return numbers
