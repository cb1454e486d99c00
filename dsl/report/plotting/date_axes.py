"""This module marks an axis of time with dates. What is drawn keeps the model's own `t` as its coordinate."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, MaxNLocator
from numpy.typing import ArrayLike

from dsl.report.plotting.figures import escape_dollars
from dsl.report.timeline import Dates, Timeline

_DAYS = {"s": 1 / 86400, "m": 1 / 1440, "h": 1 / 24, "D": 1, "M": 30.44, "Y": 365.25}
_STEPS = [
    *((unit, count) for unit in "sm" for count in (1, 2, 5, 10, 15, 30)),
    *(("h", count) for count in (1, 2, 3, 6, 12)),
    *(("D", count) for count in (1, 2, 4, 7, 14)),
    *(("M", count) for count in (1, 2, 3, 6)),
    *(("Y", digit * 10**power) for power in range(4) for digit in (1, 2, 5)),
]
_ROUND = {"D": -3, "Y": -1970}  # NumPy counts from a Thursday in 1970; ticks count from a Monday, and from the year 0
_FORMATS = {  # the lines of a tick's text, of which the lower ones are given only where they change
    "Y": ("{0.year}",),
    "M": ("{0:%b}", "{0.year}"),
    "D": ("{0.day} {0:%b}", "{0.year}"),
    "m": ("{0:%H:%M}", "{0.day} {0:%b}", "{0.year}"),
    "s": ("{0:%H:%M:%S}", "{0.day} {0:%b}", "{0.year}"),
}
_SHORTEST_SPAN = 5 * _DAYS["s"]


def label_time(axis: Axis, label: str, t: ArrayLike) -> None:
    """Names an axis that covers the instants `t`, and marks it with dates if the label gives their origin."""
    timeline = Timeline.of(label, t)
    if timeline is None or 0 < np.ptp(np.asarray(t, float) if np.size(t) else 0) < _SHORTEST_SPAN:
        axis.set_label_text(escape_dollars(label))
        return
    timeline = replace(timeline, unit="s")
    axis.set_major_locator(_DateLocator(timeline))
    axis.set_major_formatter(_DateFormatter(timeline))
    axis.set_label_text("date")


class _DateLocator(Locator):
    """A _DateLocator puts as many ticks as there is room for on round dates."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Widens a single instant by a day on each side."""
        return (v0 - 1, v1 + 1) if v0 == v1 else MaxNLocator().nonsingular(v0, v1)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        """Returns the instants of the round dates between two instants."""
        assert self.axis is not None
        most = np.clip(0.8 * self.axis.get_tick_space(), 4, 9)
        unit, count = next((x for x in _STEPS if vmax - vmin <= most * _DAYS[x[0]] * x[1]), _STEPS[-1])
        first, last = self._timeline.dates([vmin, vmax]).astype(f"datetime64[{unit}]").astype(np.int64)
        first += (_ROUND.get(unit, 0) - first) % count
        dates = np.arange(first, last + 1, count).astype(f"datetime64[{unit}]")
        ticks = self._timeline.instants(dates[_are_in_calendar(dates)].astype("datetime64[s]"))
        return list(ticks[ticks >= vmin])


class _DateFormatter(Formatter):
    """A _DateFormatter writes as much of each tick's date as tells it from its neighbours."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._timeline.text(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        """Returns the text of each tick, at the coarsest precision that is exact for all."""
        dates = self._timeline.dates(values)
        if not _are_in_calendar(dates).all():
            return list(map(self, values))
        forms = next(x for unit, x in _FORMATS.items() if (dates.astype(f"datetime64[{unit}]") == dates).all())
        ticks = [[form.format(date) for form in forms] for date in dates.tolist()]
        return [
            "\n".join(line for place, line in enumerate(lines) if not place or lines[place:] != previous[place:])
            for previous, lines in itertools.pairwise([[], *ticks])
        ]


def _are_in_calendar(dates: Dates) -> np.ndarray:
    return np.asarray((dates >= np.datetime64("0001")) & (dates < np.datetime64("10000")))
