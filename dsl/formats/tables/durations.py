"""This module parses elapsed times such as `36:20:00`, each of which stands for its hours.

With only two parts, `12:30` could be hours and minutes or minutes and seconds, and then the column's name decides.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta

from dsl.formats.tables.sheet import CellError

_SIXTIETHS = r"[0-5]\d(?:[.,]\d+)?"
_THREE_PARTS = re.compile(  # pandas and Python put whole days first
    rf"(?:(?P<days>\d{{1,9}}) days?,? |(?P<sign>[-−]))?(?P<h>\d{{1,9}}):(?P<m>[0-5]\d):(?P<s>{_SIXTIETHS})", re.ASCII
)
_TWO_PARTS = re.compile(rf"(?P<sign>[-−])?(?P<large>\d{{1,9}}):(?P<small>{_SIXTIETHS})", re.ASCII)
_SECONDS_BY_FORM = {r"\bhh?\]?[:_ ]?mm\b(?![:_ ]?ss)": 60, r"(?<![h\]]:)\bmm?\]?[:_ ]?ss\b": 1}
_HOUR = 3600

TWO_PARTS_HINT = "write times as 12:30:00 or 0:12:30, or add `(h:mm)` or `(mm:ss)` to the column's name in the file"


def is_duration(cell: str, heading: str = "") -> bool:
    """Returns whether a cell is an elapsed time, by its own form or by the one that its column's name states."""
    return bool(_THREE_PARTS.fullmatch(cell) or (has_two_parts(cell) and _seconds_in_last_part(heading)))


def has_two_parts(cell: str) -> bool:
    """Returns whether a cell is written like `12:30`."""
    return bool(_TWO_PARTS.fullmatch(cell))


def read_duration(text: str) -> float | None:
    """Returns the hours of a text such as `36:30:00`, and None for any text that is no elapsed time by its own form."""
    return read_hours([text], "")[text] if is_duration(text) else None


def read_hours(cells: Collection[str], heading: str) -> dict[str, float]:
    """Returns the hours of each cell that is an elapsed time."""
    hours, unit = {}, _seconds_in_last_part(heading)
    for cell in cells:
        if parts := _THREE_PARTS.fullmatch(cell):
            minutes = (int(parts["days"] or 0) * 24 + int(parts["h"])) * 60 + int(parts["m"])
            seconds = minutes * 60 + float(parts["s"].replace(",", "."))
        elif parts := _TWO_PARTS.fullmatch(cell):
            if not unit:
                raise CellError(cell, "could be hours and minutes, or minutes and seconds", TWO_PARTS_HINT)
            seconds = (int(parts["large"]) * 60 + float(parts["small"].replace(",", "."))) * unit
        else:
            continue
        hours[cell] = (-seconds if parts["sign"] else seconds) / _HOUR
    return hours


def as_column(cells: Sequence[str], hours: Mapping[str, float]) -> list[float]:
    """Returns the hours of all cells of a column, with NaN for an empty one. Only 0 may lack the colons."""
    for cell in cells:
        if cell and cell != "0" and cell not in hours:
            raise CellError(cell, f"stands beside the elapsed time `{next(iter(hours))}`", "write them all as h:mm:ss")
    return [hours.get(cell, 0.0) if cell else math.nan for cell in cells]


def spelled(duration: timedelta) -> str:
    """Returns a duration as `h:mm:ss`, to the millisecond, which is as far as a spreadsheet keeps one."""
    minutes, milliseconds = divmod(round(abs(duration) / timedelta(milliseconds=1)), 60_000)
    text = f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"-{text}" if duration < timedelta() else text


def _seconds_in_last_part(heading: str) -> int | None:
    name = heading.lower().replace("_", " ")
    return next((seconds for form, seconds in _SECONDS_BY_FORM.items() if re.search(form, name)), None)
