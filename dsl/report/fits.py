"""This module formats the parts of a fit's text summary."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dsl.diagnostics import count
from dsl.estimation.profiles import Limit, Profile
from dsl.ir.indices import Reals
from dsl.report.arrays import Details
from dsl.report.text import MOST_IN_A_LINE, number, table

_STRONG = 0.9
_MOST_PAIRS = 10
_OPEN_ENDS = {
    Limit.BOUND: "its bound {}",
    Limit.FLAT: "{} (as far as was tried)",
    Limit.FAILED: "{} (beyond which the fit failed)",
}


def fit_line(name: str, objective: float, rows: int, skipped: int, held_out: int, aic: float | None) -> str:
    """Returns the line that gives a fit's objective, its number of rows and its AIC."""
    unused = ", ".join(f"{n:,} {why}" for n, why in ((skipped, "skipped"), (held_out, "held out")) if n)
    line = f"{name} {number(objective, 7)} over {count(rows, 'row')}" + (f" ({unused})" if unused else "")
    return line if aic is None else f"{line}, AIC {aic:.2f}"


def error_details(
    std_errors: Mapping[str, float | None],
    intervals: Mapping[str, tuple[float, float] | None],
    profiles: Mapping[str, Profile],
) -> Details:
    """Returns the standard errors and the 95% confidence intervals, as details to show beside the estimates."""

    def interval(key: str) -> str:
        return _interval(*ends) if (ends := intervals[key]) else "-"

    return {
        "std error": lambda key: number(std_errors[key], 3) if key in std_errors else "",
        "95% interval": lambda key: interval(key) if key in intervals else "",
        "95% by profile": lambda key: profile_interval(profiles[key]) if key in profiles else "",
    }


def _digits(low: float, high: float) -> int:
    """Returns how many significant digits the ends of an interval need to show its width to two digits."""
    ratio = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 1
    return min(max(4, 2 + math.ceil(math.log10(ratio))), 15)


def _interval(low: float, high: float) -> str:
    return " to ".join(number(end, _digits(low, high)) for end in (low, high))


def profile_interval(profile: Profile) -> str:
    """Returns a profile likelihood's confidence interval as text, with "open" for an end that was not found."""
    if profile.lower.is_open and profile.upper.is_open:
        return "both ends open"
    digits = _digits(profile.lower.value, profile.upper.value)
    return " to ".join("open" if end.is_open else number(end.value, digits) for end in (profile.lower, profile.upper))


def profile_table(profiles: Mapping[str, Profile]) -> str:
    """Returns the table of estimates and profile intervals, with notes on their open ends."""
    rows = table(["estimate", "95% by profile"], profiles, lambda _, x: [number(x.estimate), profile_interval(x)])
    return "\n\n".join(filter(None, [rows, open_ends(profiles)]))


def open_ends(profiles: Mapping[str, Profile]) -> str:
    """Returns a sentence for each unknown whose profile interval has an open end."""
    sentences = []
    for name, profile in profiles.items():
        reaches = [
            f"{direction} to {_OPEN_ENDS[end.limit].format(number(end.value, 4))}"
            for direction, end in (("down", profile.lower), ("up", profile.upper))
            if end.is_open
        ]
        if reaches:
            sentences.append(f"  open: the data allow {name} to go {', and '.join(reaches)}")
    return "\n".join(sentences)


def correlations(names: Sequence[str], matrix: Reals) -> str:
    """Returns the lower triangle of a correlation matrix as a table, or for many unknowns the strongest pairs. The text
    is empty if there is nothing to show.
    """
    places = {name: i for i, name in enumerate(names) if matrix[i, i] == 1}
    if len(places) < 2:
        return ""
    if len(places) <= MOST_IN_A_LINE + 1:
        columns = list(places)[:-1]

        def cells(_: str, row: int) -> Iterable[str]:
            return (f"{matrix[row, places[name]]:z.3f}" if places[name] < row else "" for name in columns)

        return table(columns, dict(itertools.islice(places.items(), 1, None)), cells, "correlation")
    strong = sorted(zip(*np.nonzero(np.triu(abs(matrix) > _STRONG, 1)), strict=True), key=lambda at: -abs(matrix[at]))
    if not strong:
        return f"  no correlation is beyond ±{_STRONG}"
    pairs = {f"{names[i]}, {names[j]}": matrix[i, j] for i, j in strong[:_MOST_PAIRS]}
    return table(["correlation"], pairs, lambda _, value: [f"{value:.3f}"], "strongest pairs")


def caption(values: Mapping[str, float], std_errors: Mapping[str, float | None]) -> str:
    """Returns the estimates and their standard errors in one line, or an empty string if there are too many."""
    parts = (f"{name} = {_with_error(values[name], error)}" for name, error in std_errors.items())
    return ",   ".join(part.replace(" ", "\u00a0") for part in parts) if len(std_errors) <= MOST_IN_A_LINE else ""


def _with_error(value: float, error: float | None) -> str:
    if not error:
        return number(value, 4)
    return f"{number(value, _digits(value - error / 2, value + error / 2))} ± {number(error, 2)}"
