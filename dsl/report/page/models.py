"""This module builds the parts of a page that show a model."""

from collections.abc import Iterator

from dsl.report.diagram.drawing import drawing
from dsl.report.diagram.network import network
from dsl.report.markup import Element, paragraph, tag
from dsl.report.maths.mathml import mathml
from dsl.report.maths.notation import prose, row
from dsl.report.paper.lines import Line
from dsl.report.paper.manuscript import Manuscript
from dsl.report.paper.sections import sections

_MOST_FLOWS = 80
_MOST_LINES = 200


def diagram(manuscript: Manuscript) -> Element | None:
    """Returns the diagram of a model's flows, or a note if there are too many, or None if there are none."""
    graph = network(manuscript)
    if len(graph.flows) > _MOST_FLOWS:
        return paragraph(f"With {len(graph.flows):,} flows, a diagram would be too crowded to read.", class_="note")
    return tag("div", drawing(graph), class_="scroll") if graph.flows else None


def equations(manuscript: Manuscript) -> Iterator[Element]:
    """Yields a heading and a table of MathML equations for each section of a model."""
    for section in sections(manuscript):
        yield tag("h3", section.title)
        yield tag("div", tag("table", *map(_line, section.lines[:_MOST_LINES]), class_="equations"), class_="scroll")
        if (left_out := len(section.lines) - _MOST_LINES) > 0:
            yield paragraph(f"… {left_out:,} more, which `dslc compile --emit latex` writes too", class_="note")


def _line(line: Line) -> Element:
    # With nothing before it, a browser would give the leading `=` no space.
    left, right = mathml(line.left), mathml(row(prose(""), line.right))
    return tag("tr", tag("td", left), tag("td", right), tag("td", line.note, class_="note") if line.note else None)
