"""This module shows instants as dates, for a model whose `time` has a `from`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsl.ir.indices import Reals

Dates = NDArray[np.datetime64]

_SINCE = "days since "
_FIRST, _LAST = np.datetime64("0001-01-01", "ms"), np.datetime64("9999-12-31T23:59:59", "ms")
_DAY = np.timedelta64(86_400_000, "ms")
_MILLISECONDS = {"D": 86_400_000, "m": 60_000, "s": 1000, "ms": 1}


def time_label(origin: str) -> str:
    """Returns the units of time as the CF conventions write them, `days since 2020-03-01`, or `t` without a date."""
    return _SINCE + origin if origin else "t"


@dataclass(frozen=True)
class Timeline:
    """A Timeline turns instants into dates, on the clock of the origin's own time zone."""

    origin: np.datetime64
    unit: str = "D"
    """The precision of the dates, as NumPy names it: days, minutes, seconds or milliseconds."""

    @staticmethod
    def of(label: str, t: ArrayLike) -> Timeline | None:
        """Returns the timeline that a `time_label` names, with times of day if some of `t` are less than a day apart.

        There is none without an origin, or if `t` leaves the years 1 to 9999, which few programs could read.
        """
        if not label.startswith(_SINCE):
            return None
        from dsl.formats.tables.dates import read_date

        if (date := read_date(label.removeprefix(_SINCE))) is None:
            return None
        origin, t = np.datetime64(date.replace(tzinfo=None), "ms"), np.unique(np.asarray(t, float))
        t = t[~np.isnan(t)]
        if ((t < (_FIRST - origin) / _DAY) | (t > (_LAST - origin) / _DAY)).any():
            return None
        steps = np.round(np.diff(t) * _MILLISECONDS["D"])
        shortest = steps[steps > 0].min(initial=_MILLISECONDS["D"])
        return Timeline(origin, next(unit for unit, length in _MILLISECONDS.items() if length <= shortest))

    def dates(self, t: ArrayLike) -> Dates:
        """Returns the day, or the minute or second, in which each instant lies, and NaT for NaN."""
        elapsed = np.round(np.asarray(t, float) * _MILLISECONDS["D"]).astype("timedelta64[ms]")
        return np.asarray(self.origin + elapsed).astype(f"datetime64[{self.unit}]")

    def instants(self, dates: Dates) -> Reals:
        """Returns the instant of each date."""
        return np.asarray((dates - self.origin) / _DAY)

    def iso(self, t: Reals) -> list[str]:
        """Returns the dates in ISO 8601."""
        return list(np.datetime_as_string(self.dates(t)).tolist())

    def text(self, instant: float) -> str:
        """Returns one date for people to read, as `2020-03-01` or `2020-03-01 06:00`."""
        return str(self.dates(instant)).replace("T", " ")
