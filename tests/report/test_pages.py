import base64
import itertools
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

import dsl
from dsl.report.diagram.layout import layout
from dsl.report.diagram.network import network
from dsl.report.markup import html
from dsl.report.page.summary import summary
from dsl.report.text import table
from tests.support import PROJECT, model

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
LABEL = "<b>&amp;$x$"
AWKWARD = f"""# </title><script>alert(1)</script>
time 0..5
set L = {{"{LABEL}", other}}
param k = 1    # <b>&"
state x[L] = 1
flow x["{LABEL}"] -> at k
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append((self.tags[-1] if self.tags else "", text))


def report(dslc, *arguments, code=0):
    assert dslc(*arguments, "--report", "out.html").code == code
    return Page(Path("out.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("arguments", "cell"),
    [
        (["simulate", "sir", "--set", "N=763"], ("mn", "763")),
        (["sweep", "sir", "--vary", "beta=0.2,0.4"], ("th", "median")),
        (["fit", "examples/boarding_school.mdl"], ("td", "1.613 to 1.725")),
        (["solve", "examples/gas_plant.mdl"], ("td", "<= 77")),
    ],
)
def test_a_report_is_one_page_with_equations_tables_and_a_plot(dslc, arguments, cell):
    page = report(dslc, *arguments)
    assert cell in page.texts
    assert "math" in page.tags
    assert ("svg" in page.tags) == (arguments[0] != "solve")
    assert [link.partition(",")[0] for link in page.links] == ["data:image/svg+xml;base64"]
    assert not {"script", "link"} & set(page.tags)


def test_a_users_text_stays_text(dslc):
    Path("m.mdl").write_text(AWKWARD)
    page = report(dslc, "simulate", "m.mdl")
    assert not {"b", "script"} & set(page.tags)
    assert {("th", f"x[{LABEL}]"), ("mtext", LABEL), ("td", '<b>&"')} <= set(page.texts)
    assert ("title", f'flow x["{LABEL}"] -> at k') in page.texts
    assert ElementTree.fromstring(base64.b64decode(page.links[0].partition(",")[2])).tag.endswith("svg")


def test_a_failure_is_reported_too(dslc):
    Path("m.mdl").write_text("time 0..5\nstate x = 1\nx' = x^2")
    assert any("t = 1" in text for tag, text in report(dslc, "simulate", "m.mdl", code=1).texts if tag == "p")
    Path("m.mdl").write_text("var x in [0, 1]\nminimize x\nsubject to x >= 2")
    assert "img" not in report(dslc, "solve", "m.mdl", code=1).tags


def test_an_mps_file_has_a_report_without_equations(dslc):
    Path("m.mps").write_text("NAME m\nROWS\n N c\n G r\nCOLUMNS\n x c 1 r 1\nRHS\n b r 2.5\nENDATA\n")
    page = report(dslc, "solve", "m.mps")
    assert ("td", "2.5") in page.texts
    assert "math" not in page.tags


@pytest.mark.parametrize("target", ["out.pdf", "nowhere/out.html"])
def test_a_bad_target_is_refused_before_the_run(dslc, target):
    said = dslc("simulate", "sir", "--report", target)
    assert (said.code, said.out) == (2, "")
    assert target in said.err


def test_a_notebook_gets_a_fragment_and_no_stray_figure():
    from matplotlib import pyplot

    sir, figures = dsl.compile("sir"), pyplot.get_fignums()
    assert {"svg", "math"} <= set(Page(sir._repr_html_()).tags)
    assert {"img", "table"} <= set(Page(sir.simulate()._repr_html_()).tags)
    assert pyplot.get_fignums() == figures


def test_a_long_table_keeps_its_columns_around_the_gap():
    text = table(["the value"], {f"x[a {i}]": i for i in range(100)}, lambda _, value: [str(value)])
    page = Page("".join(map(html, summary(text))))
    assert page.texts[:3] == [("th", "the value"), ("th", "x[a 0]"), ("td", "0")]
    assert any(text.startswith("… 70 more") for _, text in page.texts)


def test_no_two_parts_of_a_diagram_overlap():
    flows = "flow R -> S at R\nflow S -> at S\nflow -> I at 1\nflow S + I -> 2 * I + R at S\nflow E -> E at E"
    placed = layout(network(model(f"use seir\n{flows}").manuscript()))
    for a, b in itertools.combinations(placed.column, 2):
        assert placed.column[a] != placed.column[b] or abs(placed.row[a] - placed.row[b]) > 0.99
    steps = {abs(placed.column[a] - placed.column[b]) for route in placed.routes for a, b in itertools.pairwise(route)}
    assert steps == {1}


def test_a_run_without_a_report_imports_none_of_this():
    script = "import sys; from dsl.cli.main import run; run(['simulate', 'sir']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=PROJECT, text=True).split()
    assert [name for name in loaded if name.startswith("dsl.report.") and name.count(".") > 2] == []


def opened(path):
    """The document as the browser holds it, and what it wrote to its console."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    command = [BROWSER, *flags.split(), "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # it refuses to start as root
    command += [f"--user-data-dir={path.parent / 'profile'}", "--enable-logging=stderr", "--dump-dom", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return Page(done.stdout), [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_a_browser_opens_it_without_complaint(tmp_path):
    awkward, path = model(AWKWARD), tmp_path / "out.html"
    awkward.simulate().report(path, awkward)
    page, console = opened(path)
    assert console == []
    assert ("mtext", LABEL) in page.texts
    assert not {"b", "script"} & set(page.tags)

    # The page's own policy stops a script, which also shows that a complaint would have been heard.
    path.write_bytes(path.read_bytes().replace(b"<h1>", b"<script>1</script><h1>"))
    assert "Content Security Policy" in opened(path)[1][0]


def test_a_plot_and_a_report_share_one_figure(dslc, monkeypatch):
    figures, plot = [], dsl.Run.plot
    monkeypatch.setattr(dsl.Run, "plot", lambda run, path: figures.append(plot(run, path)) or figures[-1])
    assert "img" in report(dslc, "simulate", "sir", "--plot", "out.png").tags
    [figure] = figures
    assert figure.get_constrained_layout()
