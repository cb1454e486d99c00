"""Where the model itself is at fault, a run, a sweep and a solution each say so."""

import numpy as np
import pytest

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

OVERDRAWN = "time 0..10\nstate stock = 5\nflow stock -> at rate\n"
UNDECIDED = "time 0..2\nstate x = 1\nstate y = 0\nx' = -rate\ny' = if log(x) > -1 then 1 else 0\n"


def test_an_overdrawn_stock_in_a_run_and_in_a_sweep():
    stock = model(OVERDRAWN + "param rate = 1")
    assert "flows take `stock` below 0" in stock.simulate().warnings[0]
    assert "flows take `stock` below 0" in stock.ensemble({"rate": np.linspace(0, 0.6, 50)}).warnings[0]
    assert not stock.ensemble({"rate": np.linspace(0, 0.4, 50)}).warnings


@pytest.mark.parametrize(("most", "is_overdrawn"), [(1, True), (0.4, False)])
def test_an_overdrawn_stock_in_a_plan(most, is_overdrawn):
    plan = model(OVERDRAWN + f"control rate in [0, {most}] every 2\nmaximize integral(rate over t)").solve()
    assert plan.status == "optimal"
    assert any("flows take `stock` below 0" in warning for warning in plan.warnings) == is_overdrawn


@pytest.mark.parametrize(("flux", "is_negative"), [("u * grad(x)", True), ("upwind(grad(x), u)", False)])
def test_a_field_that_a_drift_takes_below_zero(flux, is_negative):
    text = f"""
        grid line: x in [0, 10] cells 40
        time 0..3
        state u on line = if x > 2 and x < 4 then 1 else 0
        flow u -> at 0.1 * u
        u' += -div({flux})
    """
    assert any("`u` is below 0 in some cells" in x for x in model(text).simulate().warnings) == is_negative


def test_a_nan_that_decides_a_condition_in_a_run_and_in_a_sweep():
    undecided = model(UNDECIDED + "param rate = 1")
    for result in (undecided.simulate(), undecided.ensemble({"rate": [0.1, 0.2, 1]})):
        assert "not a number decides a condition" in result.warnings[0] and "log(x) > -1" in result.warnings[0]
    assert not undecided.simulate({"rate": 0.4}).warnings


@pytest.mark.parametrize(
    "text",
    [
        UNDECIDED + "var rate in [0.9, 2]\nminimize rate + y(2)",
        "var x start -1\nminimize (x + 2)^2 + (if sqrt(x) > 1 then 1 else 0)",
    ],
    ids=["in_a_run", "static"],
)
def test_a_nan_that_decides_a_condition_at_a_solution(text):
    assert any("not a number decides a condition" in warning for warning in model(text).solve().warnings)


def test_a_nan_in_a_branch_that_is_not_taken_decides_nothing():
    text = "time 0..2\nstate x = 1\nstate y = 0\nx' = -1\ny' = if x > 0 then (if log(x) > -1 then 1 else 0) else 0"
    run = model(text).simulate()
    assert not run.warnings and run["y"][-1] == pytest.approx(1 - np.exp(-1))
