"""This module draws rows of a fit's data with their predictions, confidence bands and residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from dsl.estimation.bands import Band
from dsl.ir.indices import Integers, Reals
from dsl.report.plotting.date_axes import label_time
from dsl.report.plotting.figures import DATA_COLOUR, MODEL_COLOUR
from dsl.report.values import FittedSeries

_MOST_VECTOR_POINTS = 5000  # more are pixels even in SVG and PDF, which would be slow to open
_SMALLEST_RING = 3.5  # points; a smaller one looks filled


class Rows(NamedTuple):
    """Rows are the places of some rows that form one series, with the colours of their data and of their fit."""

    places: Integers
    data_colour: ColorType = DATA_COLOUR
    model_colour: ColorType = MODEL_COLOUR


def rows_by_group(line: FittedSeries) -> list[Integers]:
    """Returns the places of each group's rows."""
    return np.split(np.argsort(line.group_of, kind="stable"), np.bincount(line.group_of).cumsum()[:-1])


def draw_fit(axes: Axes, line: FittedSeries, series: Sequence[Rows], size: float) -> None:
    """Draws the data of each series as points of some size, and its predictions with their confidence band."""
    at_rows, bands = line.predictions.at_rows, []
    for rows, data_colour, model_colour in series:
        band = line.predictions.curve or Band(at_rows.along[rows], at_rows.predicted[rows], at_rows.margins[rows])
        order = np.argsort(band.along)
        along, predicted, margins = band.along[order], band.predicted[order], band.margins[order]
        # A line is drawn only where the prediction is a function of the horizontal axis.
        is_function = not ((np.diff(along) == 0) & (np.diff(predicted) != 0)).any()
        is_curve = is_function and line.along_name != "row" and along[0] < along[-1]
        draw_points(axes, line, at_rows.along, line.observed, rows, color=data_colour, markersize=size)
        axes.plot(along, predicted, "-" if is_curve else "x", color=model_colour, markersize=size, label="fit")
        if np.isfinite(margins).any():
            bands.append((along, predicted - margins, predicted + margins, is_curve, model_colour))
    bottom, top = axes.get_ylim()
    for along, lower, upper, is_curve, colour in bands:
        if is_curve:
            axes.fill_between(along, lower, upper, color=colour, alpha=0.2, linewidth=0, label="95% confidence")
        else:
            axes.vlines(along, lower, upper, color=colour, alpha=0.3, label="95% confidence")
    # A band that explodes beyond the data must not squeeze them into a line.
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, bottom - (top - bottom) / 2), min(high, top + (top - bottom) / 2))


def draw_residuals(axes: Axes, line: FittedSeries, series: Sequence[Rows], size: float) -> None:
    """Draws the residuals of each series as points of some size, about a line at 0."""
    along, residuals = line.predictions.at_rows.along, line.predictions.residuals
    axes.axhline(0, color=DATA_COLOUR if len(series) > 1 else MODEL_COLOUR, linewidth=1)
    for rows, colour, _ in series:
        draw_points(axes, line, along, residuals, rows, color=colour, markersize=size)
    reach = 1.1 * max(map(abs, axes.get_ylim()))
    axes.set(ylabel=line.residual_name, ylim=(-reach, reach))
    label_time(axes.xaxis, line.along_name, along)


def draw_points(axes: Axes, line: FittedSeries, along: Reals, values: Reals, rows: Integers, **style: Any) -> None:
    """Draws a point for each of some rows, which is hollow if the row was held out of the fit."""
    style["rasterized"] = len(rows) > _MOST_VECTOR_POINTS
    is_hollow = np.zeros(len(rows), bool) if line.is_held_out is None else line.is_held_out[rows]
    if len(hollow := rows[is_hollow]):
        [rings] = axes.plot(along[hollow], values[hollow], "o", markerfacecolor="none", label="held out", **style)
        rings.set(markersize=max(rings.get_markersize(), _SMALLEST_RING), markeredgewidth=0.7)
    axes.plot(along[rows[~is_hollow]], values[rows[~is_hollow]], "o", label="data", **style)
