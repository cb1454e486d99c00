import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import dsl
from dsl.ir.methods import TAYLOR
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

CIRCLE = "time 0..200\nstate x = 1\nstate v = 0\nx' = v\nv' = -x"


def test_order():
    runs = [model(CIRCLE).simulate(method="taylor", rtol=tolerance, atol=tolerance) for tolerance in (1e-6, 1e-12)]
    coarse, fine = (abs(run["x"] - np.cos(run.t)).max() for run in runs)
    assert math.log(coarse / fine) / math.log(runs[1].steps / runs[0].steps) == pytest.approx(TAYLOR.order, rel=0.1)
    assert fine < 1e-11


def test_the_stable_step_is_that_of_the_series():
    def growth(step):
        return sum((-step) ** k / math.factorial(k) for k in range(TAYLOR.order + 1))

    assert growth(TAYLOR.stable_step) < 1 < growth(TAYLOR.stable_step + 0.1)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("-x^2", lambda t: 1 / (1 + t)),
        ("-x^7 / 6", lambda t: (1 + t) ** (-1 / 6)),
        ("1 / x", lambda t: np.sqrt(1 + 2 * t)),
        ("(-x / 2)^-2", lambda t: np.cbrt(1 + 12 * t)),
        ("-2 * t * x", lambda t: np.exp(-(t**2))),
        ("x / (1 + t)^2", lambda t: np.exp(t / (1 + t))),
        ("t^8 * t^8 * t^4", lambda t: 1 + t**21 / 21),
        ("3", lambda t: 1 + 3 * t),
        ("-y' * x / y\nstate y = 1\ny' = 2", lambda t: 1 / (1 + 2 * t)),
    ],
)
def test_closed_forms(rate, exact):
    run = model(f"time 0..2\nstate x = 1\nx' = {rate}").simulate(method="taylor", rtol=1e-11)
    assert_allclose(run["x"], exact(run.t), rtol=1e-10)
    assert run.steps < 120, "a wrong term would be made up for by short steps"


def random_rate(random, depth):
    if not depth:
        return random.choice(["x", "y", "z", "k", "0.7"])
    forms = ["({} + {})", "({} - {})", "({} * {})", "(-{} * {})", "({} / (2 + {}^2))", "(k * {}^3 / 5 + {})"]
    return random.choice(forms).format(random_rate(random, depth - 1), random_rate(random, depth - 1))


@pytest.mark.parametrize("seed", range(6))
def test_random_arithmetic_against_scipy(seed):
    random = np.random.default_rng(seed)
    rates = [f"{random_rate(random, 2)} - {name}^5" for name in "xyz"]
    lines = (f"state {name} = 0.{3 + k}\n{name}' = {rates[k]}" for k, name in enumerate("xyz"))
    run = model("time 0..1\nparam k = 0.4\n" + "\n".join(lines)).simulate(method="taylor", rtol=1e-10)

    def slopes(_, states):
        return [eval(rate.replace("^", "**"), {"k": 0.4, **dict(zip("xyz", states, strict=True))}) for rate in rates]

    exact = solve_ivp(slopes, (0, 1), [0.3, 0.4, 0.5], "DOP853", run.t, rtol=1e-13, atol=1e-13).y
    assert_allclose([run[name] for name in "xyz"], exact, atol=1e-9)
    assert run.steps < 25


@pytest.mark.parametrize("groups", [3, 20])
def test_sets_sums_and_guards_agree_with_another_method(groups):
    ages = model(f"""
        time 0..100
        set A = 1..{groups}
        param b = 0.2
        state S[A] = 1000
        state I[i in A] = i
        let N[i in A] = S[i] + I[i] + 50
        flow cases[i in A]: S[i] -> I[i] at b * S[i] * sum(I[j] / N[j] / (1 + abs(i - j)) for j in A if j >= i - 1)
        flow I[i] -> at 0.1 * I[i] + 1e-4 * sum(I[j] for j in 1..i)^2 * I[i] / 100 for i in A
        flow S[i] -> S[i + 1] at 0.01 * S[i] for i in A if i < {groups}
        let new = incidence(cases[1])
    """)
    series, pair = (ages.simulate(method=x, rtol=1e-11, outputs=["new"]) for x in ("taylor", "dopri5"))
    assert_allclose(series["I"], pair["I"], rtol=1e-8)
    assert_allclose(series["new"], pair["new"], atol=1e-7)
    assert series.steps < pair.steps / 6
    runs = ages.ensemble({"b": [0.1, 0.2, 0.3]}, method="taylor", rtol=1e-11, outputs=["new"])
    assert_array_equal(runs["I"][1], series["I"])


def test_many_reactions_that_are_written_out():
    flows = (
        f"state c{k} = {k == 0:d}\nflow c{k} + c{k // 2} -> c{(k + 1) % 90} at c{k} * c{k // 2}" for k in range(90)
    )
    network = model("time 0..30\n" + "\n".join(flows))
    series, pair = network.simulate(), network.simulate(method="dopri5")
    assert series.method == "taylor" and series.steps < pair.steps / 4
    assert_allclose([series[key] for key in pair.values], [*pair.values.values()], atol=1e-8)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_unit_of_time_does_not_matter(unit):
    run = model(f"time 0..{10 * unit}\nstate x = 1\nx' = -x^2 / {unit}").simulate()
    assert (run.method, run["x"][-1]) == ("taylor", pytest.approx(1 / 11, rel=1e-8))


def test_rates_without_a_series_are_handed_over():
    saturating = model("time 0..10\nparam x0 = 0\nstate x = x0\nstate y = 0\nx' = 1\ny' = 1 / (1 + 1 / x)")
    assert [saturating.simulate({"x0": x0}).method for x0 in (0, 1)] == ["stiff", "taylor"]
    assert_allclose(saturating.ensemble({"x0": [0, 1]})["y"][:, -1], 10 - np.log([11, 6]), rtol=1e-8)
    assert saturating.simulate(method="taylor").status == "failed"


@pytest.mark.parametrize(("half", "rtol"), [(1e-4, 1e-8), (1e-9, 1e-8), (1e-5, 1e-4)])
def test_a_substrate_that_runs_out_takes_few_steps(half, rtol):
    run = model("time 0..3\nparam K = 1\nstate x = 1\nx' = -x / (K + x)").simulate({"K": half}, rtol=rtol)
    assert run.steps < 200 and run["x"].min() >= 0
    assert_allclose(run["x"], np.maximum(1 - run.t, 0), atol=20 * half)


def test_derivatives_are_there_all_the_same():
    decay = model("time 0..1\nvar k start 2\nstate x = 1\nx' = -k * x\nminimize x(end)\nintegrate with taylor")
    value, gradient = decay.problem().value_and_gradient([2.0])
    assert [value, *gradient] == pytest.approx([math.exp(-2), -math.exp(-2)], rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "says"),
    [
        ("-sqrt(x^2)", "cannot expand"),
        ("-x^9", "cannot expand"),
        ("-x * (t > 1)", "cannot expand"),
        ("-x(t - 1)", "no delays"),
        ("0\nat 1: x = 2", "no events"),
    ],
)
def test_what_is_not_arithmetic_is_refused(rate, says):
    with pytest.raises(dsl.ModelError, match=says) as refusal:
        model(f"time 0..2\nstate x = 1\nx' = {rate}").simulate(method="taylor")
    assert refusal.value.diagnostics[0].span is not None
