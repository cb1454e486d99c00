"""This module parses dates and times of day, and infers the order of day and month for a whole column."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time, timedelta
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from dsl.formats.tables.sheet import CellError


class DateOrder(StrEnum):
    """A DateOrder gives the order of day, month and year in a date that is written in digits."""

    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


_USUAL_ORDERS = (DateOrder.DAY_FIRST, DateOrder.MONTH_FIRST)

_DAY = timedelta(days=1)
_SERIAL_ZERO = datetime(1899, 12, 30)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_CLOCK = re.compile(
    r"(?:^|,? (?:at )?|T)(?P<hour>\d\d?)(?=:| ?[ap]\.?m)(?P<rest>(?::\d\d){0,2}(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b")
_MONTHS = (  # English, German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ORDER_IN_HEADING = {
    DateOrder.DAY_FIRST: r"\b(dd?|tt|jj)\W?mm?\W?[yja]{2}",
    DateOrder.MONTH_FIRST: r"\bmm?\W?dd?\W?yy",
    DateOrder.YEAR_FIRST: r"\b(yy)+\W?mm?\W?dd?\b",
}
_DATE_IN_HEADING = re.compile(r"(?<![a-z])(date|day|datum|fecha)(?![a-z])", re.IGNORECASE)
_ORDER_HINT = "write the dates as 2020-03-31, or add `(dd/mm/yyyy)` or `(mm/dd/yyyy)` to the column's name in the file"


def read_date(cell: str) -> datetime | None:
    """Parses a date in ISO 8601, and returns None for any other text."""
    try:
        return datetime.fromisoformat(cell) if _ISO.match(cell) else None
    except ValueError:
        return None


def read_in_order(cell: str, order: DateOrder, near_year: int = 2000) -> datetime | None:
    """Parses a date in any supported form, and returns None for other text.

    `order` counts only if the cell does not show its own, and `near_year` gives a two-digit year its century.
    """
    if date := read_date(cell):
        return date
    text, clock = _split_clock(cell)
    if not (fields := _fields(text, order)):
        return None
    year, month, day = map(int, fields)
    if len(fields[0]) == 2:
        year += 100 * round((near_year - year) / 100)
    try:
        return datetime.combine(datetime(year, month, day), _time_of_day(clock) if clock else time())
    except ValueError:
        return None


def is_date(cell: str) -> bool:
    """Returns whether a cell can be read as a date, with the day or the month first."""
    return any(read_in_order(cell, order) for order in _USUAL_ORDERS)


def is_time_of_day(cell: str) -> bool:
    """Returns whether a cell holds a time of day without a date."""
    return bool(_CLOCK.fullmatch(cell))


def days_since(origin: datetime, date: datetime) -> float:
    """Returns the days from `origin` to `date`. If only one has a time zone, `date` is taken to be in the origin's."""
    if (date.tzinfo is None) != (origin.tzinfo is None):
        date = date.replace(tzinfo=origin.tzinfo)
    return (date - origin) / _DAY


def _split_clock(cell: str) -> tuple[str, re.Match[str] | None]:
    text = " ".join(cell.split())
    clock = _CLOCK.search(text)
    return text[: clock.start()] if clock else text, clock


def _time_of_day(clock: re.Match[str]) -> time:
    hour, zone = int(clock["hour"]), clock["zone"] or ""
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return time.fromisoformat(f"{hour:02}{clock['rest']}{'Z' if zone.isalpha() else zone}")


