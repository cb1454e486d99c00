"""An imported problem has PEtab's likelihood, worked out here in closed form."""

import math
import random
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
from petab.v1.math import sympify_petab
from scipy import stats

import dsl
from tests.importers.sbml_text import compartment, event, initially, parameter, reaction, sbml, species
from tests.support import differences

pytestmark = pytest.mark.usefixtures("folder")

INDEX = """\
format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
SUPPLY_AND_DECAY = (
    compartment("cell", 2),
    species("A", "cell", 99),
    *(parameter(id, value, constant=True) for id, value in {"a0": 3, "supply": 0, "k": 99}.items()),
    initially("A", "a0"),
    reaction("make", {}, {"A": 1}, "cell * supply"),
    reaction("decay", {"A": 1}, {}, "cell * k * A"),
)
TABLES = {
    "parameters": """
        parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate
        k           | log10          | 0.01       | 10         | 0.5          | 1
    """,
    "conditions": "conditionId\nplain",
    "observables": "observableId | observableFormula | noiseFormula\nseen | A | 0.5",
    "measurements": "observableId | simulationConditionId | time | measurement\nseen | plain | 1 | 2",
}


def level(t, start=3, supply=0, k=0.5):
    return supply / k + (start - supply / k) * math.exp(-k * t)


def imported(index=INDEX, parts=SUPPLY_AND_DECAY, target="out.mdl", **tables):
    Path("problem.yaml").write_text(index)
    Path("model.xml").write_text(sbml(*parts))
    for name, text in (TABLES | tables).items():
        lines = filter(None, map(str.strip, textwrap.dedent(text).splitlines()))
        Path(f"{name}.tsv").write_text(
            "".join("\t".join(map(str.strip, re.split(r"(?<!\|)\|(?!\|)", x))) + "\n" for x in lines)
        )
    return dsl.import_model("problem.yaml", target)


def likelihood(**tables):
    problem = dsl.compile(imported(**tables).files[0]).problem()
    return -problem.objective(problem.x0)


def test_files_and_unknowns():
    Path("models").mkdir()
    assert imported(target="models/my model.mdl").files == ["models/my model.mdl", "models/my_model_seen.csv"]
    assert "var k in [0.01, 10] start 0.5 logscale" in Path("models/my model.mdl").read_text()
    assert dsl.compile("models/my model.mdl").fit()["k"] == pytest.approx(math.log(3 / 2), rel=1e-6)


def test_noise_models():
    kinds = [(scale, law) for scale in ("lin", "log", "log10") for law in ("normal", "laplace")]
    observables = "observableId | observableFormula | noiseFormula | observableTransformation | noiseDistribution"
    measurements = "observableId | simulationConditionId | time | measurement"
    expected = 0
    for n, (scale, law) in enumerate(kinds, 1):
        observables += f"\ny{n} | A | 0.1 * A | {scale} | {law}"
        measurements += f"\ny{n} | plain | {n} | {n / 4}"
        to_scale, slope = {"lin": (float, 1), "log": (np.log, 4 / n), "log10": (np.log10, 4 / n / np.log(10))}[scale]
        density = stats.norm if law == "normal" else stats.laplace
        expected += density.logpdf(to_scale(n / 4), to_scale(level(n)), 0.1 * level(n)) + math.log(slope)
    assert likelihood(observables=observables, measurements=measurements) == pytest.approx(expected, rel=1e-6)


def test_formulas():
    formula = "-A^2 / (1 + A) / 2 - log(A, 3) + ln(A) * sqrt(time) + piecewise(1, A > 1 && k < 1, 5) + max(A, 2^-1)"
    a = level(1)
    value = -(a**2) / (1 + a) / 2 - math.log(a, 3) + math.log(a) + 1 + a
    observables = f"observableId | observableFormula | noiseFormula\nseen | {formula} | log10(A) + arcsinh(A)"
    expected = stats.norm.logpdf(2, value, math.log10(a) + math.asinh(a))
    assert likelihood(observables=observables) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "huge",
    ["9^9^9^9^9", "pow(9, 9^9^9^9)", "exp(exp(exp(exp(99))))", "1e999999999999", "(A/A + true)^99^99^99^99"],
)
def test_a_huge_number_is_infinite(huge):
    observables = f"observableId | observableFormula | noiseFormula\nseen | min(A, {huge}) | 0.5 + 1 / ({huge})"
    assert likelihood(observables=observables) == pytest.approx(stats.norm.logpdf(2, level(1), 0.5), rel=1e-7)


def test_petab_does_not_evaluate_the_maths_of_the_model():
    parts = *SUPPLY_AND_DECAY, parameter("huge", constant=True), initially("huge", "min(1, 9^(9^(9^(9^9))))")
    assert likelihood(parts=parts) == pytest.approx(stats.norm.logpdf(2, level(1), 0.5), rel=1e-7)


def test_formulas_mean_what_they_mean_to_petab():
    unary = ["exp", "ln", "log", "log2", "log10", "sqrt", "abs", "sign"]
    unary += [f"arc{name}" for name in ("sin", "cos", "tan", "cot", "tanh", "sech", "csch", "sinh")]
    unary += [name + h for name in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")]
    formulas = [f"{name}(0.3)" for name in unary] + [
        f"{name}(3)" for name in ("arcsec", "arccsc", "arccosh", "arccoth")
    ]
    formulas += ["2^3^2", "-2^2", "2^-3^2 * 4", "pow(2, 3) - min(1, 2) - max(1, 2)", "log(9, 2)", "1.5e-1", "3 > 2 > 1"]
    formulas += ["true || false && false", "!0 * 3", "!2^0", "piecewise(1, 0, 2, 3 != 3, 4)", "piecewise(7)"]
    draw, operators = random.Random(3), ["+", "-", "*", "/", "<", ">=", "==", "&&", "||"]
    for _ in range(40):
        first, *others = draw.choices(["2", "-3", "+5", "7^2", "(2 - 7)"], k=5)
        formulas.append(first + "".join(f" {draw.choice(operators)} {x}" for x in others))
    rows = "".join(f"\ny{n} | {formula} | 1" for n, formula in enumerate(formulas))
    imported(observables=TABLES["observables"] + rows)
    run = dsl.compile("out.mdl").simulate(outputs=[f"y{n}" for n in range(len(formulas))])
    found = {formula: run[f"y{n}"][0] for n, formula in enumerate(formulas)}
    assert found == pytest.approx({formula: float(sympify_petab(formula)) for formula in formulas}, rel=1e-14)


def test_conditions_and_overrides():
    found = likelihood(
        parameters=TABLES["parameters"] + "fed | lin | 0 | 9 | 4 | 1\ngain | lin | | | 1.5 | 0",
        conditions="""
            conditionId | supply | A   | offset
            k           | fed    |     | 0
            in          | 1      | fed | 2
            unused      | 7      | 7   | 7
        """,
        observables="""
            observableId | observableFormula                      | noiseFormula
            seen         | observableParameter1_seen * A + offset | noiseParameter1_seen
        """,
        measurements="""
            observableId | simulationConditionId | time | measurement | observableParameters | noiseParameters
            seen         | k                     | 1    | 6           | gain                 | 0.5
            seen         | in                    | 2    | 7           | 2                    | 0.25
            seen         | in                    | 2    | 8           | fed                  | 2
        """,
    )
    means = 1.5 * level(1, 3, 4), 2 * level(2, 4, 1) + 2, 4 * level(2, 4, 1) + 2
    assert found == pytest.approx(stats.norm.logpdf([6, 7, 8], means, [0.5, 0.25, 2]).sum(), rel=1e-7)


def test_each_condition_has_its_own_events():
    found = likelihood(
        parts=(*SUPPLY_AND_DECAY, parameter("due", 0), event("wash", "time > due", {"A": "a0"})),
        conditions="conditionId | due | a0\nsoon | 1 | 5\nlate | 2 | 6",
        measurements="observableId | simulationConditionId | time | measurement\nseen|soon|3|2\nseen|late|3|2",
    )
    assert found == pytest.approx(stats.norm.logpdf(2, [level(2, 5), level(1, 6)], 0.5).sum(), rel=1e-7)


def test_steady_states():
    imported(
        conditions="""
            conditionId | supply | A
            fed         | 4      |
            starved     | 1      |
            refilled    | 1      | 20
        """,
        measurements="""
            observableId | preequilibrationConditionId | simulationConditionId | time | measurement
            seen         | fed                         | starved               | 1    | 5
            seen         | fed                         | refilled              | 1    | 12
            seen         |                             | starved               | 1    | 3
            seen         |                             | refilled              | inf  | 1
        """,
    )

    def expected(k):
        means = level(1, 4 / k, 1, k), level(1, 20, 1, k), level(1, 3, 1, k), 1 / k
        return -stats.norm.logpdf([5, 12, 3, 1], means, 0.5).sum()

    value, gradient = dsl.compile("out.mdl").problem().value_and_gradient(np.array([0.5]))
    assert value == pytest.approx(expected(0.5), rel=1e-6)
    assert gradient == pytest.approx(differences(lambda x: expected(x[0]), np.array([0.5])), rel=1e-5)


def with_prior(purpose):
    heading, row = TABLES["parameters"].strip().splitlines()
    return f"{heading} | {purpose}PriorType | {purpose}PriorParameters\n{row} | normal | 1;2"


def test_initialization_priors_are_warned_of():
    [warning] = imported(parameters=with_prior("initialization")).warnings
    assert "priors of `k`" in warning


@pytest.mark.parametrize(
    ("change", "says", "place"),
    [
        ({"parameters": with_prior("objective")}, "objective prior of `k`", "parameters.tsv:2"),
        ({"index": INDEX.replace("version: 1", "version: 2.0.0")}, "PEtab version 2.0.0", "problem.yaml:1"),
        ({"index": INDEX.replace("model.xml", "file:///model.xml")}, "from the URL", "problem.yaml:4"),
        ({"index": INDEX.replace("model.xml", "model.xml, model.xml")}, "several models", "problem.yaml:4"),
        ({"index": INDEX.replace("conditions.tsv", "condition.tsv")}, "no such file", "problem.yaml:5"),
        ({"index": INDEX.replace("sbml_files", "models")}, "'sbml_files' is a required", "problem.yaml:1"),
        ({"index": INDEX.replace("[model.xml]", "[model.xml")}, "not valid YAML", "problem.yaml:5"),
        ({"index": "name: something else"}, "not a PEtab problem", "problem.yaml:1"),
        ({"conditions": "conditionId | typo\nplain | 1"}, "'typo'", "conditions.tsv:1"),
        ({"conditions": 'conditionId | A\nplain | 1] use "x"'}, "neither a number nor an id", "conditions.tsv:2"),
        ({"observables": TABLES["observables"].replace("| A", "| open('x')")}, "invalid PEtab", "observables.tsv:2"),
        ({"observables": TABLES["observables"].replace("| A", "| (A")}, "ends too early", "observables.tsv:2"),
        ({"observables": TABLES["observables"].replace("| A", "| 2 A")}, "unexpected `A`", "observables.tsv:2"),
        ({"observables": TABLES["observables"].replace("| A", "| exp(A, 2)")}, "no such function", "observables.tsv:2"),
        ({"observables": TABLES["observables"].replace("| A", "| A * typo")}, "typo", "parameters.tsv:1"),
        ({"conditions": "conditionId | A\nplain | 9^9^9^9^9"}, "neither a number nor an id", "conditions.tsv:2"),
        ({"measurements": TABLES["measurements"].replace("| 1", "| -1")}, "before the start", "measurements.tsv:2"),
        ({"measurements": TABLES["measurements"] + " | 3"}, "invalid PEtab", "measurements.tsv:1"),
        ({"measurements": ""}, "invalid PEtab", "measurements.tsv:1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_carried_over_is_refused_at_its_line(change, says, place):
    with pytest.raises(dsl.ModelError) as raised:
        imported(**change)
    [refusal] = raised.value.diagnostics
    assert says in refusal.message and str(refusal.span).startswith(place)
    assert not list(Path().glob("out*"))


def test_a_data_file_never_replaces_an_input():
    Path("out_seen.csv").write_text(original := "conditionId\nplain\n")
    with pytest.raises(dsl.ModelError, match="one of the inputs"):
        imported(index=INDEX.replace("conditions.tsv", "out_seen.csv"))
    assert Path("out_seen.csv").read_text() == original and not Path("out.mdl").exists()


def test_no_file_is_written_unless_all_can_be():
    Path("out_seen.csv").mkdir()
    with pytest.raises(dsl.ModelError, match="cannot write"):
        imported()
    assert not Path("out.mdl").exists() and not list(Path().glob(".*.part"))
