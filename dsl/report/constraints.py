"""This module formats a solution's constraints, with their bounds and duals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsl.report import arrays
from dsl.report.solutions import Ranges, range_text
from dsl.report.text import aligned, number, table

_MOST_TABLES = 10


@dataclass(frozen=True)
class ConstraintTables:
    """ConstraintTables shows the value, the bounds and the activity of each constraint, with any duals and ranges."""

    rows: Mapping[str, tuple[float, float, float, bool]]
    duals: Mapping[str, float]
    bound_ranges: Ranges

    def flat(self) -> list[str]:
        """Returns at most one table, for names whose brackets need not hold indices, as in an MPS file."""
        return self._listed(list(self.rows))

    def by_indices(self) -> list[str]:
        """Returns a table of the single constraints, and one for each indexed constraint that is short.

        The others are counted, and their duals are shown as arrays.
        """
        singles: list[str] = []
        indexed: dict[str, list[str]] = {}
        for key in self.rows:
            name, bracket, _ = key.partition("[")
            (indexed.setdefault(name, []) if bracket else singles).append(key)
        short = [name for name, keys in indexed.items() if len(keys) <= arrays.MOST_ROWS][:_MOST_TABLES]
        tables = [*self._listed(singles), *(self._whole(name, indexed.pop(name)) for name in short)]
        if indexed:
            tables.append(table(["constraints", "active"], indexed, lambda _, keys: self._counts(keys)))
        return tables + arrays.tables(self._dual_arrays(indexed) if self.duals else (), digits=6)

    @property
    def _header(self) -> list[str]:
        extras = ["dual"] * bool(self.duals) + ["range of its bound"] * bool(self.bound_ranges)
        return ["constraint", "bound", "active", *extras]

    def _cells(self, key: str) -> list[str]:
        value, lower, upper, active = self.rows[key]
        extras = [number(self.duals.get(key))] * bool(self.duals) + [self._range(key)] * bool(self.bound_ranges)
        return [number(value, 7), _bounds(lower, upper), "yes" if active else "", *extras]

    def _range(self, key: str) -> str:
        return range_text(self.bound_ranges.get(key))

    def _counts(self, keys: Sequence[str]) -> list[str]:
        return [f"{len(keys):,}", f"{sum(self.rows[key][3] for key in keys):,}"]

    def _listed(self, keys: Sequence[str]) -> list[str]:
        return [table(self._header, dict.fromkeys(keys), lambda key, _: self._cells(key))] if keys else []

    def _whole(self, name: str, keys: Sequence[str]) -> str:
        indices = arrays.Indices.of_keys(keys)
        header = [name, *[""] * (len(indices.sets) - 1), *self._header]
        rows = ([*indices.members(place), *self._cells(key)] for place, key in enumerate(keys))
        return aligned([header, *rows], len(indices.sets))

    def _dual_arrays(self, indexed: Mapping[str, Sequence[str]]) -> Iterator[arrays.IndexedValues]:
        for name, keys in indexed.items():
            duals, details = np.array([self.duals[key] for key in keys]), {"range of its bound": self._range}
            yield arrays.IndexedValues(name, f"dual of {name}", arrays.Indices.of_keys(keys), duals, details)


def _bounds(lower: float, upper: float) -> str:
    if lower == upper:
        return f"== {number(lower)}"
    if lower == float("-inf"):
        return f"<= {number(upper)}"
    return f">= {number(lower)}" if upper == float("inf") else range_text((lower, upper))
