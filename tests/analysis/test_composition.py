import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import dsl
from dsl.diagnostics import Code
from tests.composed_models import STATES, compartments, strata, with_stages
from tests.support import differences, lines_of_code, mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

TOTALS = [*(f"total_{name}" for name in STATES), "probe"]
SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 100))]
VAX = "set Vax = {none, full}\n"
VACCINE = f"use sir\n{VAX}stratify S, I, R by Vax\nflow S[none] -> S[full] at 0.02 * S[none]\n"


def reference(rates, start, t):
    return solve_ivp(rates, (t[0], t[-1]), start, "DOP853", t, rtol=1e-12, atol=1e-12).y.T


@pytest.mark.parametrize("seed", SEEDS)
def test_stratifying_changes_no_total(seed):
    plain, divided = (model(compartments(seed) + x).simulate(outputs=TOTALS, rtol=1e-10) for x in ("", strata(seed)))
    assert (plain.status, divided.status) == ("ok", "ok")
    assert divided["A"][-1].size >= 3 * plain["A"][-1].size
    for name in TOTALS:
        assert_allclose(divided[name], plain[name], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_expanded_model_gives_the_same_run(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.mdl").write_text(with_stages(compartments(seed)) + strata(seed))
    composed = model('use "part.mdl" as a\nuse "part.mdl" as b\ntime 0..4\nparam b.scale = 0.5\nb.f1 *= 1 + a.pressure')
    text = composed.expand()
    assert not any(word in text for word in ("use ", "stratify", "*=", " stages "))
    assert model(text).expand().split() == text.split()
    assert model(text).simulate().to_json()["values"] == composed.simulate().to_json()["values"]
    assert "b.f1" in composed._repr_html_()
    assert composed.emit("latex").count("{d} t}") == model(text).emit("latex").count("{d} t}") >= 8


def test_strata_by_age_and_vaccine_against_the_equations_written_out():
    run = model(f"""use seir_age\n{VAX}stratify S, E, I, R by Vax
param efficacy[Age] = [0.9, 0.7, 0.5]
set Old = {{a for a in Age if a != child}}
flow dose[a in Old]: S[a, none] -> S[a, full] at 0.03 * S[a, none]
flow R[a] -> S[a] at 0.01 * R[a] for a in Age
flow onset[a in Age]: E[a] -> I[a] at sigma * E[a] stages 2
infection[a, full] *= 1 - efficacy[a] for a in Age
recovery[a] *= 0.8 for a in Old
""").simulate()
    people, contacts = np.array([2000, 6000, 2000]), np.array([[9, 6, 1], [2, 8, 1], [1, 3, 3]])

    def rates(_, y):
        s, early, late, i, r = y.reshape(5, 3, 2)
        infection = 0.03 * (contacts @ (i.sum(axis=1) / people))[:, None] * s * [[1, 0.1], [1, 0.3], [1, 0.5]]
        dose, recovery = np.outer(0.03 * s[:, 0] * [0, 1, 1], [-1, 1]), 0.15 * i * [[1], [0.8], [0.8]]
        parts = dose - infection + 0.01 * r, infection - 0.4 * early, 0.4 * (early - late), 0.4 * late - recovery
        return np.ravel([*parts, recovery - 0.01 * r])

    start = np.zeros((5, 3, 2))
    start[0, :, 0], start[3, :, 0] = people - 1, 1
    s, early, late, i, r = reference(rates, start.ravel(), run.t).reshape(-1, 5, 3, 2).swapaxes(0, 1)
    assert list(run) == ["S", "E", "I", "R"]
    assert_allclose([run[name] for name in run], [s, early + late, i, r], rtol=1e-6, atol=1e-7)


def rates_at(text, state):
    kernels = model("time 0..1\n" + VAX + text).kernels
    return kernels.residual(0, np.array(state, float))


@pytest.mark.parametrize(
    ("lines", "state", "expected"),
    [
        ("flow A -> B at 8", [1, 3, 0, 0], [-2, -6, 2, 6]),
        ("flow A -> B at 8", [0, 0, 0, 0], [-8, 0, 8, 0]),
        ("flow -> B at A", [1, 3, 0, 0], [0, 0, 4, 0]),
        ("flow A[full] -> B at A", [1, 3, 0, 0], [0, -4, 0, 4]),
        ("flow A -> B[full] at A", [1, 3, 0, 0], [-1, -3, 0, 4]),
        ("flow B + A -> 2 * B at A * B", [1, 3, 2, 0], [-2, -6, 2, 6]),
        ("flow B + A -> B + B at A * B", [1, 3, 2, 0], [-2, -6, 2, 6]),
        ("param n = 3\nflow B + A -> n * B at A * B", [1, 3, 2, 0], [-2, -6, 4, 12]),
        ("flow f: A -> at A\nf[w in Vax] *= 1 + (w == full)", [1, 3, 0, 0], [-1, -6, 0, 0]),
        ("A' = -A\nflow A[none] -> A[full] at 5", [1, 3, 0, 0], [-6, 2, 0, 0]),
        ("flow A + B -> at A * B", [1, 3, 2, 5], [-7, -21, -8, -20]),
        ("flow A -> A + B at A", [1, 3, 2, 5], [0, 0, 1, 3]),
        ("A' = 5 + 2 * A - A * B", [1, 3, 2, 5], [5 + 2 - 7, 6 - 21, 0, 0]),
        ("flow f: A -> at A\nf *= 2\nf[v] *= 3 for v in Vax if v != none", [1, 3, 0, 0], [-2, -18, 0, 0]),
        ("param v = 7\nflow f: A -> at A\nf[full] *= v", [1, 3, 0, 0], [-1, -21, 0, 0]),
    ],
)
def test_which_stratum_gains_and_loses(lines, state, expected):
    assert_allclose(rates_at(f"state A = 0\nstate B = 0\nstratify A, B by Vax\n{lines}", state), expected)


@pytest.mark.parametrize("rate", ["2 * A", "A * (2 + A)", "twice(A)", "double", "(if t < 5 then 2 * A else 0)"])
def test_derivatives_hold_where_a_state_is_empty(rate):
    text = (
        f"time 0..1\n{VAX}state A = 0\nstratify A by Vax\nlet twice(x) = 2 * x\nlet double = A + A\nflow A -> at {rate}"
    )
    assert_array_equal(model(text).kernels.jacobian(0, np.zeros(2)).toarray(), -2 * np.eye(2))


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        ("A += 4", [5, 3, 0, 0]),
        ("A -= 2, B += 2", [0.5, 1.5, 0.5, 1.5]),
        ("A = A - 2, B = 2 + B", [0.5, 1.5, 0.5, 1.5]),
        ("A = A + 4", [5, 3, 0, 0]),
        ("B += A, A = 0", [0, 0, 1, 3]),
        ("A[full] -= 2, B += 2", [1, 1, 0, 2]),
        ("A = 8, B = 5", [2, 6, 5, 0]),
        ("B[v in Vax] = A[v] + A", [1, 3, 5, 7]),
    ],
)
def test_events_on_strata(action, expected):
    text = (
        f"time 0..2\n{VAX}state A[v in Vax] = [1, 3]\nstate B = 0\nstratify A, B by Vax\nwhen t > 1 and A > 0: {action}"
    )
    run = model(text).simulate()
    assert_allclose([*run["A"][-1], *run["B"][-1]], expected)


