"""This module plots a fit: the data with the model's curve, the residuals, and the profile likelihoods."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.typing import ColorType

from dsl.estimation.bands import Band
from dsl.estimation.profiles import Profile
from dsl.formats.files import PathLike
from dsl.ir.indices import Integers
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
from dsl.report.values import FittedSeries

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
    rows, columns = grid_shape(len(lines))
    profile_rows, profile_columns = grid_shape(len(profiles))
    width = max(7, 4.6 * columns, 3.3 * profile_columns)
    heights = [4.2 * rows + 1.1, *[_PROFILE_HEIGHT * profile_rows + 0.3] * bool(profiles)]
    heading = "\n".join([_with_panel_count(title, len(lines)), *textwrap.wrap(caption, int(10 * width))])
    figure = blank_figure(heading, (width, sum(heights)), path)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    grid = parts[0].add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for place, line in enumerate(lines[:MOST_PANELS]):
        row, column = divmod(place, columns)
        above = parts[0].add_subplot(grid[2 * row, column])
        _draw_series(above, parts[0].add_subplot(grid[2 * row + 1, column], sharex=above), line)
    entries = {label: x for axes in parts[0].axes for x, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    parts[0].legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    if profiles:
        parts[1].suptitle(_with_panel_count("profiles", len(profiles)))
        _draw_profiles(parts[1], objective_name, profiles)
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


def _draw_series(above: Axes, below: Axes, line: FittedSeries) -> None:
    if 2 * len(line.groups) > len(line.observed):  # a column such as a sample's size, which tells no series apart
        line = line._replace(groups=())
    at_rows, size = line.predictions.at_rows, 5 if len(line.observed) < 60 else 3
    below.axhline(0, color=DATA_COLOUR if line.groups else MODEL_COLOUR, linewidth=1)
    bands = []
    for rows, data_colour, model_colour in _groups(line):
        band = line.predictions.curve or Band(at_rows.along[rows], at_rows.predicted[rows], at_rows.margins[rows])
        order = np.argsort(band.along)
        along, predicted, margins = band.along[order], band.predicted[order], band.margins[order]
        # A line is drawn only where the prediction is a function of the horizontal axis.
        is_function = not ((np.diff(along) == 0) & (np.diff(predicted) != 0)).any()
        is_curve = is_function and line.along_name != "row" and along[0] < along[-1]
        above.plot(at_rows.along[rows], line.observed[rows], "o", color=data_colour, markersize=size, label="data")
        above.plot(along, predicted, "-" if is_curve else "x", color=model_colour, markersize=size, label="fit")
        below.plot(at_rows.along[rows], line.predictions.residuals[rows], "o", color=data_colour, markersize=size - 1.5)
        if np.isfinite(margins).any():
            bands.append((along, predicted - margins, predicted + margins, is_curve, model_colour))
    bottom, top = above.get_ylim()
    for along, lower, upper, is_curve, colour in bands:
        if is_curve:
            above.fill_between(along, lower, upper, color=colour, alpha=0.2, linewidth=0, label="95% confidence")
        else:
            above.vlines(along, lower, upper, color=colour, alpha=0.3, label="95% confidence")
    # A band that explodes beyond the data must not squeeze them into a line.
    low, high = above.get_ylim()
    above.set_ylim(max(low, bottom - (top - bottom) / 2), min(high, top + (top - bottom) / 2))
    above.set_ylabel(escape_dollars(line.name))
    above.tick_params(labelbottom=False)
    if line.groups:
        names = map(escape_dollars, line.groups)
        above.legend(above.lines[::2], names, fontsize="small", ncols=1 + len(line.groups) // 8, framealpha=0.7)
    reach = 1.1 * max(map(abs, below.get_ylim()))
    below.set(xlabel=escape_dollars(line.along_name), ylabel=line.residual_name, ylim=(-reach, reach))
    for axes in (above, below):
        style_axes(axes, ticks=7)


def _groups(line: FittedSeries) -> list[tuple[Integers, ColorType, ColorType]]:
    """Returns the rows of each group, with the colours of their data and of their fit."""
    if not line.groups:
        return [(np.arange(len(line.observed)), DATA_COLOUR, MODEL_COLOUR)]
    palette = colormaps["tab10" if len(line.groups) <= 10 else "tab20"]
    colours = [palette(group % palette.N) for group in range(len(line.groups))]
    return [(np.flatnonzero(line.group_of == group), x, x) for group, x in enumerate(colours)]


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
