"""This module builds the part of a page that shows a result."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from dsl.report.markup import Element, paragraph, tag
from dsl.report.page.summary import summary
from dsl.report.plotting import OFFSCREEN
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_SVG = 1_000_000  # bytes; a plot of more points than that is smaller, and quicker to show, as pixels
_NOTHING_TO_PLOT = (Status.INFEASIBLE, Status.UNBOUNDED)


class Reportable(Protocol):
    """A Reportable is a run, an ensemble, a fit or a solution, whose summary `str` gives."""

    @property
    def status(self) -> Status:
        """Returns how the computation ended."""

    @property
    def message(self) -> str:
        """Returns the explanation of the status, which may be empty."""

    @property
    def warnings(self) -> Sequence[str]:
        """Returns the warnings about the result."""

    def plot(self, path: Path, /) -> "Figure":
        """Returns a figure of the result."""


def result_parts(result: Reportable, figure: "Figure | None" = None) -> Iterator[Element]:
    """Yields a result's heading, its message and warnings, its plot or a figure in its place, and its tables."""
    heading, *tables = summary(str(result))
    yield heading
    if result.message:
        yield paragraph(result.message, class_="notice" if result.status.is_success else "notice error")
    yield from (paragraph(warning, class_="notice") for warning in result.warnings)
    if result.status not in _NOTHING_TO_PLOT:
        yield _picture(figure or result.plot(OFFSCREEN))
    yield from tables


def _picture(figure: "Figure") -> Element:
    """Returns the plot as an `<img>`, and not inline, so that the ids and styles of two plots cannot clash."""
    from dsl.report.plotting.figures import render

    content, kind = render(figure, "svg"), "svg+xml"
    if len(content) > _LARGEST_SVG:
        content, kind = render(figure, "png"), "png"
    return tag("img", src=f"data:image/{kind};base64,{base64.b64encode(content).decode()}", alt="A plot of the result")
