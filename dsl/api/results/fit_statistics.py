"""This module holds what a fit adds to a `Result`: standard errors, confidence intervals, AIC and profiles."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from dsl.api.results.outputs import json_numbers, split_by_key
from dsl.diagnostics import Code, error, listing, suggestion
from dsl.estimation.estimates import Estimates
from dsl.estimation.profiles import Profile
from dsl.formats.files import PathLike
from dsl.ir.indices import Layout, Reals
from dsl.ir.settings import bad_setting
from dsl.ir.system import Symbol
from dsl.report import fits, solutions
from dsl.report.text import number
from dsl.report.values import FittedSeries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitSource(Protocol):
    """A FitSource computes the parts of a fit's result that need the model to be run again."""

    @property
    def profilable(self) -> Collection[str]:
        """Returns the names of the unknowns that can be profiled."""

    def profile(self, name: str) -> Profile:
        """Computes the likelihood profile of one unknown."""

    def series(self) -> Sequence[FittedSeries]:
        """Returns the data, the fitted curve and its confidence band for each `observe` line."""


@dataclass(frozen=True)
class FitStatistics:
    """FitStatistics presents a fit's `Estimates` under the model's keys, and caches the profiles computed so far."""

    objective_name: str
    estimates: Estimates
    unknowns: Sequence[Symbol]
    rows: int
    skipped_rows: int
    source: FitSource
    no_profiles: str = ""
    """The reason to give if no unknown can be profiled."""
    profiles: dict[str, Profile] = field(default_factory=dict)
    """The profiles that were computed so far."""
    held_out_rows: int = 0

    def _by_key(self, numbers: Reals) -> dict[str, Reals]:
        parts = Layout(tuple(symbol.array for symbol in self.unknowns)).split(numbers)
        return {key: x for symbol in self.unknowns for key, x in split_by_key(symbol, parts[symbol.array]).items()}

    @property
    def error_arrays(self) -> dict[str, Reals]:
        """Returns the standard errors in the shapes of their unknowns, with NaN where there is none."""
        return self._by_key(self.estimates.std_errors)

    @cached_property
    def std_errors(self) -> dict[str, Any]:
        """Returns the standard errors as plain numbers, or as nested lists for a field or a control."""
        return {key: json_numbers(x) for key, x in self.error_arrays.items()}

    @cached_property
    def intervals(self) -> dict[str, Any]:
        """Returns the two ends of each 95% confidence interval, or `None`. A field or a control has nested lists for
        each end.
        """
        ends = self._by_key(self.estimates.intervals.T)
        return {key: None if np.isnan(x).all() else tuple(x.tolist()) for key, x in ends.items()}

    @cached_property
    def _scalar_correlations(self) -> tuple[list[str], Reals]:
        """Returns the names and the correlation matrix of the scalar unknowns. Fields and controls would add
        too many.
        """
        places = self._by_key(np.arange(len(self.estimates.names), dtype=float))
        kept = {key: int(place) for key, place in places.items() if not place.ndim}
        rows = np.array(list(kept.values()), int)
        parts = {
            name: getattr(self.estimates, name)[rows] for name in ("x", "logscale", "covariance_root", "has_error")
        }
        return list(kept), replace(self.estimates, names=list(kept), **parts).correlations

    @cached_property
    def correlations(self) -> dict[str, dict[str, float | None]]:
        """Returns the correlation of each pair of scalar unknowns, as nested dicts."""
        names, matrix = self._scalar_correlations
        return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, json_numbers(matrix), strict=True)}

    @property
    def aic(self) -> float | None:
        """Returns Akaike's information criterion, or `None` if it is not finite."""
        return self.estimates.aic if math.isfinite(self.estimates.aic) else None

    def profile(self, keys: Sequence[str]) -> dict[str, Profile]:
        """Returns the profiles of the unknowns that `keys` name, as elements or whole arrays, or else of all."""
        if not self.source.profilable:
            raise error(Code.WRONG_TASK, f"this fit has no profiles: {self.no_profiles}")
        names = [name for key in keys for name in self._elements(key)] or self.source.profilable
        for name in names:
            if name not in self.profiles:
                self.profiles[name] = self.source.profile(name)
        return {name: self.profiles[name] for name in names}

    def _elements(self, key: str) -> list[str]:
        if names := [name for name in self.source.profilable if key in (name, name.partition("[")[0])]:
            return names
        hint = suggestion(str(key), self.source.profilable) or f"choose {listing(self.source.profilable, 'or')}"
        raise bad_setting(f"`{key}` is not an unknown that can be profiled", hint)

    def summary(self, scalars: Mapping[str, float], arrays: Sequence[tuple[Symbol, Reals]]) -> list[str]:
        """Returns the paragraphs of text on the estimates, the open ends of profiles, and the correlations."""
        details = fits.error_details(self.std_errors, self.intervals, self.profiles)
        parts = (
            *solutions.values(scalars, arrays, details, "estimate", digits=6),
            fits.open_ends(self.profiles),
            fits.correlations(*self._scalar_correlations),
        )
        return [part for part in parts if part]

    def columns(self) -> dict[str, Mapping[str, Reals | float]]:
        """Returns the standard errors and interval ends by column heading and key. Open ends are left out."""
        estimates = self.estimates
        numbers = {
            "std_error": estimates.std_errors,
            "lower_95": estimates.intervals[:, 0],
            "upper_95": estimates.intervals[:, 1],
        }
        columns: dict[str, Mapping[str, Reals | float]] = {heading: self._by_key(x) for heading, x in numbers.items()}
        if profiles := self.profiles.items():
            columns["profile_lower_95"] = {name: x.lower.value for name, x in profiles if not x.lower.is_open}
            columns["profile_upper_95"] = {name: x.upper.value for name, x in profiles if not x.upper.is_open}
        return columns

    def to_json(self) -> dict[str, Any]:
        """Returns the entries that a fit adds to the JSON of its result."""
        return {
            "std_errors": self.std_errors,
            "intervals": {name: ends and json_numbers(np.array(ends)) for name, ends in self.intervals.items()},
            "correlations": self.correlations,
            "aic": self.aic,
            "rows": self.rows,
            "skipped_rows": self.skipped_rows,
            "held_out_rows": self.held_out_rows,
            "profiles": {name: _profile_json(profile) for name, profile in self.profiles.items()},
        }


