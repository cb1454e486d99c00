import itertools
import math
import operator
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dsl
from dsl.analysis.composition.expansion import expand_file
from dsl.analysis.dispatch import ModelLowering
from dsl.analysis.dynamics.states import lower_dynamics
from dsl.analysis.lowering.context import ExternalInputs
from dsl.diagnostics import Collector
from dsl.formats.files import Files
from dsl.formats.standard_models import standard_models
from dsl.grammar import tree
from dsl.report.maths.expressions import Typesetter
from dsl.report.maths.latex import latex
from dsl.report.paper.changes import changes
from dsl.report.paper.latex_document import latex_document
from dsl.report.paper.manuscript import read_manuscript
from dsl.report.paper.rates import rates
from tests.support import model

EVERY_STATEMENT = Path(__file__).with_name("every_statement.mdl")


def manuscript(text):
    return manuscript_of("m.mdl", {"m.mdl": text.encode()})


def manuscript_of(path, contents):
    """Only the flows have to be free of mistakes."""
    files, found = Files(contents), Collector()
    lowering = ModelLowering(expand_file(path, files, found), ExternalInputs(files), found)
    for declaration in lowering.model.in_dependency_order():
        with found.attempt():
            lowering.entity(declaration, declaration.span)
    return read_manuscript(path, contents, {}, (), lower_dynamics(lowering)[1])


def squeezed(text):
    return text.replace(r"\,", "").replace(" ", "")


@pytest.mark.parametrize(
    ("written", "typeset"),
    [
        ("beta_h * I0[a] / (N * K)", r"\frac{\beta_{h} I_{0,a}}{N K}"),
        ("a - (b - c) + -d", r"a - (b - c) + (-d)"),
        ("-x^2 + (-x)^2 + (a/b)^c", r"-x^{2} + (-x)^{2} + \left(\frac{a}{b}\right)^{c}"),
        ("(x^2)^3 * 2^3^2", r"(x^{2})^{3} \cdot 2^{3^{2}}"),
        ("2 * (1/3) * x * 3e7", r"2 \cdot \frac{1}{3} x \cdot 3 \times 10^{7}"),
        ("1e-6^2 + 0.1234567890123", r"(10^{-6})^{2} + 0.1234567890123"),
        ("birth_rate * prey", r"\text{birth\_rate} \cdot \mathrm{prey}"),
        ("sum(x[i] + 1 for i in 1..n) * y", r"\left(\sum_{i = 1}^{n} (x_{i} + 1)\right) y"),
        ("k * (x >= 1)", r"k [x \ge 1]"),
        (
            "if x < 0 then 0 else sqrt(x)",
            r"\begin{cases} 0 & \text{if}\; x < 0 \\ \sqrt{x} & \text{otherwise} \end{cases}",
        ),
        ("x(t - tau) + x(end)", r"x(t - \tau) + x(t_{\mathrm{end}})"),
        ("div(D * grad(u))", r"\nabla \cdot (D \nabla u)"),
        ("abs(k1) + k_1", r"\mathrm{abs}(\mathrm{k1}) + \text{k\_1}"),
    ],
)
def test_expression(written, typeset):
    whole = manuscript(f"let answer = {written}\nlet abs(x) = x\nparam k1 = 1\nparam k_1 = 2\nstate x = 0")
    assert squeezed(latex(Typesetter(whole.names).value(whole.statements[0].value))) == squeezed(typeset)


def test_flows_are_summed_into_one_derivative_for_each_state(dslc):
    said = dslc("compile", "sir", "--emit", "latex", "--set", "beta=0.45")
    assert r"\frac{\mathrm{d} I}{\mathrm{d} t} &= \frac{\beta \, S \, I}{N} - \gamma \, I" in said.out
    assert r"\beta &= 0.45 && \text{infectious contacts per person per day}" in said.out


def test_what_is_set_from_outside_takes_the_place_of_the_files_value():
    values = {"N[adult]": 7, "N": [1, 2, 3], "N[child]": 5}
    text = squeezed(dsl.compile("seir_age", values=values).emit("latex"))
    assert "N&=(1,2,3)" in text
    assert r"N_{\text{child}}&=5" in text
    assert r"N_{\text{adult}}" not in text


def test_a_compiled_file_needs_no_source_beside_it(dslc):
    Path("m.mdl").write_text("use sir\nparam gamma = 0.25")
    expected = dslc("compile", "m.mdl", "--emit", "latex").out
    dslc("compile", "m.mdl")
    Path("m.mdl").unlink()
    assert r"\gamma &= 0.25" in expected
    assert dslc("compile", "m.mdlc", "--emit", "latex").out == expected


