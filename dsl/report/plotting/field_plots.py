"""This module plots fields on grids, each in one strip across a figure."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from dsl.ir.grids import Grid
from dsl.ir.indices import Integers, Reals
from dsl.report.plotting.date_axes import label_time
from dsl.report.plotting.figures import Strip, escape_dollars, style_axes
from dsl.report.plotting.plots import draw_control
from dsl.report.text import moment, number
from dsl.report.timeline import Timeline
from dsl.report.values import Block

_SNAPSHOTS = 4
_LONGEST_TRUE_SHAPE = 4  # a map that is more oblong than this is stretched, or it would be a sliver


def strips(fields: Mapping[str, Block], time_label: str = "t", t: Reals | None = None) -> list[Strip]:
    """Returns a strip for each field, with its mean over time and some snapshots, or one picture if it is static.

    A control changes at its own instants, and any other field at `t`, if that is given.
    """
    return [
        partial(
            _draw_strip,
            key,
            field,
            field.grid,
            time_label,
            field.pieces.instants if field.pieces else t,
        )
        for key, field in fields.items()
        if field.grid and field.values.size
    ]


def _draw_strip(key: str, field: Block, grid: Grid, time_label: str, t: Reals | None, strip: SubFigure) -> None:
    name, values = escape_dollars(key), field.values
    label = name
    if len(grid.axes) == 3:
        depth = grid.axes[2]
        values = values[..., depth.cells // 2, :, :]
        label += f" at {depth.name} = {number(depth.centres[depth.cells // 2], 4)}"
    if t is None:
        _draw_static(label, values, grid, strip)
        return
    t, order = np.unique(t, return_index=True)
    values, shown = values[order], _snapshots(field, len(t))
    timeline = Timeline.of(time_label, t)
    times = [moment(instant, timeline, 4) for instant in t[shown]]
    mean_axes, *panels = strip.subplots(1, 3 if len(grid.axes) == 1 else 1 + len(shown))
    style_axes(mean_axes, ticks=4)
    mean_axes.set_ylabel(f"mean of {name}")
    label_time(mean_axes.xaxis, time_label, t)
    if field.pieces:
        draw_control(mean_axes, field.means, field.pieces)
    else:
        mean_axes.plot(t, field.means[order], marker="o" if len(t) == 1 else "")
    # A mean that is conserved would show its rounding errors as a wild curve.
    if np.allclose(limits := mean_axes.get_ylim(), middle := np.mean(limits), rtol=1e-6, atol=0):
        mean_axes.set_ylim(middle - abs(middle) / 10, middle + abs(middle) / 10)
    if len(grid.axes) == 1:
        _draw_profiles(name, values[shown], times, grid, panels[0])
        edges = np.array(field.pieces.edges) if field.pieces and not field.pieces.is_linear else _edges_around(t)
        _draw_space_time(name, values, edges, grid, time_label, panels[1])
        return
    colour_scale = _colour_scale(values[shown])
    for axes, place, time in zip(panels, shown, times, strict=True):
        _draw_map(values[place], grid, colour_scale, axes)
        axes.set_title(time, fontsize="medium")
    for axes in panels[1:]:
        axes.set(ylabel="", yticklabels=[])
    strip.colorbar(colour_scale, ax=panels, label=label, aspect=12, pad=0.02)


def _snapshots(field: Block, count: int) -> Integers:
    """Returns the instants to show, evenly spaced in time, or for a control in its cumulative effort, since it may act
    on only a few pieces.
    """
    effort = abs(np.nan_to_num(field.values)).reshape(count, -1).sum(axis=1).cumsum() if field.pieces else np.zeros(1)
    if count > _SNAPSHOTS and effort[-1] > 0:
        return np.unique(np.searchsorted(effort / effort[-1], np.linspace(0.01, 0.9, _SNAPSHOTS)))
    return np.unique(np.linspace(0, count - 1, _SNAPSHOTS).round().astype(np.int64))


def _draw_static(label: str, values: Reals, grid: Grid, strip: SubFigure) -> None:
    axes = strip.add_subplot(1, 3, 2)
    if values.ndim == 1:
        style_axes(axes, ticks=5)
        axes.plot(grid.axes[0].centres, values)
        axes.set(xlabel=grid.axes[0].name, ylabel=label)
    else:
        _draw_map(values, grid, colour_scale := _colour_scale(values), axes)
        strip.colorbar(colour_scale, ax=axes, label=label, aspect=12)


def _colour_scale(values: Reals) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    if low == high:
        low, high = sorted((0, low or 1))
    return ScalarMappable(Normalize(low, high), colormaps["viridis"])


def _draw_map(values: Reals, grid: Grid, colour_scale: ScalarMappable, axes: Axes) -> None:
    x, y = grid.axes[:2]
    is_true = 1 / _LONGEST_TRUE_SHAPE <= (x.high - x.low) / (y.high - y.low) <= _LONGEST_TRUE_SHAPE
    extent = (x.low, x.high, y.low, y.high)
    image = axes.imshow(values, colour_scale.cmap, aspect="equal" if is_true else "auto", origin="upper", extent=extent)
    image.set_clim(*colour_scale.get_clim())
    axes.set(xlabel=x.name, ylabel=y.name)
    axes.locator_params(nbins=3)


def _draw_profiles(name: str, values: Reals, times: Sequence[str], grid: Grid, axes: Axes) -> None:
    style_axes(axes, ticks=5)
    for time, profile in zip(times, values, strict=True):
        axes.plot(grid.axes[0].centres, profile, label=time)
    axes.set(xlabel=grid.axes[0].name, ylabel=name)
    axes.legend(fontsize="small", framealpha=0.7, edgecolor="none")


def _edges_around(t: Reals) -> Reals:
    return np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:] + (len(t) == 1)])


def _draw_space_time(name: str, values: Reals, edges: Reals, grid: Grid, time_label: str, axes: Axes) -> None:
    [x], colour_scale = grid.axes, _colour_scale(values)
    faces = np.linspace(x.low, x.high, x.cells + 1)
    axes.pcolormesh(faces, edges, values, cmap=colour_scale.cmap, rasterized=True).set_clim(*colour_scale.get_clim())
    axes.set_xlabel(x.name)
    label_time(axes.yaxis, time_label, edges)
    axes.figure.colorbar(colour_scale, ax=axes, label=name, aspect=12)
