"""This module assembles a whole report, and the fragments that a notebook shows."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from dsl.formats.files import PathLike, write_bytes
from dsl.formats.standard_models import opening_comment
from dsl.report.markup import Element, html, paragraph, tag
from dsl.report.page import models, style
from dsl.report.page.results import Reportable, result_parts
from dsl.report.paper.manuscript import Manuscript
from dsl.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # the browser, too, keeps it self-contained


def write_report(
    path: PathLike, title: str, result: Reportable, manuscript: Manuscript | None, command: str, figure: "Figure | None"
) -> None:
    """Writes a self-contained HTML page with a result and, if it is given, the model."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style.CONTENT + style.PAGE),
    )
    body = tag(
        "body",
        tag("h1", title),
        _introduction(manuscript) if manuscript else None,
        tag("pre", command, class_="command") if command else None,
        tag("h2", "Result"),
        *result_parts(result, figure),
        *(_model_parts(manuscript) if manuscript else ()),
        tag("footer", f"Made by dslc {VERSION}.", class_="note"),
        class_="dslc",
    )
    page = "<!DOCTYPE html>\n" + html(tag("html", head, body, lang="en")) + "\n"
    write_bytes(path, page.encode(errors="replace"))  # a file's name need not be valid Unicode


def model_fragment(title: str, manuscript: Manuscript) -> str:
    """Returns the HTML by which a notebook shows a model's diagram and equations."""
    heading = tag("p", tag("strong", title))
    return _fragment([heading, _introduction(manuscript), models.diagram(manuscript), *models.equations(manuscript)])


def result_fragment(result: Reportable) -> str:
    """Returns the HTML by which a notebook shows a result."""
    return _fragment(result_parts(result))


def _fragment(parts: Iterable[Element | None]) -> str:
    # Jupyter would read what stands between dollar signs as mathematics.
    return html(tag("div", tag("style", style.CONTENT), *parts, class_="dslc tex2jax_ignore mathjax_ignore"))


def _introduction(manuscript: Manuscript) -> Element | None:
    return paragraph(text) if (text := opening_comment(manuscript.source.text)) else None


def _model_parts(manuscript: Manuscript) -> Iterator[Element]:
    if (diagram := models.diagram(manuscript)) is not None:
        yield from (tag("h2", "Compartments and flows"), diagram)
    yield tag("h2", "Equations")
    yield from models.equations(manuscript)
    yield tag("details", tag("summary", "The model's file"), tag("pre", manuscript.source.text))
