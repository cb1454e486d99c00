"""This module arranges panels and full-width strips into a Matplotlib figure, and saves it."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from dsl.formats.files import PathLike, write_bytes
from dsl.report.plotting import OFFSCREEN, picture_format

Panel = Callable[[Axes], None]
Strip = Callable[[SubFigure], None]
"""A strip draws a full-width row of its own, below the panels."""

MOST_PANELS = 12

_MOST_STRIPS = 10
_STRIP_SIZE = (13, 2.4)
MODEL_COLOUR, DATA_COLOUR, LIMIT_COLOUR = "tab:blue", "0.15", "tab:red"


@dataclass(frozen=True)
class Drawing:
    """A Drawing lists the panels and strips of a figure, as functions that draw them."""

    panels: Sequence[Panel] = ()
    priority_panels: Sequence[Panel] = ()
    """These follow the other panels, but displace some of them if there is no room for all."""
    strips: Sequence[Strip] = ()

    def __add__(self, other: "Drawing") -> "Drawing":
        return Drawing(
            [*self.panels, *other.panels],
            [*self.priority_panels, *other.priority_panels],
            [*self.strips, *other.strips],
        )

    def figure(self, title: str, path: PathLike | None) -> Figure:
        """Draws as many panels and strips as fit into a new figure, and saves it if `path` is given."""
        room = max(MOST_PANELS - len(self.priority_panels), MOST_PANELS // 2)
        panels = [*self.panels[:room], *self.priority_panels, *self.panels[room:]]
        figure, grid = panel_figure(title, len(panels), path, self.strips)
        for axes, draw in zip(grid, panels, strict=False):
            draw(axes)
        return save(figure, path)


def save(figure: Figure, path: PathLike | None) -> Figure:
    """Writes a figure to `path`, unless that is None or `OFFSCREEN`, and returns the figure."""
    if path is not None and path is not OFFSCREEN:
        write_bytes(path, render(figure, picture_format(path)))
    return figure


def render(figure: Figure, form: str) -> bytes:
    """Returns a figure as the content of a PNG, SVG or PDF file."""
    stream, engine = io.BytesIO(), figure.get_layout_engine()
    if engine:
        engine.execute(figure)
    figure.set_layout_engine(None)  # with one, Matplotlib draws everything twice
    try:
        figure.savefig(stream, format=form, dpi=130)
    finally:
        figure.set_layout_engine(engine)
    return stream.getvalue()


def panel_figure(
    title: str, panels: int, path: PathLike | None, strips: Sequence[Strip] = ()
) -> tuple[Figure, list[Axes]]:
    """Returns a figure with its strips drawn, and the empty axes of its panels."""
    shown, (rows, columns) = min(panels if strips else max(1, panels), MOST_PANELS), grid_shape(panels)
    width, height = (7, 4.4) if shown == 1 else (4.4 * columns, 3 * rows + 0.7)
    title += f" (the first {shown} of {panels:,} panels)" if panels > shown else ""
    title += f" (the first {_MOST_STRIPS} of {len(strips):,} fields)" if len(strips) > _MOST_STRIPS else ""
    area: Figure | SubFigure
    if strips := strips[:_MOST_STRIPS]:
        heights = [3.0 * rows] * bool(shown) + [_STRIP_SIZE[1]] * len(strips)
        figure = blank_figure(title, (_STRIP_SIZE[0], sum(heights) + 0.4), path)
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        area = parts[0]
        for draw, part in zip(strips, parts[-len(strips) :], strict=True):
            draw(part)
    else:
        area = figure = blank_figure(title, (width, height), path)
    grid = [area.add_subplot(rows, columns, place + 1) for place in range(shown)]
    for axes in grid:
        style_axes(axes, ticks=8 if shown == 1 else 5)
    return figure, grid


def grid_shape(panels: int) -> tuple[int, int]:
    """Returns the numbers of rows and columns for as many of the panels as are shown."""
    shown = max(1, min(panels, MOST_PANELS))
    columns = 1 if shown == 1 else 2 if shown in (2, 4) else 3
    return math.ceil(shown / columns), columns


def blank_figure(title: str, size: tuple[float, float], path: PathLike | None) -> Figure:
    """Returns an empty figure with a title.

    A figure that goes to a file stays out of pyplot, which would keep it alive and may want a screen.
    """
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(escape_dollars(title))
    return figure


def style_axes(axes: Axes, ticks: int) -> None:
    """Gives axes the common style: two spines, a faint grid, and at most `ticks` intervals along x."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.locator_params("x", nbins=ticks, steps=[1, 2, 5, 10])  # years need the room


def escape_dollars(text: str) -> str:
    """Escapes dollar signs, between which Matplotlib would read text as mathematics."""
    return text.replace("$", r"\$")
