"""This module draws the panels of runs, ensembles and solutions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dsl.formats.files import PathLike
from dsl.ir.grids import Pieces
from dsl.ir.indices import Integers, Reals
from dsl.ir.sets import IndexSet
from dsl.ir.settings import split_key
from dsl.ir.system import Symbol
from dsl.report.plotting.date_axes import label_time
from dsl.report.plotting.figures import LIMIT_COLOUR, MODEL_COLOUR, Panel, Strip, escape_dollars, panel_figure
from dsl.report.values import Block, ConstraintSeries

_MOST_IN_LEGEND = 10
_MOST_BARS = 20
_MOST_TICKS = 12
_MOST_LINES = 60
_SHARED_AXIS_RATIO = 25  # a curve that is smaller than this beside the largest gets a panel of its own


def series_panels(time_label: str, t: Reals, groups: Mapping[str, Mapping[str, Reals]]) -> list[Panel]:
    """Returns the panels that plot outputs against time. `groups` holds the elements of each named output."""

    def draw(axes: Axes, values: Reals) -> Line2D:
        return axes.plot(t, values, marker="o" if len(t) == 1 else "")[0]

    return [partial(_draw_lines, time_label, t, heading, series, draw) for heading, series in _grouped_by_size(groups)]


def control_panels(time_label: str, controls: Mapping[str, Block]) -> list[Panel]:
    """Returns a panel for each control, with a line for each of its elements."""
    groups: dict[tuple[str, Pieces], dict[str, Reals]] = {}
    for key, control in controls.items():
        assert control.pieces is not None
        groups.setdefault((split_key(key)[0], control.pieces), {})[key] = control.values
    return [
        partial(_draw_lines, time_label, np.array(pieces.edges), name, series, partial(draw_control, pieces=pieces))
        for (name, pieces), series in groups.items()
    ]


def _draw_lines(
    time_label: str,
    t: Reals,
    heading: str,
    series: Mapping[str, Reals],
    draw: Callable[[Axes, Reals], Line2D],
    axes: Axes,
) -> None:
    label_time(axes.xaxis, time_label, t)
    if len(series) <= _MOST_IN_LEGEND:
        axes.legend([draw(axes, values) for values in series.values()], map(escape_dollars, series), frameon=False)
        return
    names, colour_scale = list(series), ScalarMappable(Normalize(0, len(series) - 1), colormaps["viridis"])
    for place in _evenly_spaced(len(names)):
        draw(axes, series[names[place]]).set(color=colour_scale.to_rgba(place), linewidth=1)
    axes.set_ylabel(escape_dollars(heading))
    bar = axes.figure.colorbar(colour_scale, ax=axes)
    bar.set_ticks([0, len(names) - 1], labels=[escape_dollars(names[0]), escape_dollars(names[-1])])


def _evenly_spaced(lines: int) -> Integers:
    return np.unique(np.linspace(0, lines - 1, _MOST_LINES).round().astype(np.int64))


def constraint_panels(time_label: str, constraints: Sequence[ConstraintSeries]) -> list[Panel]:
    """Returns a panel for each path constraint, with its values and its bounds against time."""

    def draw(series: ConstraintSeries, axes: Axes) -> None:
        shown = _evenly_spaced(series.values.shape[1])
        axes.plot(series.t, series.values[:, shown], color=MODEL_COLOUR)
        bounds = np.hstack([series.lower[:, shown], series.upper[:, shown]])
        bounds[np.isinf(bounds)] = np.nan
        lines = axes.plot(series.t, bounds, "--", color=LIMIT_COLOUR, linewidth=1)
        axes.legend(lines[:1], ["bound"], frameon=False)
        axes.set_ylabel(escape_dollars(f"constraint {series.name}"))
        label_time(axes.xaxis, time_label, series.t)

    return [partial(draw, series) for series in constraints]


def draw_control(axes: Axes, values: Reals, pieces: Pieces) -> Line2D:
    """Draws a piecewise constant or piecewise linear control, and returns its line."""
    if pieces.is_linear:
        return axes.plot(pieces.edges, values)[0]
    return axes.plot(pieces.edges, np.append(values, values[-1]), drawstyle="steps-post")[0]


def _grouped_by_size(groups: Mapping[str, Mapping[str, Reals]]) -> list[tuple[str, Mapping[str, Reals]]]:
    """Gives each array a panel, and lets scalars of similar magnitude share one."""
    scalars = {name: x for group in groups.values() if len(group) == 1 for name, x in group.items()}
    sizes = {name: float(abs(x[np.isfinite(x)]).max(initial=0)) for name, x in scalars.items()}
    panels: list[tuple[str, Mapping[str, Reals]]] = []
    while sizes:
        least = max(sizes.values()) / _SHARED_AXIS_RATIO
        together = [name for name, size in sizes.items() if size >= least or not size][:_MOST_IN_LEGEND]
        panels.append(("", {name: scalars[name] for name in together}))
        sizes = {name: size for name, size in sizes.items() if name not in together}
    return panels + [(name, group) for name, group in groups.items() if len(group) > 1]


def sweep_figure(
    title: str,
    time_label: str,
    t: Reals,
    bands: Mapping[str, Reals],
    total: int,
    strips: Sequence[Strip],
    path: PathLike | None,
) -> Figure:
    """Returns a figure with the median and two quantile bands of each output of an ensemble.

    `bands` holds the quantiles 5%, 25%, 50%, 75% and 95% of the first outputs, of which there are `total` in all.
    """
    figure, grid = panel_figure(title, total, path, strips)
    for axes, (name, (lowest, low, median, high, highest)) in zip(grid, bands.items(), strict=True):
        axes.plot(t, median, color=MODEL_COLOUR, label="median")
        axes.fill_between(t, low, high, color=MODEL_COLOUR, alpha=0.35, linewidth=0, label="middle 50%")
        axes.fill_between(t, lowest, highest, color=MODEL_COLOUR, alpha=0.15, linewidth=0, label="middle 90%")
        axes.set_ylabel(escape_dollars(name))
        label_time(axes.xaxis, time_label, t)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def value_panels(scalars: Mapping[str, float], arrays: Sequence[tuple[Symbol, Reals]]) -> list[Panel]:
    """Returns a bar chart of the scalar unknowns, and a panel for each array."""
    first: list[Panel] = [partial(_draw_scalars, scalars)] if scalars else []
    return first + [partial(_draw_array, symbol, values) for symbol, values in arrays]


def _draw_scalars(scalars: Mapping[str, float], axes: Axes) -> None:
    if len(scalars) <= _MOST_BARS:
        _draw_bars(list(scalars), list(scalars.values()), axes)
    else:
        axes.plot(list(scalars.values()), "o", markersize=3)  # they have no order that a line could follow
        axes.set_xlabel("position")


def _draw_array(symbol: Symbol, values: Reals, axes: Axes) -> None:
    name = escape_dollars(symbol.name)
    if values.size <= _MOST_BARS:
        _draw_bars(symbol.keys, values.tolist(), axes)
    elif len(symbol.axes) == 2:
        image = axes.imshow(values.reshape(symbol.array.shape), aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, label=name)
        axes.grid(False)
        for axis, members in zip((axes.yaxis, axes.xaxis), symbol.axes, strict=True):
            _label_members(axis, members)
    else:
        axes.plot(values)
        axes.set(xlabel="position", ylabel=name)
        if len(symbol.axes) == 1:
            _label_members(axes.xaxis, symbol.axes[0])


def _draw_bars(labels: Sequence[str], values: Sequence[float], axes: Axes) -> None:
    axes.bar_label(axes.barh(list(map(escape_dollars, labels)), values), fmt="%.4g", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.2)


def _label_members(axis: Axis, members: IndexSet) -> None:
    """Marks an axis that runs over the positions in a set with some of its members."""
    places = range(0, len(members), math.ceil(len(members) / _MOST_TICKS))
    labels = [escape_dollars(str(members.members[place])) for place in places]
    is_upright = isinstance(axis, XAxis) and max(map(len, labels)) > 2
    axis.set_ticks(places, labels, rotation=90 * is_upright, fontsize="small")
    axis.set_label_text(escape_dollars(members.name))