def test_strata_and_stages_of_a_field_keep_its_boundary_conditions():
    plain = """grid rod: x in [0, 1] cells 12\ntime 0..1\nstate u on rod = x\nstate w on rod = 0
u' += 0.1 * laplacian(u) - div(upwind(0.2, u))\nw' += div((0.1 + u) * grad(w)) / 9
boundary u, w on left: dirichlet(2)\nboundary u on right: robin(1, 3)\nlet both = u + w + laplacian(u) / 99
flow u -> w at u"""
    divided = f"{plain} stages 1\n{VAX}stratify u, w by Vax\nflow u[none] -> u[full] at x * u[none]"
    assert_allclose(*(model(x).simulate(outputs=["both"])["both"] for x in (divided, plain)), rtol=1e-6)


@pytest.mark.parametrize("stages", [1, 2, 7])
def test_a_stay_with_stages_is_erlang(stages):
    text = """
        time 0..12 step 1
        param n = 3
        state E = 100
        state I = 0
        state A = 0
        flow onset: E -> I at 0.15 * E stages n
        flow E -> A at 0.05 * E stages n
        let new = incidence(onset)"""
    run = model(text).simulate({"n": stages}, outputs=["new"])
    left = 100 * gamma.sf(run.t, stages, scale=5 / stages)
    assert list(run) == ["E", "I", "A", "new"]
    assert_allclose(
        [run["E"], run["I"], run["A"]], [left, 0.75 * (100 - left), 0.25 * (100 - left)], rtol=1e-6, atol=1e-7
    )
    assert_allclose(run["new"][1:], np.diff(run["I"]), rtol=1e-6)