def _fields(text: str, order: DateOrder) -> tuple[str, str, str] | None:
    """Returns a date's year, month and day, in digits."""
    if numeric := _NUMERIC.fullmatch(text):
        fields = dict(zip(DateOrder.YEAR_FIRST if len(numeric[1]) == 4 else order, numeric.group(1, 3, 4), strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    else:
        unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
        match re.findall(r"[0-9]+|[^-0-9 ,./年月日]+", _FILLER.sub(" ", unaccented)):
            case [year, month, day] if len(year) == 4 and (month.isalpha() or "年" in text):
                pass
            case [day, month, year] if month.isalpha():
                pass
            case [month, day, year] if month.isalpha():
                pass
            case [month, year] if len(year) == 4 and (month.isalpha() or "/" in text):
                day = "1"
            case [year, month] if len(year) == 4 and (month.isalpha() or text == f"{year}-{month:0>2}"):
                day = "1"
            case _:
                return None
        month = _month_number(month) if month.isalpha() else month
    return (year, month, day) if re.fullmatch(r"(\d\d){1,2} \d\d? \d\d?", f"{year} {month} {day}") else None


def _month_number(name: str) -> str:
    found = [str(number) for number, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return found[0] if len(found) == 1 and len(name) >= 3 else ""


def orders_shown(cells: Iterable[str]) -> dict[DateOrder, str]:
    """Returns each order of day and month that some cell can only be read in, with the first such cell."""
    shown: dict[DateOrder, str] = {}
    for cell in filter(_leaves_order_open, cells):
        for order, other in (_USUAL_ORDERS, _USUAL_ORDERS[::-1]):
            if order not in shown and not read_in_order(cell, other) and read_in_order(cell, order):
                shown[order] = cell
    return shown


def date_order(
    cells: Sequence[str], heading: str, origin: datetime, shown_elsewhere: Callable[[], set[DateOrder]]
) -> DateOrder:
    """Returns the order of day and month that a column's heading states, or that its cells show, or else that the rest
    of its file shows.
    """
    if not (open_cells := list(filter(_leaves_order_open, cells))):
        return DateOrder.DAY_FIRST
    _check_not_half_converted(cells, open_cells)
    for order, pattern in _ORDER_IN_HEADING.items():
        if re.search(pattern, heading, re.IGNORECASE):
            return order
    shown = orders_shown(open_cells)
    if len(shown) > 1:
        (_, earlier), (_, later) = shown.items()
        raise CellError(later, f"has day and month the other way round than `{earlier}`", "write them in one order")
    order = next(iter(shown)) if shown else _assumed_order(open_cells, origin, shown_elsewhere())
    _check_year_is_last(open_cells, order, origin)
    return order


def _leaves_order_open(cell: str) -> bool:
    numeric = _NUMERIC.match(cell)
    return numeric is not None and len(numeric[1]) <= 2


def _assumed_order(cells: Sequence[str], origin: datetime, elsewhere: set[DateOrder]) -> DateOrder:
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Wherever dates are written with points, the day comes first.
    for cell in (cell for cell in cells if not re.match(r"\d+\.", cell)):
        one, other = (read_in_order(cell, order, origin.year) for order in _USUAL_ORDERS)
        if one and other and one != other:
            raise CellError(cell, f"could be {_in_words(one)} or {_in_words(other)}", _ORDER_HINT)
    return DateOrder.DAY_FIRST


def _check_year_is_last(cells: Sequence[str], order: DateOrder, origin: datetime) -> None:
    """Refuses dates such as `20/03/15` if they come nearer to the origin when read with the year first."""
    readings = []
    for cell in cells:
        last, first = (read_in_order(cell, x, origin.year) for x in (order, DateOrder.YEAR_FIRST))
        if not (last and first):
            return
        readings.append((cell, last, first))
    if max(abs(days_since(origin, x)) for *_, x in readings) < max(abs(days_since(origin, x)) for _, x, _ in readings):
        cell, last, first = next(reading for reading in readings if reading[1] != reading[2])
        hint = "write the years with four digits, or add `(yy/mm/dd)` or the like to the column's name in the file"
        raise CellError(cell, f"could be {_in_words(last)} or {_in_words(first)}", hint)


def _check_not_half_converted(cells: Sequence[str], open_cells: Sequence[str]) -> None:
    """Refuses a column in which a spreadsheet may have swapped day and month.

    A spreadsheet that expects the other order converts the dates that it can read, and leaves the rest as text.
    """
    converted = {cell: date for cell in cells if (date := read_date(cell))}
    if not converted or any(date.day > 12 for date in converted.values()):
        return
    if any(
        read_in_order(cell, DateOrder.DAY_FIRST) and read_in_order(cell, DateOrder.MONTH_FIRST) for cell in open_cells
    ):
        return
    for cell in (cell for cell, date in converted.items() if date.day != date.month):
        hint = "a spreadsheet converted only some dates of this column; check them, and write all in one form"
        raise CellError(cell, f"stands beside `{open_cells[0]}`, so its day and month may be swapped", hint)


def _in_words(date: datetime) -> str:
    return f"{date.day} {_MONTHS[date.month - 1].split()[0].title()} {date.year}"


def as_days_if_coded(numbers: NDArray[np.float64], heading: str, origin: datetime) -> NDArray[np.float64]:
    """Converts a spreadsheet's serial dates, or dates such as `20200331`, to days since the origin, and returns any
    other numbers unchanged.

    A column is converted only if it is called a date or a day, and starts far from 0 and close to the origin.
    """
    given = numbers[~np.isnan(numbers)]
    if not _DATE_IN_HEADING.search(heading) or not given.size or given.min() < 10_000:
        return numbers
    serial_zero = days_since(origin, _SERIAL_ZERO)
    days = numbers + serial_zero
    if given.min() > 1e7:
        dates = {x: read_date(re.sub(r"^(\d{4})(\d\d)(\d\d)\.0$", r"\1-\2-\3", repr(x))) for x in set(given.tolist())}
        known = {x: days_since(origin, date) for x, date in dates.items() if date}
        if len(known) < len(dates):
            return numbers
        days = np.array([known.get(x, np.nan) for x in numbers.tolist()])
    # A year's slack before the origin is too little for serial numbers counted from 1904 to pass unnoticed.
    return days if -366 <= np.nanmin(days) <= 3660 else numbers
