"""No step passes over a bump or a pole of the rates, or takes an amount below 0."""

import math
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import wrightomega

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

METHODS = ["auto", "vern7", "dopri5", "stiff"]
BUMPS = {
    "exp(-z^2)": math.sqrt(math.pi),
    "1 / cosh(z)^2": 2,
    "logistic(z + 1) - logistic(z - 1)": 2,
    "max(0, 1 - abs(z))": 1,
    "max(0, (1 - z) * (1 + z))": 4 / 3,
    "1 / (1 + z^10)": math.pi / 5 / math.sin(math.pi / 10),
}


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("shape", BUMPS)
def test_a_bump_of_a_state_is_found_wherever_it_lies(method, shape):
    text = f"""
        time 0..100
        param centre = 1
        param width = 1
        state age = 0
        state hazard = 1
        let z = (age - centre) / width
        age' = 1
        hazard' = ({shape}) / width
    """
    rng = np.random.default_rng(0)
    places = {"centre": rng.uniform(5, 95, 100), "width": 10 ** rng.uniform(-3, -1, 100)}
    assert_allclose(model(text).ensemble(places, t=[100], method=method)["hazard"], 1 + BUMPS[shape], rtol=1e-4)


@pytest.mark.parametrize("shape", BUMPS)
def test_each_cell_of_a_grid_finds_its_bump(shape):
    text = f"""
        grid line: x in [0, 10] cells 6
        time 0..100
        state age on line = x
        state hazard on line = 1
        let z = (age - 45.3) / 0.01
        age' = 1
        hazard' = ({shape}) / 0.01
    """
    assert_allclose(model(text).simulate(t=[100])["hazard"], 1 + BUMPS[shape], rtol=1e-4)


@pytest.mark.parametrize(
    ("method", "half"), [*product([*METHODS, "taylor"], [1e-2, 1e-3]), *product(["auto", "stiff"], [1e-6, 1e-10])]
)
def test_saturated_elimination_stops_at_zero(method, half):
    """A small `K` makes the end stiff."""
    run = model("time 0..100\nparam K = 1\nstate C = 50\nC' = -C / (K + C)").simulate({"K": half}, method=method)
    exact = half * wrightomega((50 - run.t) / half + math.log(50 / half))
    assert run.status == "ok" and run["C"].min() >= 0
    assert_allclose(run["C"], exact, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("rate", ["x / (1e-7 + x)", "if x > 0 then x / (1e-7 + x) else 0"])
def test_uptake_stops_at_a_capacity(method, rate):
    text = f"time 0..100\nstate bound = 0\nlet x = 40 - bound\nbound' = {rate}"
    run = model(text).simulate(method=method)
    assert run.status == "ok"
    assert_allclose(run["bound"], np.minimum(run.t, 40), atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_tank_comes_to_rest(method):
    run = model("time 0..10\nstate level = 4\nlevel' = -sqrt(level)").simulate(method=method)
    assert run.status == "ok" and run["level"].min() >= 0
    assert_allclose(run["level"], np.maximum(2 - run.t / 2, 0) ** 2, atol=1e-7)


@pytest.mark.parametrize(("method", "count"), [*product(METHODS, [1]), *product(["auto", "vern7", "dopri5"], [9])])
def test_the_gradient_of_a_tank_that_runs_empty(method, count):
    """The integral of the level is 16 / (3 k). Nine unknowns take the adjoint."""
    text = f"""
        time 0..10
        var k[1..{count}] start 1
        state level = 4
        level' = -mean(k[i] for i in 1..{count}) * sqrt(level)
        minimize integral(level over t)
    """
    problem = model(text).problem(method=method)
    value, gradient = problem.value_and_gradient(problem.x0)
    assert (value, gradient.sum()) == pytest.approx((16 / 3, -16 / 3), rel=1e-5)


def test_the_root_of_a_truly_negative_number_still_fails():
    assert model("time 0..2\nstate x = 1\nstate y = 0\nx' = -1\ny' = sqrt(x)").simulate().status == "failed"


@pytest.mark.parametrize("method", [*METHODS, "taylor"])
def test_no_output_of_a_fast_washout_is_negative(method):
    text = "time 0..100\nparam k = 1\nstate A = 1\nstate B = 0\nflow A -> B at k * A\nflow B -> at 3 * k * B"
    runs = model(text).ensemble({"k": np.geomspace(1, 50, 20)}, t=np.linspace(0, 100, 999), method=method)
    assert runs.ok.all() and min(runs["A"].min(), runs["B"].min()) >= 0


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_the_model_takes_below_zero_goes_there(method):
    run = model("time 0..3\nstate x = 1\nx' = -1 - x").simulate(method=method)
    assert_allclose(run["x"], 2 * np.exp(-run.t) - 1, atol=1e-7)