def test_the_deepest_expression_that_compiles_can_be_shown():
    deep = model("time 0..1\nstate x = 1\nx' = " + "sin(" * 95 + "x" + ")" * 95)
    assert deep.emit("latex").count("sin") == deep._repr_html_().count(">sin<") == 95


OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "and": operator.and_}
OPERATORS |= {"==": operator.eq, "!=": operator.ne, "∈": lambda member, members: member in members}


def evaluated(node, known):
    """As a reader of the equation would: a term whose bracket is 0 is not looked at."""
    match node:
        case tree.Number():
            return node.value
        case tree.Name(subscripts=[index]):
            return known[node.text].get(evaluated(index, known), math.nan)
        case tree.Name():
            return known[node.text]
        case tree.Unary():
            return -evaluated(node.operand, known)
        case tree.Range():
            return range(int(evaluated(node.start, known)), int(evaluated(node.stop, known)) + 1)
        case tree.Reduction():
            return sum(evaluated(node.body, point) for point in points(node.each, known))
    total, *others = (evaluated(operand, known) for operand in node.operands)
    for sign, value in zip(node.operators, others, strict=True):
        total = 0 if sign == "*" and value is False else OPERATORS[sign](total, value)
    return total


def points(each, known):
    binders = each.binders if each else ()
    for values in itertools.product(*(evaluated(binder.members, known) for binder in binders)):
        point = known | dict(zip((binder.indices[0].text for binder in binders), values, strict=True))
        if not (each and each.condition) or evaluated(each.condition, point):
            yield point


@pytest.mark.parametrize(
    "dynamics",
    [
        "flow x[i] -> x[i + 1] at i * x[i] for i in 1..3\nflow -> x[1] at y\nflow x[4] -> y at x[4]",
        "flow move[i in K, j in K]: x[i] -> x[j] at x[i] / j",
        "flow x[j] -> y at x[j] * sum(x[i] * j for i in K) for j in K if j != 2\nx[i]' -= i for i in K",
        "flow 2 * x[1] + y -> 3 * x[1] + 1 / 4 * x[2] at y - x[3]",
        "flow x[2 * i] -> x[i - 1] at x[i] for i in 2..2",
    ],
)
def test_the_summed_derivatives_are_those_of_the_machine_code(dynamics):
    compiled = model(f"time 0..1\nset K = 1..4\nstate x[K] = 1\nstate y = 1\n{dynamics}")
    whole, kernels, state = compiled.manuscript(), compiled.kernels, np.array([2.0, 3, 5, 7, 11])
    known = {"K": range(1, 5), "x": dict(enumerate(state[:4], 1)), "y": state[4]}
    shown = dict.fromkeys(kernels.state_names, 0.0)
    for declared in whole.of_kind(tree.State):
        own = [change for change in changes(whole) if change.target.text == declared.name.text]
        for rate in rates(declared, own, whole):
            for point in points(rate.each, known):
                element = "".join(f"[{evaluated(index, point):g}]" for index in rate.target.subscripts)
                shown[rate.target.text + element] = evaluated(rate.value, point)
    assert list(shown.values()) == pytest.approx(kernels.residual(0, state, kernels.p))


def test_every_statement_has_its_recorded_form():
    text, golden = latex_document(manuscript(EVERY_STATEMENT.read_text())), EVERY_STATEMENT.with_suffix(".tex")
    if os.environ.get("UPDATE_GOLDEN"):
        golden.write_text(text)
    assert text == golden.read_text()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and Poppler")
def test_tex_accepts_every_model_and_prints_labels_as_they_are(tmp_path):
    hostile = manuscript('set L = {"<b>&\\input{x}%#", "é β"}\nparam p = 1 # <i>&" }')
    parts = [hostile, manuscript(EVERY_STATEMENT.read_text())]
    parts += [manuscript_of(path, {}) for path in standard_models().values()]
    body = "".join(map(latex_document, parts))
    text = rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(text, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    printed = subprocess.check_output(["pdftotext", tmp_path / "all.pdf", "-"]).decode()
    assert "<b>&\\input{x}%#" in printed
    assert '<i>&" }' in printed


def test_an_ambient_value_stands_inside_the_robin_condition():
    rod = model(
        "grid g: x in [0, 1] cells 2\ntime 0..1\nstate u on g = 0\nu' = laplacian(u)\nboundary u: robin(2, 1 + t)"
    )
    assert "=-2(u-(1+t))" in squeezed(rod.emit("latex"))
