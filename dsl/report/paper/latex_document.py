"""This module writes a model's equations as LaTeX, for `--emit latex`."""

from dsl.report.maths.latex import escaped, latex
from dsl.report.maths.notation import width
from dsl.report.paper.lines import Line, Section
from dsl.report.paper.manuscript import Manuscript
from dsl.report.paper.sections import sections

_PREAMBLE = r"% Needs \usepackage{amsmath}."
_LINE_LETTERS = 68


def latex_document(manuscript: Manuscript) -> str:
    """Returns LaTeX for `\\input`, with an `align*` environment for each section of a model."""
    return "\n\n".join([_PREAMBLE, *map(_section, sections(manuscript))]) + "\n"


def _section(section: Section) -> str:
    lines = section.lines
    room = _LINE_LETTERS - max(width(line.left) for line in lines) - max(width(line.right) for line in lines)
    body = " \\\\\n".join(_line(line, room) for line in lines)
    # The group keeps the permission to break pages from reaching the rest of a paper.
    return f"\\paragraph{{{section.title}}}\n{{\\allowdisplaybreaks\\begin{{align*}}\n{body}\n\\end{{align*}}}}"


def _line(line: Line, room: float) -> str:
    """Writes one equation. A note that has no room in the margin stays in the file as a comment."""
    equation = f"  {latex(line.left)} &{latex(line.right)}"
    if not line.note:
        return equation
    if len(line.note) <= room:
        return rf"{equation} && \text{{{escaped(line.note)}}}"
    return f"  % {escaped(line.note)}\n{equation}"
