"""This module gives each group of a fit's rows a labelled panel, above the residuals of all of them."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dsl.report.plotting.date_axes import label_time
from dsl.report.plotting.figures import DATA_COLOUR, MODEL_COLOUR, escape_dollars, style_axes
from dsl.report.plotting.fitted_series import Rows, draw_fit, draw_points, draw_residuals, rows_by_group
from dsl.report.values import FittedSeries

Cell = tuple[int, int]

_MOST_PANELS = 64
_SAMPLE = 24
_USUAL_COLUMNS, _MOST_COLUMNS = 6, 8
_PANEL_SIZE = (2.1, 1.5)  # inches
_OVERVIEW_HEIGHT = 2.2
_TITLE_LENGTH = 26
_SHARED_AXIS_RATIO = 3  # a series that spans less than this part of what all do would look flat on their scale


@dataclass(frozen=True)
class GroupPanels:
    """GroupPanels lays out the groups of one `observe` line in a grid."""

    line: FittedSeries
    cells: Mapping[int, Cell]
    """The row and the column of each group that is shown."""

    @staticmethod
    def of(line: FittedSeries, sharing: int) -> "GroupPanels":
        """Lays out all groups, or a sample if there is no room in a figure that `sharing` such lines share."""
        room = min(_MOST_PANELS, max(2 * _MOST_PANELS // sharing, 2 * _USUAL_COLUMNS))
        if len(line.groups) > room:
            return GroupPanels(line, _in_rows(_worst_to_best(line, min(room, _SAMPLE))))
        return GroupPanels(line, _crossed(_longest_first(line)) or _in_rows(range(len(line.groups))))

    @cached_property
    def _factors(self) -> dict[str, Sequence[str]]:
        return _longest_first(self.line)

    @property
    def shape(self) -> Cell:
        """Returns the numbers of rows and columns."""
        rows, columns = zip(*self.cells.values(), strict=True)
        return max(rows) + 1, max(columns) + 1

    @property
    def size(self) -> tuple[float, float]:
        """Returns the width and the height that the panels need, in inches."""
        rows, columns = self.shape
        return _PANEL_SIZE[0] * columns + 0.5, _PANEL_SIZE[1] * rows + _OVERVIEW_HEIGHT + 1.2

    def draw(self, area: SubFigure) -> None:
        """Draws the heading, the panels, their legend, and the overview of all rows."""
        heights = [self.size[1] - _OVERVIEW_HEIGHT, _OVERVIEW_HEIGHT]
        above, below = area.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
        above.suptitle(escape_dollars(self._heading()), fontweight="bold", fontsize="medium")
        above.supylabel(escape_dollars(self.line.name), fontsize="medium")
        grid, rows, panels = above.add_gridspec(*self.shape), rows_by_group(self.line), {}
        for group, cell in self.cells.items():
            panels[cell] = axes = above.add_subplot(grid[cell])
            style_axes(axes, ticks=4)
            axes.locator_params("y", nbins=4)
            axes.tick_params(labelsize="small")
            # With a place of its own, a title saves Matplotlib from measuring the axes again and again.
            axes.set_title(escape_dollars(self._title(group)), fontsize="small", pad=3, y=1)
            draw_fit(axes, self.line, [Rows(rows[group])], size=3 if len(rows[group]) < 20 else 2)
        self._share_axes(panels)
        entries = {label: x for axes in above.axes for x, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        above.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
        _draw_overview(below, self.line)

    def _heading(self) -> str:
        line, shown = self.line, len(self.cells)
        heading = line.name + (f" by {' and '.join(self._factors)}" if self._factors else "")
        heading += f" ({line.selection})" if line.selection else ""
        if left_out := len(line.groups) - shown:
            heading += (
                f"\n{shown} of {len(line.groups):,} groups, evenly from the worst fit to the best; "
                f"the other {left_out:,} are only in the last row"
            )
        return heading

    def _title(self, group: int) -> str:
        """Returns a group's labels. One that is a number would say nothing without its column's name."""
        labels = ((name, texts[group]) for name, texts in self._factors.items())
        parts = [text if any(map(str.isalpha, text)) else f"{name} {text}" for name, text in labels]
        title = ", ".join(parts) or self.line.groups[group]
        lines = parts if len(title) > _TITLE_LENGTH and len(parts) == 2 else [title]
        return "\n".join(textwrap.fill(line, _TITLE_LENGTH, max_lines=3, placeholder=" …") for line in lines)

    def _share_axes(self, panels: Mapping[Cell, Axes]) -> None:
        """Gives the panels the same scales where none would be squeezed, and then numbers only the outer ones.

        Matplotlib's own sharing takes time that grows with the square of the number of panels.
        """
        x_limits = _common([axes.get_xlim() for axes in panels.values()])
        y_limits = _common([axes.get_ylim() for axes in panels.values()])
        for (row, column), axes in panels.items():
            axes.set(xlim=x_limits or axes.get_xlim(), ylim=y_limits or axes.get_ylim())
            label_time(axes.xaxis, self.line.along_name, self.line.predictions.at_rows.along)
            is_lowest = not any(other > row and column == its_column for other, its_column in panels)
            axes.xaxis.label.set(visible=is_lowest, fontsize="small")
            axes.tick_params(labelbottom=is_lowest or not x_limits)
            axes.tick_params(labelleft=not y_limits or all((row, left) not in panels for left in range(column)))


def _common(limits: Sequence[tuple[float, float]]) -> tuple[float, float] | None:
    """Returns limits that cover all the given ones, unless a quarter of those are much narrower."""
    lows, highs = np.transpose(limits)
    is_fair = _SHARED_AXIS_RATIO * np.quantile(highs - lows, 0.25) >= highs.max() - lows.min()
    return (lows.min(), highs.max()) if is_fair else None


def _longest_first(line: FittedSeries) -> dict[str, Sequence[str]]:
    """Returns the groups' labels by column or index, beginning with the one that has the most different labels."""
    return dict(sorted((line.group_labels or {}).items(), key=lambda factor: -len(set(factor[1]))))


