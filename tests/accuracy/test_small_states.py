"""At default settings a state keeps its relative accuracy wherever that can matter, and the steps stay long."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import gammainc

from dsl.ir.small_states import SmallStates
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

METHODS = ["auto", "vern7", "dopri5", "stiff"]
RETURNING = """
    time 0..20000
    param beta = 2e-6
    state S = 9e5
    state I = 10
    flow -> S at 40
    flow S -> at 4e-5 * S
    flow S -> I at beta * S * I
    flow I -> at 0.2 * I
"""
TROUGH = "time 0..400\nparam r = 0.5\nstate I = 1\nI' = (if t < 200 then -r else r) * I\n"


def log_of_infected(times, beta=2e-6):
    def rates(_, y):
        return [40 - 4e-5 * y[0] - beta * y[0] * np.exp(min(y[1], 20)), beta * y[0] - 0.2]

    return solve_ivp(rates, (0, 20000), [9e5, math.log(10)], "DOP853", times, rtol=1e-12, max_step=1).y[1]


@pytest.mark.parametrize("options", [*({"method": x} for x in (*METHODS, "taylor")), {"atol": 0}], ids=str)
def test_an_epidemic_returns_on_time(options):
    run = model(RETURNING).simulate(**options)
    assert run["I"].min() < 1e-60 and not run.warnings
    assert_allclose(np.log(run["I"]), log_of_infected(run.t), atol=1e-4)


def test_each_member_of_an_ensemble_returns_on_time():
    betas = [1.6e-6, 2e-6, 3e-6]
    runs = model(RETURNING).ensemble({"beta": betas})
    assert_allclose(np.log(runs["I"]), [log_of_infected(runs.t, beta) for beta in betas], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_share_of_two_vanishing_states(method):
    text = "time 0..400\nstate A = 1\nstate B = 1\nA' = -2 * A\nB' = -2.01 * B\nlet share = A / (A + B)"
    run = model(text).simulate(t=np.linspace(0, 300, 7), outputs="share", method=method)
    assert_allclose(run["share"], 1 / (1 + np.exp(-0.01 * run.t)), rtol=1e-5)


@pytest.mark.parametrize(("source", "allowed"), [("1e-3", 1e-7), ("1e-3 * sin(t)", 1e-6)])
def test_a_small_state_beside_a_huge_one(source, allowed):
    run = model(f"time 0..60\nstate cells = 1e9\nstate C = 0\ncells' = 0.01 * cells\nC' = {source} - 2 * C").simulate()
    exact = 5e-4 if source == "1e-3" else 1e-3 * (2 * math.sin(60) - math.cos(60)) / 5
    assert run["C"][-1] == pytest.approx(exact, rel=allowed) and not run.warnings


def test_a_state_that_is_fed_again_gets_no_warning():
    run = model("time 0..100\nstate x = 1\nx' = exp(-((t - 80) / 3)^2) - x").simulate()
    assert run["x"].min() < 1e-9 and not run.warnings


@pytest.mark.parametrize("count", [1, 9], ids=["tangent", "adjoint"])
def test_the_gradient_through_a_trough(count):
    text = f"""
        time 0..400
        var part[1..{count}] start 0.5
        state I = 1
        I' = (if t < 200 then -0.5 else mean(part[i] for i in 1..{count})) * I
        minimize I(400)
    """
    problem = model(text).problem()
    value, gradient = problem.value_and_gradient(problem.x0)
    assert (value, gradient.sum()) == pytest.approx((1, 200), rel=1e-5)


def test_measles_comes_to_rest_on_the_endemic_state():
    text = """
        time 0..365
        start at equilibrium
        param mu = 1 / (70 * 365)
        state S = 1e6 - 1
        state I = 1
        S' = mu * (1e6 - S) - 2.4 * S * I / 1e6
        I' = 2.4 * S * I / 1e6 - (0.2 + mu) * I
    """
    assert model(text).simulate()["S"][0] == pytest.approx(1e6 * (0.2 + 1 / (70 * 365)) / 2.4, rel=1e-6)


def test_regrowth_from_beyond_the_range_of_numbers_fails():
    runs = model(TROUGH).ensemble({"r": [1, 5]}, t=[400])
    assert list(runs.ok) == [True, False] and runs["I"][0, 0] == pytest.approx(1, rel=1e-4)


def test_a_state_that_never_grows_back_may_fall_beyond_the_range_of_numbers():
    run = model("time 0..1e4\nstate S = 0.1\nstate I = 1\nflow S -> I at S * I\nflow I -> at I").simulate()
    assert run.status == "ok" and 0 <= run["I"][-1] < 1e-250


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("state x = 0\nstate v = 1\nx' = v\nv' = -x", np.sin),
        ("state c = 1\nstate x = 0\nflow c -> x at 30 * c", lambda t: -np.expm1(-30 * t)),
        (
            "state c[i in 1..20] = if i == 1 then 1 else 0\nstate x = 0\n"
            "flow c[i] -> c[i + 1] at c[i] for i in 1..19\nflow c[20] -> x at c[20]",
            lambda t: gammainc(20, t),
        ),
    ],
    ids=["crosses_zero", "washes_out", "starts_at_zero"],
)
def test_the_default_does_not_crawl(method, text, exact):
    compiled = model(f"time 0..40\n{text}")
    run = compiled.simulate(method=method)
    assert_allclose(run["x"], exact(run.t), atol=1e-6)
    assert run.steps < 2 * compiled.simulate(method=method, atol=1e-11).steps


@pytest.mark.parametrize(
    ("text", "regrowing", "magnified"),
    [
        ("flow A -> B at A * B\nflow B -> C at B", "B", ""),
        ("flow A -> B at A * C\nflow B -> C at B\nflow C -> at C", "BC", ""),
        ("flow A -> B at A\nflow B -> A at B\nflow B -> C at B", "", ""),
        ("flow A + B -> C at A * B\nflow C -> A + B at C", "", ""),
        ("A' = sin(t) * A\nB' = -B\nC' = -C", "A", ""),
        ("A' = -A\nB' = -B\nC' = log(A) + 1 / (1 + B)", "", "A"),
    ],
    ids=["sir", "seir", "exchange", "binding", "seasons", "logarithm"],
)
def test_the_form_of_a_model_tells_which_small_states_matter(text, regrowing, magnified):
    compiled = model(f"time 0..1\nstate A = 1\nstate B = 1\nstate C = 1\n{text}")
    found = SmallStates.of(compiled._instance.system.equations)
    assert [{x.name for x in kind} for kind in (found.regrowing, found.magnified)] == [set(regrowing), set(magnified)]


def test_a_given_atol_keeps_its_meaning():
    decay = model("time 0..100\nstate x = 1\nx' = -x")
    coarse, default = (decay.simulate(method="dopri5", **options) for options in ({"atol": 1e-4}, {}))
    assert coarse.steps < default.steps / 4 and not coarse.warnings


def test_a_run_and_a_sweep_that_a_given_atol_spoils_are_warned_of():
    trough = model(TROUGH)
    for result in (trough.simulate(atol=1e-6), trough.ensemble({"r": np.linspace(0.001, 0.5, 300)}, atol=1e-6)):
        assert "`atol` = 1e-06 is too coarse: `I`" in result.warnings[0]
    assert not trough.simulate({"r": 0.01}, atol=1e-6).warnings


@pytest.mark.parametrize(("atol", "is_spoilt"), [(1e-3, True), (1e-40, False), (None, False)])
def test_a_fit_that_a_given_atol_spoils_is_warned_of(atol, is_spoilt):
    text = """
        data d = "d.csv"
        time 0..100
        var k in [0.1, 1] start 0.45
        state x = 1
        x' = -k * x
        observe d.y ~ normal(log(abs(x))) at d.t
    """
    times = np.arange(10, 101, 10)
    result = model(text, data={"d": {"t": times, "y": -0.5 * times + 0.01 * np.sin(times)}}).fit(atol=atol)
    assert any("`atol`" in warning for warning in result.warnings) == is_spoilt
    assert is_spoilt or result["k"] == pytest.approx(0.5 - 0.01 * np.sin(times) @ times / (times @ times), rel=1e-6)
