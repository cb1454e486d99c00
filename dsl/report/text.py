"""This module formats numbers and aligned tables, and the text summaries of runs, ensembles and models."""

import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from dsl.diagnostics import count
from dsl.ir.indices import Reals
from dsl.report.timeline import Timeline
from dsl.report.values import Block

Item = TypeVar("Item")

_MOST_ROWS = 30
MOST_IN_A_LINE = 6


def number(value: float | None, digits: int = 6) -> str:
    """Formats a number with `digits` significant digits, or as `-` if it is None or NaN."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e10 else f"{value + 0.0:.{digits}g}"


def moment(instant: float, timeline: Timeline | None, digits: int = 6) -> str:
    """Formats an instant as its date, or without a timeline as `t = 14`."""
    return timeline.text(instant) if timeline else f"t = {number(instant, digits)}"


def table(
    header: Sequence[str], values: Mapping[str, Item], cells: Callable[[str, Item], Iterable[str]], corner: str = ""
) -> str:
    """Returns a table with a row for each name, and cells aligned on the right. A long table shows only its
    two ends.
    """
    names = list(values)
    left_out = len(names) - _MOST_ROWS
    if left_out > 1:
        del names[_MOST_ROWS // 2 : -_MOST_ROWS // 2]
    rows = [[corner, *header], *([name, *cells(name, values[name])] for name in names)]
    return aligned(rows, 1, left_out if left_out > 1 else 0)


def aligned(rows: Sequence[Sequence[str]], labels: int, left_out: int = 0) -> str:
    """Aligns a header and rows: the first `labels` columns on the left, and the others on the right.

    A line in the middle says how many rows were left out there. Three blanks part the columns, so no cell keeps more
    than one together.
    """
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "   ".join([*map(str.ljust, row[:labels], widths), *map(str.rjust, row[labels:], widths[labels:])]).rstrip()
        for row in rows
    ]
    if left_out:
        lines.insert((len(rows) + 1) // 2, f"… {left_out:,} more, which `-o FILE.csv` writes too")
    return textwrap.indent("\n".join(lines), "  ")


def run_heading(title: str, status: str, method: str, steps: int, outputs: int) -> str:
    """Returns the first line of a run's summary, with its status, method and steps."""
    return f"{title}: {status}, {count(steps, 'step')} of {method}" + f", {count(outputs, 'output')}" * bool(outputs)


def run_tables(
    t: Reals,
    values: Mapping[str, Reals],
    fields: Mapping[str, Block],
    totals: Mapping[str, float],
    timeline: Timeline | None,
) -> Iterator[str]:
    """Yields the tables of a run's summary: the ends and extremes of its series and fields, and its totals."""

    def cells(_: str, series: Reals) -> Iterable[str]:
        peak = int(np.where(np.isnan(series), -np.inf, series).argmax())
        numbers = map(number, (series[0], series[-1], np.fmin.reduce(series), series[peak], t[peak]))
        return [*numbers, timeline.text(t[peak])] if timeline else numbers

    def field_cells(_: str, field: Block) -> Iterable[str]:
        return [*map(number, field.means[[0, -1]]), *extremes(field, t, timeline)]

    first, last = moment(t[0], timeline), moment(t[-1], timeline)
    if values:
        yield table([first, last, "lowest", "highest", "at t", *["on"] * bool(timeline)], values, cells)
    if fields:
        yield table(
            [f"mean, {first}", f"mean, {last}", "lowest", "highest", "highest at"], fields, field_cells, "field"
        )
    if totals:
        yield table(["whole run"], totals, lambda _, total: [number(total)])


def extremes(block: Block, t: Reals | None, timeline: Timeline | None) -> list[str]:
    """Returns the cells for a block's minimum, its maximum, and the time and place of that. `t` belongs to its first
    axis.
    """
    values = block.values
    peak = np.unravel_index(np.where(np.isnan(values), -np.inf, values).argmax(), values.shape)
    place = [] if t is None else [moment(t[peak[0]], timeline)]
    axes = block.grid.axes if block.grid else ()
    place += (f"{axis.name} = {number(axis.centres[at], 4)}" for axis, at in zip(axes, peak[::-1], strict=False))
    return [number(np.fmin.reduce(values, axis=None)), number(values[peak]), ", ".join(place)]


def sweep_summary(
    title: str,
    ok: np.ndarray,
    varied: Mapping[str, Reals],
    t: Reals,
    values: Mapping[str, Reals],
    timeline: Timeline | None,
) -> str:
    """Returns an ensemble's summary: what varied, and quantiles of each output's last and highest value."""
    ranges = (f"{name} {number(x.min(), 4)}..{number(x.max(), 4)}" for name, x in varied.items())
    shown = ", ".join(itertools.islice(ranges, MOST_IN_A_LINE))
    head = f"{title}: {count(len(ok), 'member')}, {int((~ok).sum()):,} failed; {shown}"
    if not ok.any():
        return head

    def cells(_: str, series: Reals) -> Iterable[str]:
        with np.errstate(invalid="ignore"):
            levels = np.quantile([series[ok, -1], series[ok].max(axis=1)], (0.05, 0.5, 0.95), axis=1)
        return [number(level, 5) for level in levels.T.flat]

    header = [f"{moment(t[-1], timeline)}: 5%", "median", "95%", "highest: 5%", "median", "95%"]
    return f"{head}\n\n" + table(header, values, cells)


def model_summary(title: str, facts: Mapping[str, object]) -> str:
    """Returns what `dslc check` prints for a valid model: a line for each fact that is not zero or empty."""
    shown = [[name, f"{value:,}" if isinstance(value, int) else str(value)] for name, value in facts.items() if value]
    return f"{title}: ok\n\n" + "\n".join(f"  {name:<14}{value}" for name, value in shown)


def from_markdown(section: str) -> str:
    """Converts Markdown for a terminal, where code is indented and not fenced."""
    parts = re.split(r"^```.*\n?", section, flags=re.MULTILINE)
    return "".join(textwrap.indent(part, "    ") if place % 2 else part for place, part in enumerate(parts)).rstrip()