def _in_order(labels: Sequence[str]) -> list[str]:
    """Returns the distinct labels: by their numbers if all have some, as age groups do, and else as they come."""
    numbers = {label: list(map(float, re.findall(r"\d+(?:\.\d+)?", label))) for label in labels}
    return sorted(numbers, key=numbers.__getitem__) if all(numbers.values()) else list(numbers)


def _in_rows(groups: Sequence[int]) -> dict[int, Cell]:
    columns = min(math.ceil(math.sqrt(len(groups))), _USUAL_COLUMNS)
    columns = next((x for x in range(columns, _USUAL_COLUMNS + 1) if len(groups) % x == 0), columns)
    return {group: divmod(place, columns) for place, group in enumerate(groups)}


def _crossed(labels: Mapping[str, Sequence[str]]) -> dict[int, Cell]:
    """Gives each label of the last factor a column, and each combination of the others a row, if most such cells
    have a group. A narrow table is folded, so that several of its rows stand side by side.
    """
    if len(labels) < 2:
        return {}
    *others, across = labels.values()
    down = list(zip(*others, strict=True))
    rows, columns = list(dict.fromkeys(down)), _in_order(across)
    if len(columns) > _MOST_COLUMNS or 3 * len(across) < 2 * len(rows) * len(columns):
        return {}
    abreast = max(_USUAL_COLUMNS // len(columns), 1) if len(rows) > _USUAL_COLUMNS else 1
    return {
        group: divmod(rows.index(row) * len(columns) + columns.index(column), abreast * len(columns))
        for group, (row, column) in enumerate(zip(down, across, strict=True))
    }


def _worst_to_best(line: FittedSeries, count: int) -> list[int]:
    """Returns groups at even steps through their ranking by the mean size of their residuals."""
    misfits = np.bincount(line.group_of, abs(line.predictions.residuals)) / np.bincount(line.group_of)
    ranking = np.argsort(-np.nan_to_num(misfits, nan=np.inf), kind="stable")
    return list(ranking[np.linspace(0, len(ranking) - 1, count).round().astype(np.int64)].tolist())


def _draw_overview(area: SubFigure, line: FittedSeries) -> None:
    residuals, agreement = area.subplots(1, 2, width_ratios=[2.5, 1])
    style_axes(residuals, ticks=7)
    style_axes(agreement, ticks=4)
    count = len(line.observed)
    size, opacity = (3, 0.7) if count < 500 else (2, max(0.05, min(0.4, 2000 / count)))
    draw_residuals(residuals, line, [Rows(np.arange(count))], size)
    predicted = line.predictions.at_rows.predicted
    draw_points(agreement, line, predicted, line.observed, np.arange(count), color=DATA_COLOUR, markersize=size)
    for dots in (*agreement.lines, *residuals.lines):
        if dots.get_label() == "data":
            dots.set(alpha=opacity, markeredgewidth=0, markersize=size + 1)
        elif dots.get_label() == "held out":
            dots.set(alpha=opacity)
    agreement.axline((line.observed[0],) * 2, slope=1, color=MODEL_COLOUR, linewidth=1)
    agreement.set(xlabel="fit", ylabel="data")
    area.suptitle(f"all {len(line.groups):,} groups", fontsize="medium")
