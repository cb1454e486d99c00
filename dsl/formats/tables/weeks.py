"""This module parses the weeks of ISO 8601, each of which stands for its Monday.

Without its `W` a week looks like a month, and then the column's name decides.
"""

import re
from collections.abc import Collection, Iterable
from datetime import date, datetime

from dsl.formats.tables.dates import read_date
from dsl.formats.tables.sheet import CellError, StoredMonth

_WITH_LETTER = re.compile(r"(?P<year>[12]\d{3})[-/_ ]?W ?(?P<week>\d\d?)(?:-(?P<day>[1-7]))?", re.IGNORECASE | re.ASCII)
_BARE = re.compile(r"(?P<year>[12]\d{3})[-/_](?P<week>\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(?P<week>\d\d?)[-/](?P<year>[12]\d{3})", re.ASCII)
# In the languages of the months' names. `weekly` and `weekday` describe something else.
_WEEK = re.compile(r"week(?!ly|day|end(?!ing))|(woche|semaine|semana|settimana|(?<![a-z])kw)(?![a-z])")
_NOT_ISO = re.compile(r"mmwr|cdc|(?<![a-z])epi")


def names_weeks(name: str) -> bool:
    """Returns whether a column's name says that it holds weeks."""
    return bool(_WEEK.search(name.casefold()))


def names_epidemiological_weeks(name: str) -> bool:
    """Returns whether a column's name suggests weeks that start on a Sunday, as those of the CDC and of PAHO do."""
    return bool(_NOT_ISO.search(name.casefold())) and "iso" not in name.casefold()


def spells_week(cell: str, is_named_for_weeks: bool) -> bool:
    """Returns whether a cell is a week, such as `2021-W02`, or `2021-02` in a column that is named for weeks."""
    return _parts(cell, is_named_for_weeks) is not None


def read_iso(text: str) -> datetime | None:
    """Parses a date or a week of ISO 8601, such as `2020-03-31` or `2020-W14`, and returns None for any other text."""
    try:
        return _date_of(text, parts) if (parts := _WITH_LETTER.fullmatch(text)) else read_date(text)
    except CellError:
        return None


def read_weeks(cells: Collection[str], is_named_for_weeks: bool) -> dict[str, datetime]:
    """Returns the date of each cell that is a week."""
    weeks = {cell: _date_of(cell, parts) for cell in cells if (parts := _parts(cell, is_named_for_weeks))}
    if bare := next(filter(_BARE.fullmatch, weeks), None):
        _check_not_half_converted((cell for cell in cells if cell not in weeks), bare)
    return weeks


def _parts(cell: str, is_named_for_weeks: bool) -> re.Match[str] | None:
    if not is_named_for_weeks:
        return _WITH_LETTER.fullmatch(cell)
    # A spreadsheet takes a typed `2021-02` for a month, and stores its first day.
    typed = cell.removesuffix("-01") if isinstance(cell, StoredMonth) else cell
    return _WITH_LETTER.fullmatch(typed) or _BARE.fullmatch(typed) or _YEAR_LAST.fullmatch(typed)


def _date_of(cell: str, parts: re.Match[str]) -> datetime:
    year, week = int(parts["year"]), int(parts["week"])
    last = date(year, 12, 28).isocalendar().week  # that day always lies in the last week
    if not 1 <= week <= last:
        hint = "if the weeks are not those of ISO 8601, write the date on which each starts, as in 2021-01-03"
        raise CellError(cell, f"is no week: {year} has the ISO weeks 1 to {last}", hint)
    return datetime.fromisocalendar(year, week, int(parts.groupdict().get("day") or 1))


def _check_not_half_converted(others: Iterable[str], week: str) -> None:
    """Refuses a column in which a spreadsheet may have turned the weeks up to 12 into months."""
    dates = {cell: found for cell in others if (found := read_date(cell))}
    if all(found.day == 1 for found in dates.values()):
        for cell in (cell for cell, found in dates.items() if found.isoweekday() != 1):
            hint = "write the weeks as 2021-W02, which a spreadsheet leaves alone"
            raise CellError(cell, f"stands beside `{week}`, so it may be a week that was taken for a month", hint)
