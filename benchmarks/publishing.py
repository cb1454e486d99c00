"""Rows as Markdown tables, and as a chart."""

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks import machine
from benchmarks.rows import Comparison, Growth, Row

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
CHART = PAGE.with_suffix(".svg")
BEGIN, END = "<!-- begin: python -m benchmarks --write -->", "<!-- end -->"
_MARKED = re.compile(f"{re.escape(BEGIN)}.*?{re.escape(END)}", re.DOTALL)
_PACKAGES = ("dslc", "llvmlite", "numpy", "scipy", "jax", "diffrax", "libroadrunner", "casadi", "highspy")
_HEADINGS = {
    Comparison: ("work", "dslc", "peer", "its time", "ratio", "target", "first answers", "accuracy"),
    Growth: ("work", "size", "first answer", "later answers", "peak memory"),
}


def duration(seconds: float) -> str:
    unit, name = (1, "s") if seconds >= 0.9995 else (1e-3, "ms")
    return f"{_rounded(seconds / unit)} {name}"


def _rounded(number: float, digits: int = 3) -> str:
    return f"{float(f'{number:.{digits}g}'):,g}"


def cells(row: Row) -> tuple[str, ...]:
    if isinstance(row, Growth):
        shown = (
            (row.sizes, "{:,}".format),
            (row.first_seconds, duration),
            (row.seconds, duration),
            (row.peak_bytes, lambda size: f"{size / 1e6:,.0f} MB"),
        )
        return row.work, *(f"{show(one)} → {show(ten)} ({_rounded(ten / one, 2)} ×)" for (one, ten), show in shown)
    ours, theirs = map(duration, row.seconds)
    target = "" if row.target is None else f"{row.target:g}" + ("" if row.ratio >= row.target else ", missed")
    firsts = " and ".join(map(duration, row.first_seconds or ()))
    return row.work, ours, row.peer, theirs, f"**{_rounded(row.ratio)}**", target, firsts, row.accuracy


def line(texts: Sequence[str]) -> str:
    return f"| {' | '.join(texts)} |"


def tables(rows: Mapping[str, Sequence[Row]]) -> str:
    """Each row links to its workload, which states its method."""
    parts = []
    for kind, headings in _HEADINGS.items():
        lines = [
            line([f"[{row.work}](../benchmarks/workloads/{name}.py)", *cells(row)[1:]])
            for name, found in rows.items()
            for row in found
            if isinstance(row, kind)
        ]
        if lines:
            parts.append("\n".join([line(headings), "|" + "---|" * len(headings), *lines]))
    return "\n\n".join([*parts, setting()])


def setting() -> str:
    versions = []
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return f"Measured on {machine.description()}.\nThe versions were {', '.join(versions)}."


def has_marks(page: Path) -> bool:
    return bool(_MARKED.search(page.read_text(encoding="utf-8")))


def write(rows: Mapping[str, Sequence[Row]], page: Path = PAGE, chart: Path = CHART) -> None:
    from dsl.formats.files import atomic_write

    comparisons = [row for found in rows.values() for row in found if isinstance(row, Comparison)]
    picture = f"![The ratios of the table below]({chart.name})\n\n" if comparisons else ""
    text = _MARKED.sub(lambda _: f"{BEGIN}\n\n{picture}{tables(rows)}\n\n{END}", page.read_text(encoding="utf-8"))
    if comparisons:
        with atomic_write(chart) as stream:
            stream.write(_chart(comparisons, chart.suffix[1:]))
    with atomic_write(page) as stream:
        stream.write(text.encode())


def _chart(rows: Sequence[Comparison], form: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure((9, 0.9 + 0.26 * len(rows)), layout="constrained")
    axes, ratios = figure.subplots(), [row.ratio for row in rows]
    colours = ["#2a6fb0" if ratio >= 1 else "#c8553d" for ratio in ratios]
    axes.barh(range(len(rows)), [ratio - 1 for ratio in ratios], left=1, color=colours, height=0.7)
    for place, row in enumerate(rows):
        label, rightmost = f"{_rounded(row.ratio, 2)} × {row.peer}".replace("`", ""), max(row.ratio, row.target or 1, 1)
        axes.annotate(label, (rightmost, place), (5, 0), textcoords="offset points", va="center", size=8)
    if targets := [(row.target, place) for place, row in enumerate(rows) if row.target]:
        axes.plot(*zip(*targets, strict=True), "|", color="black", markersize=13, markeredgewidth=1.5)
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set(xscale="log", xlim=(min(*ratios, 0.5) / 1.5, max(*ratios, 2) * 12), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel("times as fast as the peer" + "; a black mark is a target" * bool(targets))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_yticks(range(len(rows)), [row.work.replace("`", "") for row in rows], size=8)
    axes.tick_params("y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    stream = io.BytesIO()
    # The same figures then give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "dslc", "svg.fonttype": "none"}):
        figure.savefig(stream, format=form, metadata={"Date": None})
    return stream.getvalue()
