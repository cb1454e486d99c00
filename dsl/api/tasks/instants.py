"""This module turns the dates that a user gives from outside a model into its instants."""

from collections.abc import Callable
from datetime import date, datetime, time
from functools import partial

import numpy as np

from dsl.ir.settings import DateReader, bad_setting


def dates_from(origin: str | Callable[[], str]) -> DateReader:
    """Returns a reader of dates that counts from the date of t = 0, which is empty if the model has none.

    A function that finds the origin is called only if a date is met.
    """
    return partial(_with_instants, origin)


def _with_instants(origin: str | Callable[[], str], value: object, what: str) -> object:
    try:
        items = np.asarray(value)
        items = items.astype("datetime64[us]").astype(object) if items.dtype.kind == "M" else np.array(value, object)
    except (TypeError, ValueError):
        return None
    dates = {place: found for place, item in np.ndenumerate(items) if (found := _date_of(item))}
    if not dates:
        return None
    from dsl.formats.tables import days_since, read_iso

    if (start := read_iso(origin() if callable(origin) else origin)) is None:
        hint = 'give the date of t = 0 in the model, as in `time 0..100 from "2020-03-01"`'
        raise bad_setting(f"{what} is a date, and this model's `time` has no `from`", hint)
    for place, found in dates.items():
        items[place] = days_since(start, found)
    return items.tolist()


def _date_of(item: object) -> datetime | None:
    if isinstance(item, np.datetime64):
        item = item.astype("datetime64[us]").item()
    if isinstance(item, str):
        from dsl.formats.tables import read_iso

        return read_iso(item.strip())
    if isinstance(item, datetime):
        return item
    return datetime.combine(item, time()) if isinstance(item, date) else None