@pytest.mark.parametrize("gain", ["flow S + I -> 2 * I at 2 * S * I", "flow I -> 2 * I at 2 * I", "I' += 2 * I"])
def test_whatever_is_new_enters_the_first_stage(gain):
    rates = rates_at(f"state I = 0\nstate S = 0\nflow I -> at 0 * I stages 3\n{gain}", [1, 2, 4, 1])
    assert_allclose(rates[:3], [14, 0, 0])


def test_the_objectives_of_used_models_can_be_combined():
    text = "use markowitz as a\nuse markowitz as b\nparam b.target = 0.07\nminimize a.variance + b.variance"
    each = [dsl.compile("markowitz").solve({"target": target}).objective for target in (0.06, 0.07)]
    assert model(text).solve().objective == pytest.approx(sum(each), rel=1e-6)


def test_a_move_between_strata_keeps_the_stage():
    text = f"time 0..9\n{VAX}state E = 1\nflow E -> at 0.2 * E stages 4\nstratify E by Vax\n"
    run = model(text + "flow E[none] -> E[full] at E[none]").simulate()
    assert_allclose(run["E[full]"], gamma.sf(run.t, 4, scale=1.25) * -np.expm1(-run.t), rtol=1e-6, atol=1e-9)


def test_a_composed_model_is_fitted_optimised_and_saved(tmp_path):
    truth = model(VACCINE + "infection[full] *= 0.3\nlet new = incidence(infection, 7)").simulate(outputs=["new"])
    data = {"d": {"day": truth.t[7::7], "new": truth["new"][7::7]}}
    text = VACCINE + 'var leak in [0, 1]\ninfection[full] *= leak\ndata d = "d.csv"\n'
    compiled = model(text + "observe d.new ~ normal(incidence(infection, 7)) at d.day", data=data)
    compiled.save(tmp_path / "a.mdlc")
    assert pickle.loads(pickle.dumps(dsl.load(tmp_path / "a.mdlc").fit())).values["leak"] == pytest.approx(
        0.3, rel=1e-6
    )

    steered = VACCINE + "control u in [0, 1] pieces 10\ninfection *= 1 - u\nat 30: S -= 50, R += 50\n"
    problem = model(steered + "minimize R(end) / 99 + integral(u^2 over t) / 9").problem()
    assert_allclose(problem.value_and_gradient(problem.x0)[1], differences(problem.objective, problem.x0), rtol=1e-4)


def test_the_code_does_not_grow_with_strata_or_stages():
    text = "use seir\nparam n = 2\nset G = 1..n\nstratify S, E, I, R by G\nflow onset: E -> I at E stages n\n"
    text += "infection[2] *= 2"
    assert lines_of_code(text, n=60) < 1.1 * lines_of_code(text, n=30)


def test_a_used_model_keeps_its_labels_functions_tables_and_grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()
    Path("parts/d.csv").write_text("kind,size\nS,2\nbig,5\n")
    Path("parts/pond.mdl").write_text(
        """
        time 0..99
        integrate with rk4(dt=0.125)
        data d = "d.csv"
        set Kind = {S, big}
        grid g: x in [0, 1] cells 4
        mask g: x > 0.25
        let twice(S) = 2 * S
        state S[k in Kind] on g = twice(d.size[k]) * (if k == S then pi else supply)
        boundary S on edge: neumann(0)
        at 1: S[S] += 1
        subject to cap: 1 <= 2
        let amount = integral(sum(S) over g)""".replace("\n        ", "\n")
    )
    Path("parts/farm.mdl").write_text('use "pond.mdl" as pond\nparam pond.supply = 3\nlet d = pond.d.size[big]')
    Path("main.mdl").write_text(
        'use "parts/farm.mdl" as a\nuse "parts/farm.mdl" as b\ntime 0..2\nparam b.pond.supply = 1'
    )
    composed = dsl.compile("main.mdl")
    for each in (composed, model(composed.expand())):
        run = each.simulate({"a.pond.supply": 4}, outputs=["a.pond.amount", "b.pond.amount", "a.d"])
        expected = [0.75 * (4 * math.pi + 1 + 40), 0.75 * (4 * math.pi + 1 + 10), 5]
        assert_allclose([run[name][-1] for name in ("a.pond.amount", "b.pond.amount", "a.d")], expected)
        assert run.method == "rk4"