def _profile_json(profile: Profile) -> dict[str, Any]:
    ends = profile.lower, profile.upper
    return {
        "interval": [None if end.is_open else end.value for end in ends],
        "limited_by": [end.limit.value for end in ends],
        "threshold": profile.threshold,
        "values": json_numbers(profile.values),
        "objectives": json_numbers(profile.objectives),
    }


def better_fit_warning(name: str, profile: Profile) -> str:
    """Returns the warning for a profile that found a lower objective than the fit did."""
    best = profile.objectives.argmin()
    return (
        f"the profile of `{name}` found a better fit, with the objective {number(profile.objectives[best], 7)} at "
        f"{name} = {number(profile.values[best])}; this optimum is only local, so fit again from there"
    )


@dataclass(frozen=True, eq=False, repr=False)
class Profiles(Mapping[str, Profile]):
    """Profiles maps the name of each unknown to its likelihood profile.

    A profile's `lower` and `upper` are the ends of its 95% confidence interval. Each has a `value`, and `is_open` if
    the data do not bound the unknown on that side. `print` shows them as a table.
    """

    _profiles: dict[str, Profile]
    _title: str
    _objective_name: str

    def __getitem__(self, name: str) -> Profile:
        return self._profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    def __repr__(self) -> str:
        return fits.profile_table(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draws each profile, saves the figure to `path` if one is given, and returns it."""
        from dsl.report.plotting import figures, fit_plots

        return figures.save(fit_plots.profile_figure(self._title, self._objective_name, self, path), path)
