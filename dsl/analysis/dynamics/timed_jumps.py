"""This module records when an `at` line changes which elements of a state, for the checks of `observe` lines."""

from dataclasses import dataclass

import numpy as np

from dsl.diagnostics import Span
from dsl.formats.tables import Table
from dsl.ir.indices import Array, Integers, Reals


@dataclass(frozen=True)
class TimedJumps:
    """A TimedJumps describes one action of an `at` line, with an entry for each timetable `first + k·step` up to
    `last`.
    """

    state: Array
    elements: Integers
    first: Reals
    step: Reals
    last: Reals
    rows: tuple[Table, Integers] | None
    span: Span

    def first_after(self, start: float) -> float:
        """Returns the earliest first instant that is not before `start`, or infinity."""
        return float(self.first[self.first >= start].min(initial=np.inf))

    def coincidences(self, times: Reals, resolution: float) -> tuple[Integers, Integers]:
        """Finds the pairs of a time and a timetable that has an instant at that time."""
        order = np.argsort(times, kind="stable")
        low = np.searchsorted(times[order], self.first - resolution)
        counts = np.searchsorted(times[order], self.last + resolution, "right") - low
        counts = np.maximum(counts, 0)
        tables = np.repeat(np.arange(len(counts)), counts)
        chosen = order[np.arange(len(tables)) + (low + counts - np.cumsum(counts))[tables]]
        since, step = times[chosen] - self.first[tables], self.step[tables]
        is_due = np.mod(since + resolution, step) <= 2 * resolution
        return chosen[is_due], tables[is_due]


class KnownJumps(list[TimedJumps]):
    """A KnownJumps lists the jumps of all `at` lines whose instants are known before a run."""
