"""This module plots a fit: the data with the model's curve, the residuals, and the profile likelihoods."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure

from dsl.estimation.profiles import Profile
from dsl.formats.files import PathLike
from dsl.report import fits
from dsl.report.plotting.figures import (
    DATA_COLOUR,
    LIMIT_COLOUR,
    MODEL_COLOUR,
    MOST_PANELS,
    blank_figure,
    escape_dollars,
    grid_shape,
    style_axes,
)
from dsl.report.plotting.fitted_series import Rows, draw_fit, draw_residuals, rows_by_group
from dsl.report.plotting.group_panels import GroupPanels
from dsl.report.values import FittedSeries

_MOST_OVERLAID = 6  # more groups than this would tangle in one panel
_PROFILE_HEIGHT = 2.6  # inches


def fit_figure(
    title: str,
    caption: str,
    lines: Sequence[FittedSeries],
    objective_name: str,
    profiles: Mapping[str, Profile],
    path: PathLike | None,
) -> Figure:
    """Returns a figure with the data, curve and residuals of each observed series, above any profiles."""
    shown = [_without_spurious_groups(line) for line in lines[:MOST_PANELS]]
    plain = [line for line in shown if len(line.groups) <= _MOST_OVERLAID]
    grouped = [GroupPanels.of(x, len(shown) - len(plain)) for x in shown if len(x.groups) > _MOST_OVERLAID]
    rows, columns = grid_shape(len(plain))
    profile_rows, profile_columns = grid_shape(len(profiles))
    sizes = [
        *[(4.6 * columns, 4.2 * rows + 1.1)] * bool(plain),
        *(panels.size for panels in grouped),
        *[(3.3 * profile_columns, _PROFILE_HEIGHT * profile_rows + 0.3)] * bool(profiles),
    ]
    widths, heights = zip(*sizes, strict=True)
    width = max(7, *widths)
    heading = "\n".join([_with_panel_count(title, len(lines)), *textwrap.wrap(caption, int(10 * width))])
    figure = blank_figure(heading, (width, sum(heights)), path)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    if plain:
        _draw_lines(parts[0], plain)
    for panels, part in zip(grouped, parts[bool(plain) :], strict=False):
        panels.draw(part)
    if profiles:
        parts[-1].suptitle(_with_panel_count("profiles", len(profiles)))
        _draw_profiles(parts[-1], objective_name, profiles)
    return figure


def profile_figure(title: str, objective_name: str, profiles: Mapping[str, Profile], path: PathLike | None) -> Figure:
    """Returns a figure with a panel for the profile of each unknown."""
    rows, columns = grid_shape(len(profiles))
    size = max(5.5, 3.6 * columns), _PROFILE_HEIGHT * rows + 0.9
    figure = blank_figure(_with_panel_count(title, len(profiles)), size, path)
    _draw_profiles(figure, objective_name, profiles)
    return figure


def _with_panel_count(title: str, panels: int) -> str:
    return title + (f" (the first {MOST_PANELS} of {panels:,})" if panels > MOST_PANELS else "")


def _without_spurious_groups(line: FittedSeries) -> FittedSeries:
    """Forgets groups of mostly single rows, which come from a column such as a sample's size and are no series."""
    return line._replace(groups=()) if 2 * len(line.groups) > len(line.observed) else line


def _draw_lines(area: SubFigure, lines: Sequence[FittedSeries]) -> None:
    """Draws a panel for each line, above one for its residuals."""
    rows, columns = grid_shape(len(lines))
    grid = area.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for place, line in enumerate(lines):
        row, column = divmod(place, columns)
        above = area.add_subplot(grid[2 * row, column])
        _draw_line(above, area.add_subplot(grid[2 * row + 1, column], sharex=above), line)
    entries = {label: x for axes in area.axes for x, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    area.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)


def _draw_line(above: Axes, below: Axes, line: FittedSeries) -> None:
    series, size = [Rows(np.arange(len(line.observed)))], 5 if len(line.observed) < 60 else 3
    if line.groups:
        series = [Rows(rows, *[colormaps["tab10"](group)] * 2) for group, rows in enumerate(rows_by_group(line))]
    for axes in (above, below):
        style_axes(axes, ticks=7)
    draw_fit(above, line, series, size)
    draw_residuals(below, line, series, size - 1.5)
    above.set_ylabel(escape_dollars(line.name))
    above.set_title(escape_dollars(line.selection), fontsize="medium")
    above.tick_params(labelbottom=False)
    if line.groups:
        points = [drawn for drawn in above.lines if drawn.get_label() == "data"]
        above.legend(points, map(escape_dollars, line.groups), fontsize="small", framealpha=0.7)


def _draw_profiles(figure: FigureBase, objective_name: str, profiles: Mapping[str, Profile]) -> None:
    rows, columns = grid_shape(len(profiles))
    for place, (name, profile) in enumerate(list(profiles.items())[:MOST_PANELS]):
        axes = figure.add_subplot(rows, columns, place + 1)
        style_axes(axes, ticks=4)
        axes.plot(profile.values, profile.objectives, ".-", color=MODEL_COLOUR)
        axes.plot(profile.estimate, profile.best, "o", color=DATA_COLOUR)
        axes.axhline(profile.threshold, color=LIMIT_COLOUR, linestyle="--", linewidth=1)
        axes.axvspan(profile.lower.value, profile.upper.value, color=MODEL_COLOUR, alpha=0.1, linewidth=0)
        lowest = profile.objectives.min()
        axes.set_ylim(lowest - 0.08 * (profile.threshold - lowest), lowest + 1.5 * (profile.threshold - lowest))
        axes.ticklabel_format(axis="y", useOffset=False)
        _set_x_scale(axes, profile)
        axes.set_xlabel(escape_dollars(name))
        axes.set_title(f"95%: {fits.profile_interval(profile)}", fontsize="medium")
        if place % columns == 0:
            axes.set_ylabel(objective_name)


def _set_x_scale(axes: Axes, profile: Profile) -> None:
    """Makes the axis logarithmic if the profile covers many decades, where a linear one would hide its minimum."""
    first, last, size = profile.values[0], profile.values[-1], abs(profile.estimate) or 1
    if first > 0 and last > (100 if profile.logscale else 1000) * first:
        axes.set_xscale("log")
    elif last - first > 1000 * size:
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(size)))
        ends = [math.copysign(10 ** math.floor(math.log10(abs(end))), end) for end in (first, last) if end]
        axes.set_xticks([tick for tick in sorted({*ends, 0}) if first <= tick <= last])
