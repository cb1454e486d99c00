"""Imported SBML gives the values that the specification says, worked out here in closed form."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsl
from tests.importers import sbml_text as xml
from tests.importers.sbml_text import (
    compartment,
    event,
    function,
    initially,
    parameter,
    rate,
    reaction,
    rule,
    sbml,
    species,
    tag,
)

pytestmark = pytest.mark.usefixtures("folder")

T = np.array([0, 0.7, 1.6, 2.9, 4])


def imported(text):
    Path("in.xml").write_text(text, encoding="utf-8")
    return dsl.import_model("in.xml", "out.mdl")


def written():
    return Path("out.mdl").read_text(encoding="utf-8")


def check(text, values=None, **expected):
    renamed = imported(text).renamed
    names = {id: renamed.get(id, id) for id in expected}
    run = dsl.compile("out.mdl").simulate(values, t=T, span=(0, T[-1]), outputs=names.values())
    assert run.status == "ok"
    for id, wanted in expected.items():
        assert_allclose(run[names[id]], wanted, rtol=1e-6, atol=1e-9, err_msg=id)


def refusals(text):
    with pytest.raises(dsl.ModelError) as raised:
        imported(text)
    assert not Path("out.mdl").exists()
    return raised.value.diagnostics


def test_a_model_reads_as_one_written_by_hand():
    imported(
        sbml(
            function("saturation", "lambda(s, half, s / (half + s))"),
            compartment("cell", 2),
            species("S", "cell", amount=10, name="glucose"),
            species("P", "cell", 0),
            parameter("Km", 0.5, units="mole"),
            reaction("uptake", {"S": 2}, {"P": 1}, "V * saturation(S, Km)", local={"V": 3}),
            event("feed", "S < 1", {"S": "S + 4"}),
            name="Uptake",
        )
    )
    assert written().split("\n\n") == [
        "# Uptake\n# Imported from in.xml.",
        "time 0..100  # SBML gives no span: change it here, or with --time",
        "# Functions\nlet saturation(s, half) = s / (half + s)",
        "# Compartments\nparam cell = 2",
        "# Parameters\nparam Km = 0.5  # [mole]\nparam uptake_V = 3",
        "# Species\nstate S = 10 / cell  # glucose\nstate P = 0",
        "# Reactions\nlet uptake = uptake_V * saturation(S, Km)\nflow 2 * S -> P at uptake / cell",
        "# Events\nwhen S < 1: S = S + 4  # feed\n",
    ]


def test_reactions_move_amounts_between_compartments():
    text = sbml(
        compartment("outer", 1),
        compartment("inner", 0.5),
        species("A", "outer", 3),
        species("B", "inner", 0, conversionFactor="factor"),
        species("N", "inner", 2, hasOnlySubstanceUnits=True),
        species("fixed", "outer", 5, boundaryCondition=True),
        parameter("factor", 10, constant=True),
        parameter("k", 99),
        reaction("move", {"A": 1, "fixed": 1}, {"B": 2, "N": 1}, "k * A * outer", local={"k": 0.4}),
    )
    moved = 12 * (1 - np.exp(-0.4 * T))
    check(text, {"outer": 4}, A=3 - moved / 4, B=40 * moved, N=1 + moved, fixed=5, move=0.4 * (12 - moved), k=99)


def test_a_compartment_that_grows_dilutes_all_but_a_concentration_with_a_rate_rule():
    text = sbml(
        compartment("cell", 2),
        species("made", "cell", 1),
        species("inert", "cell", amount=6, constant=True),
        species("ruled", "cell", 1),
        rate("cell", "1"),
        rate("ruled", "3"),
        reaction("make", {}, {"made": 1}, "5"),
    )
    check(text, made=(2 + 5 * T) / (2 + T), inert=6 / (2 + T), ruled=1 + 3 * T)


def test_an_event_that_resizes_a_compartment_keeps_amounts():
    text = sbml(
        compartment("cell", 2),
        *(species(id, "cell", 6) for id in ("kept", "assigned", "ruled")),
        rate("ruled", "0"),
        event("swell", "time > 1", {"cell": "3 * cell", "assigned": "12"}),
    )
    check(text, kept=np.where(T > 1, 2, 6), assigned=np.where(T > 1, 4, 6), ruled=np.where(T > 1, 2, 6))


def test_initial_assignments_read_states_rules_and_reactions():
    text = sbml(
        compartment("cell", 1),
        species("A", "cell", 99),
        *map(parameter, ("twice", "x", "speed")),
        parameter("a", 1),
        initially("A", "a + 1"),
        rule("twice", "2 * A + time"),
        initially("x", "twice + decay"),
        initially("speed", "rateOf(A)"),
        rate("x", "1"),
        reaction("decay", {"A": 1}, {}, "A"),
    )
    check(text, {"a": 4}, A=5 * np.exp(-T), x=15 + T, speed=-5)


def test_stoichiometry_that_changes():
    text = sbml(
        compartment("cell", 2),
        species("A", "cell", 0),
        rule("n", "time"),
        reaction("make", {}, {"A": "n"}, "4"),
    )
    check(text, A=T**2, n=T, make=4)


def test_level_2_has_defaults_and_stoichiometry_in_maths():
    products = tag("speciesReference", tag("stoichiometryMath", xml.math("2 * k")), species="B")
    law = tag("kineticLaw", xml.math("k * A"), tag("listOfParameters", tag("parameter", id="k", value=0.5)))
    sides = tag("listOfReactants", tag("speciesReference", species="A")), tag("listOfProducts", products)
    text = sbml(
        tag("compartment", id="point", spatialDimensions=0),
        *(tag("species", id=id, compartment="point", initialAmount=1) for id in "AB"),
        tag("parameter", id="k", value=3),
        tag("reaction", *sides, law, id="r"),
        level=2,
        version=4,
    )
    check(text, A=np.exp(-T / 2), B=7 - 6 * np.exp(-T / 2))


def test_maths():
    x = T + 1.5
    expected = {
        "x - (1 - x) - -x": 3 * x - 1,
        "1 / (x * 2) / (3 / x)": 1 / 6,
        "(-x)^2 - x^2 + (x^2)^3 + 2^(-x)": x**6 + 2**-x,
        "root(3, x) + sqrt(x) + log(3, x) + log10(x) + ln(x)": np.cbrt(x)
        + np.sqrt(x)
        + np.log(x) * (1 / math.log(3) + 1 / math.log(10) + 1),
        "sec(x) + csc(x) + cot(x)": 1 / np.cos(x) + 1 / np.sin(x) + 1 / np.tan(x),
        "sech(x) + csch(x) + coth(x)": 1 / np.cosh(x) + 1 / np.sinh(x) + 1 / np.tanh(x),
        "arcsec(x) + 2 * arccsc(x) + arccot(x)": np.arccos(1 / x) + 2 * np.arcsin(1 / x) + np.arctan(1 / x),
        "arcsinh(-1e9 * x) + arccosh(x) + arctanh(1 / x)": np.arcsinh(-1e9 * x) + np.arccosh(x) + np.arctanh(1 / x),
        "arcsech(1 / x) + arccsch(x) + arccoth(x)": np.arccosh(x) + np.arcsinh(1 / x) + np.arctanh(1 / x),
        "factorial(ceil(x)) == 720": x > 5,
        "quotient(-x, 2) + 10 * rem(-x, 2)": np.trunc(-x / 2) + 10 * np.fmod(-x, 2),
        "piecewise(1, x < 2, 2, x < 4, 3) * 2": 2 * np.digitize(x, [0, 2, 4]),
        "piecewise(1, x < 2)": np.where(x < 2, 1, np.nan),
        "xor(x > 2, x > 3, x > 4) + 2 * implies(x > 3, x > 5) + 4 * lt(2, x, 4)": [2, 7, 4, 1, 3],
        "plus() + times() + and() + or() + max(x) + min(x, 2, 3)": 2 + x + np.minimum(x, 2),
        "pi + exponentiale + avogadro / 1e23": math.pi + math.e + 6.02214179,
        "shifted(x) + seven()": x + 14,
    }
    rules = [part for i, formula in enumerate(expected) for part in (parameter(f"y{i}"), rule(f"y{i}", formula))]
    functions = function("shifted", "lambda(a, a + seven())"), function("seven", "lambda(7)")
    text = sbml(*functions, parameter("x"), rule("x", "time + 1.5"), *rules)
    check(text, **{f"y{i}": values for i, values in enumerate(expected.values())})


def test_factorials():
    wholes = [*range(26), 50, 100, 170, 171, 500]
    arguments = {f"y{place}": n for place, n in enumerate([*wholes, 2.5])}
    rules = [part for id, n in arguments.items() for part in (parameter(id), rule(id, f"factorial({n} * k)"))]
    imported(sbml(parameter("k", 1), parameter("prod", 1), *rules))
    with warnings.catch_warnings(action="ignore", category=dsl.ModelWarning):  # of the two that overflow
        run = dsl.compile("out.mdl").simulate(outputs=arguments)
    found = [run[id][0] for id in arguments]
    exact = [*(float(math.factorial(n)) if n < 171 else math.inf for n in wholes), math.gamma(3.5)]
    assert found[:23] == exact[:23] and found == pytest.approx(exact, rel=2e-15)


@pytest.mark.parametrize(
    "sized", [[compartment("C", 2, spatialDimensions=0)], [compartment("C", spatialDimensions=0), initially("C", 2)]]
)
def test_a_size_counts_in_a_compartment_of_no_dimensions(sized):
    parts = species("S", "C", 1), species("N", "C", 1, hasOnlySubstanceUnits=True)
    made = reaction("make", {}, {"S": 1, "N": 1}, "1.5"), parameter("y"), rule("y", "S + 10 * rateOf(S) + 100 * N")
    check(sbml(*sized, *parts, *made), S=2 + 1.5 * T, N=2 + 1.5 * T, y=1 + 0.75 * T + 7.5 + 100 * (2 + 1.5 * T))


def test_formulas_set_the_concentration_in_a_compartment_of_no_dimensions():
    text = sbml(
        compartment("C", 2, spatialDimensions=0),
        *(species(id, "C", 1) for id in ("fixed", "begun", "ruled", "rising", "reset")),
        initially("begun", "3 * fixed"),
        rule("ruled", "fixed + time"),
        rate("rising", "fixed"),
        event("e", "time > 0.01", {"reset": "5 * reset + fixed"}),
    )
    check(text, fixed=2, begun=6, ruled=2 + 2 * T, rising=2 + 2 * T, reset=np.where(T > 0.01, 12, 2))


def test_a_unit_that_is_not_defined_changes_nothing():
    check(sbml(parameter("k", 3, units="furlong"), areaUnits="area"), k=3)


def test_a_long_sum_is_wrapped():
    terms = tag("apply", "<plus/>", *(f"<cn>{n}</cn>" for n in range(1500)))
    total = tag("assignmentRule", tag("math", terms, xmlns="http://www.w3.org/1998/Math/MathML"), variable="y")
    check(sbml(parameter("y"), total), y=sum(range(1500)))
    assert max(map(len, written().splitlines())) <= 120


def test_ids_keep_their_names_unless_the_language_needs_them():
    words = ["state", "flow", "when", "start", "after", "with", "step", "end", "sin", "t_"]
    text = sbml(
        *(part for word in [*words, "t", "at", "exp"] for part in (parameter(word, 1), rate(word, "1"))),
        parameter("y"),
        rule("y", "exp(0 * time) + t + 2 * t_ + at + start + exp"),
        function("f", "lambda(t, in, t + in)"),
    )
    assert imported(text).renamed == {"t": "t__", "at": "at_", "exp": "exp_"}
    check(text, y=7 + 6 * T, **dict.fromkeys(words, 1 + T))


def test_delays_see_initial_assignments_before_the_start():
    text = sbml(
        *map(parameter, ("x", "still", "late", "late_sum", "late_still", "first")),
        initially("x", "5 * time"),
        initially("still", "time"),
        rate("x", "1"),
        rule("late", "delay(x, 1)"),
        rule("late_sum", "delay(x + time, 1)"),
        rule("late_still", "delay(still, 1)"),
        initially("first", "delay(x, 2)"),
    )
    late = np.where(T < 1, 5, 1) * (T - 1)
    check(text, late=late, late_sum=late + T - 1, late_still=np.minimum(T - 1, 0), first=-10)


def test_rate_of():
    text = sbml(
        compartment("cell", 1),
        species("A", "cell", 1),
        *map(parameter, ("of_a", "of_k", "earlier")),
        parameter("k", 3),
        rate("cell", "1"),
        rule("of_a", "rateOf(A)"),
        rule("of_k", "rateOf(k)"),
        rule("earlier", "delay(of_a + 1, 1)"),
        reaction("make", {}, {"A": 1}, "k"),
    )
    check(text, of_a=2 / (1 + T) ** 2, of_k=0, earlier=1 + (T > 1) * 2 / np.maximum(T, 1) ** 2)


def test_delayed_events():
    text = sbml(
        *(parameter(id, 0) for id in ("then", "now", "kept", "dropped")),
        event("a", "time > 0.5", {"then": "time"}, delay=1, early=True),
        event("b", "time > 0.5", {"now": "time"}, delay=1),
        event("c", "time > 0.5 && time < 1", {"kept": "1"}, delay=1),
        event("d", "time > 0.5 && time < 1", {"dropped": "1"}, delay=1, persistent=False),
    )
    check(text, then=0.5 * (T > 1.5), now=1.5 * (T > 1.5), kept=T > 1.5, dropped=0)


def test_a_delayed_concentration_fills_the_compartment_as_it_then_is():
    dose = event("dose", "time > 1", {"A": "2"}, delay=1, early=True)
    check(sbml(compartment("cell", 1), species("A", "cell", 0), rate("cell", "1"), dose), A=6 / (1 + T) * (T > 2))


def test_events_at_one_instant():
    text = sbml(
        *(parameter(id, 0) for id in ("digits", "seen", "at_once", "never")),
        event("low", "time > 1", {"digits": "10 * digits + 1"}, priority=1),
        event("high", "time > 1", {"digits": "10 * digits + 2"}, priority=2),
        event("last", "time > 1", {"seen": "digits + 5"}, priority=0, early=True),
        event("first", "time < 1", {"at_once": "1"}, initial=True),
        event("unfired", "time < 1", {"never": "1"}),
    )
    check(text, digits=21 * (T > 1), seen=5 * (T > 1), at_once=1, never=0)


def test_an_event_that_is_triggered_again_while_it_waits():
    toggles = (event(f"t{n}", "time > 1", {"on": 1 - n % 2}, priority=20 - n) for n in range(13))
    text = sbml(
        *(parameter(id, 0) for id in ("on", "late", "early", "cancelled")),
        *toggles,
        event("a", "on > 0", {"late": "late + 1"}, priority=1),
        event("b", "on > 0", {"early": "early + 1"}, priority=2, early=True),
        event("c", "on > 0", {"cancelled": "cancelled + 1"}, priority=3, persistent=False),
    )
    check(text, late=7 * (T > 1), early=T > 1, cancelled=T > 1)


def test_a_trigger_that_holds_only_between_two_events():
    up, down = event("up", "time > 1", {"x": "x + 1"}), event("down", "time > 1", {"x": "x - 1"})
    check(sbml(parameter("x", 0), parameter("y", 0), up, down, event("e", "x^2 > 0.5", {"y": 1})), x=0, y=T > 1)


@pytest.mark.parametrize(
    ("resizing", "delay"),
    [(rate("cell", "1 - 1 * (time < 1)"), 0.5), (event("swell", "time > 1", {"cell": 5}, priority=2), None)],
)
def test_a_concentration_from_the_trigger_is_not_diluted_later(resizing, delay):
    reading = event("read", "time > 1", {"seen": "A"}, delay, priority=1, early=True)
    check(
        sbml(compartment("cell", 1), species("A", "cell", 6), parameter("seen", 0), resizing, reading), seen=6 * (T > 1)
    )


def test_triggers_with_equality_and_options_that_make_no_difference():
    text = sbml(
        *(parameter(id, 0) for id in ("mode", "x")),
        event("first", "time == 1", {"mode": "2"}, early=True, persistent=False),
        event("second", "mode == 2", {"x": "time"}, early=True),
    )
    check(text, mode=2 * (T > 1), x=T > 1)
    assert "early" not in written() and "cancellable" not in written()


CELL = compartment("cell", 1), species("A", "cell", 1), parameter("x", 0)
TIED = (event(id, "time > 1", {"x": value}, priority=1) for id, value in (("a", 1), ("b", 2)))
GROWING = rate("cell", "1"), event("dose", "time > 1", {"A": "time"}, delay=1, early=True)


@pytest.mark.parametrize(
    ("text", "says", "at"),
    [
        (sbml(*CELL, tag("algebraicRule", xml.math("x - 1"))), "an algebraic rule", "<algebraicRule"),
        (sbml(*CELL, tag("constraint", xml.math("x < 1"))), "a constraint", "<constraint"),
        (sbml(*CELL, reaction("r", {"A": 1}, {}, "1", fast=True), version=1), "fast reaction `r`", "<reaction"),
        (sbml(*CELL, reaction("r", {"A": 1}, {}, None)), "no kinetic law", "<reaction"),
        (sbml(*CELL, reaction("r", {"A": None}, {}, "1")), "without a stoichiometry", "<reaction"),
        (sbml(*CELL, *TIED), "random order of the event `a` and the event `b`", '<event id="b"'),
        (sbml(*CELL, rate("x", "1"), event("e", "x == 1", {"A": "0"})), "exact equality", "<event"),
        (sbml(*CELL, function("f", "lambda(a, a == 1)"), event("e", "f(time)", {"A": "0"})), "equality", "<event"),
        (sbml(*CELL, event("e", "time - 1", {"A": "0"})), "exact equality", "<event"),
        (sbml(*CELL, *GROWING), "later size of `cell`", "<event"),
        (sbml(*CELL, parameter("k"), rate("x", "k")), "parameter `k` has no value", '<parameter id="k"'),
        (sbml(*CELL, rate("x", "typo")), "invalid SBML", "<rateRule"),
        (sbml(*CELL).replace("</model>", ""), "not well-formed", "</listOfParameters>"),
        (sbml(*CELL, rule("x", "rateOf(A)")).replace("<ci> A </ci>", ""), "number of arguments", "<assignmentRule"),
        (sbml(*CELL).replace("xmlns=", "other="), "invalid SBML", "<sbml"),
        ("<html></html>", "not SBML", "<html"),
        (sbml(*CELL, tag("rateRule", "<a>" * 5000, "</a>" * 5000)), "nested", "<rateRule"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_cannot_be_carried_over_is_refused_at_its_line(text, says, at):
    refusal, *_ = refusals(text)
    assert says in refusal.message and refusal.span.text.startswith(at) and refusal.hint


def with_package(name, required, inside="", parts=()):
    root = {"xmlns:p": f"http://www.sbml.org/sbml/level3/version1/{name}/version1", "p:required": required}
    return sbml(parameter("k", 3), *parts, version=1, root=root).replace("</model>", f"{inside}\n</model>")


SUBMODEL = '<p:listOfSubmodels>\n<p:submodel p:id="s" p:modelRef="m"/></p:listOfSubmodels>'
DRAW = rule("y", "delay(0, 1)").replace("symbols/delay", "symbols/distrib/normal")


@pytest.mark.parametrize("required", [True, False, None])
@pytest.mark.parametrize("name", ["comp", "fbc", "distrib", "qual", "multi", "spatial", "layout", "arrays", "unheard"])
def test_a_package_that_is_only_declared(name, required):
    imported(with_package(name, required))
    assert "let k = 3" in written()


@pytest.mark.parametrize(
    "text",
    [
        with_package("fbc", False, '<p:listOfObjectives p:activeObjective="none"/>'),
        with_package("unheard", False, "<p:listOfThings><p:thing/></p:listOfThings>"),
        with_package("comp", True, '<p:listOfPorts><p:port p:id="port" p:idRef="k"/></p:listOfPorts>'),
        with_package("qual", True).replace("<model>", "<model><annotation><p:remark/></annotation>"),
        with_package("l3v2extendedmath", True, parts=[parameter("y"), rule("y", "max(k, 2)")]),
    ],
    ids=["fbc", "unknown", "ports", "annotation", "maths"],
)
def test_a_package_that_the_maths_does_not_need(text):
    check(text, k=3)


@pytest.mark.parametrize(
    ("text", "name", "at"),
    [
        (with_package("comp", True, SUBMODEL), "comp", "<p:submodel"),
        (with_package("comp", False, SUBMODEL), "comp", "<p:submodel"),
        (with_package("qual", True, "\n<p:listOfTransitions/>"), "qual", "<p:listOf"),
        (with_package("unheard", True).replace('id="k"', 'id="k" p:size="2"'), "unheard", "<parameter"),
        (with_package("distrib", True, parts=[parameter("y"), DRAW]), "distrib", "<assignmentRule"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_package_that_the_maths_needs_is_refused(text, name, at):
    [refusal] = refusals(text)
    assert f"package `{name}`" in refusal.message and refusal.span.text.startswith(at)


def test_a_model_that_would_not_compile_is_not_written():
    [refusal] = refusals(sbml(parameter("k"), initially("k", "sqrt(-1)"), parameter("x", 0), rate("x", "k")))
    assert "`k` is not a number" in refusal.message


def test_entities_are_not_resolved():
    Path("private.txt").write_text("private")
    declaration = '?>\n<!DOCTYPE sbml [<!ENTITY name SYSTEM "private.txt">]>'
    [refusal] = refusals(sbml(parameter("k", 1), name="NAME").replace("?>", declaration).replace("NAME", "&name;"))
    assert "DOCTYPE" in refusal.message


def test_names_stay_comments():
    name = 'one\nparam added = 1\u2028use "other.mdl"\r' + "(long " * 40
    imported(sbml(parameter("k", 1, name=name), parameter("j", 1, name="short\nparam more = 2"), name=name))
    assert re.findall(r"^(?:let|param|use) \S+", written(), re.MULTILINE) == ["let k", "let j"]
    dsl.compile("out.mdl")


@pytest.mark.parametrize(
    ("encoding", "declared"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("latin-1", "latin1")]
)
def test_encodings(encoding, declared):
    text = sbml(parameter("k", 1, name="µ")).replace("UTF-8", declared).replace("\n", "\r\n")
    Path("in.xml").write_bytes(text.encode(encoding))
    dsl.import_model("in.xml", "out.mdl")
    assert "let k = 1  # µ" in written()


def test_definitions_that_double_at_each_level():
    rules = [rule("p0", "floor(time)"), *(rule(f"p{i + 1}", f"p{i} - p{i} / 2") for i in range(40))]
    imported(
        sbml(*(parameter(f"p{i}") for i in range(41)), parameter("z", 0), *rules, event("e", "p40 == 1", {"z": 1}))
    )
    assert "when 1 <= p40 <= 1: z = 1" in written()