def test_the_command_prints_the_expansion(dslc):
    Path("a.mdl").write_text(VACCINE)
    text = dslc("check", "a.mdl", "--expand").out
    assert "flow infection[v in Vax]: S[v] -> I[v] at beta * S[v] * sum(I) / N\n" in text
    assert "param N = 1000  # people\n" in text
    assert json.loads(dslc("check", "a.mdl", "--expand", "--json").out)["expanded"] == text


@pytest.mark.parametrize(
    "text",
    [
        f"use two_compartment\n{VAX}stratify central, peripheral by Vax",
        f"use logistic_growth\n{VAX}stratify N by Vax",
        f"use seir_delay\n{VAX}stratify S, E by Vax",
        "use seir\nflow E -> I at sigma * E stages 3",
    ],
)
def test_a_flow_that_may_not_be_divided_as_meant_is_warned_of(text):
    assert [warning.code for warning in model(text).warnings] == [Code.DOUBTFUL_FLOW]


@pytest.mark.parametrize(
    ("lines", "code", "place"),
    [
        (VACCINE + "infection[ful] *= 0.3", Code.UNKNOWN_NAME, "ful"),
        (VACCINE + "infection[full, 1] *= 0.3", Code.INDEX_COUNT, "infection[full, 1]"),
        (VACCINE + "infektion *= 0.3", Code.UNKNOWN_NAME, "infektion"),
        (VACCINE + "beta *= 0.3", Code.WRONG_KIND, "beta"),
        ("use sir\nset G = 1..2\nstratify S by G\ninfection[3] *= 2", Code.INDEX_OUTSIDE_SET, "3"),
        (f"use sir\n{VAX}stratify S, beta by Vax", Code.WRONG_KIND, "beta"),
        (f"use sir\n{VAX}stratify S, J by Vax", Code.UNKNOWN_NAME, "J"),
        ("use sir\nstratify S by Vax", Code.UNKNOWN_NAME, "Vax"),
        ("use sir\nset P = {(1, 2)}\nstratify S by P", Code.BAD_COMPOSITION, "P"),
        (VACCINE + "R' += 0.1 * I", Code.BAD_COMPOSITION, "0.1 * I"),
        (VACCINE + "I' += S * I", Code.BAD_COMPOSITION, "S * I"),
        ("use sir\nflow I -> at 3 stages 2", Code.BAD_COMPOSITION, "3"),
        ("use sir\nflow -> I at I stages 2", Code.BAD_COMPOSITION, "2"),
        ("use sir\nflow I -> at I stages 2.5", Code.BAD_COMPOSITION, "2.5"),
        ("use sir\nflow I -> at I stages 2\nflow I -> R at I stages 3", Code.BAD_COMPOSITION, "3"),
        ("use sir as a\nuse sir as b\ntime 0..1\nflow aa.infection: a.S -> at 1", Code.UNKNOWN_NAME, "aa.infection"),
        ("use sir as a\ntime 0..1\nlet z = a.Q", Code.UNKNOWN_NAME, "a.Q"),
        ("use sir as a\ntime 0..1\nlet z = S", Code.UNKNOWN_NAME, "S"),
        ("use kepler as a\ntime 0..1\nlet pi = 3", Code.BAD_COMPOSITION, "pi"),
        (f"time 0..1\n{VAX}state x = 1\nx' = -x\nx' = -2 * x\nstratify x by Vax", Code.RATE_CONFLICT, "x' = -2 * x"),
        (VACCINE + "set G = 1..2\nstratify R by G, Vax", Code.BAD_COMPOSITION, "stratify R by G, Vax"),
        (VACCINE + "state R[full] = 1", Code.BAD_SET, "full"),
        ("use sir\nparam k = 2.5\nflow I -> at I stages k", Code.BAD_SET, "k"),
        ("use seir_age\nflow onset[a in Age]: E[a] -> I[a] at E[a] stages N[a]", Code.BAD_COMPOSITION, "N[a]"),
        (f"use seir_age\n{VAX}stratify S by Vax\ninfection[full] *= 2", Code.INDEX_OUTSIDE_SET, "full"),
        ("use sirr as a\ntime 0..1\nlet z = a.S", Code.UNKNOWN_NAME, "sirr"),
    ],
)
def test_mistakes(lines, code, place):
    assert [(x.code, x.span.text) for x in mistakes(lines)] == [(code, place)]
