"""A range whose ends hold unknowns is two constraints."""

import pytest

from tests.support import mistakes, model

SHARES = "var x >= 0\nvar y >= 0\nsubject to total: x + y <= 9\n"


@pytest.mark.parametrize("written", ["0.5 * x <= y <= 2 * x", "2 * x >= y >= 0.5 * x"])
@pytest.mark.parametrize(
    ("goal", "x", "duals"),
    [("y", 3, {"ratio.lower": 0, "ratio.upper": 1 / 3}), ("x", 6, {"ratio.lower": -2 / 3, "ratio.upper": 0})],
)
def test_each_end_has_its_own_name_and_dual(written, goal, x, duals):
    result = model(f"{SHARES}maximize {goal}\nsubject to ratio: {written}").solve()
    assert (result.objective, result["x"]) == pytest.approx((6, x))
    assert result.duals == pytest.approx({"total": 2 / 3} | duals)


def test_one_known_end_stays_a_bound():
    result = model(f"{SHARES}maximize x\nsubject to 2 <= y <= x").solve()
    assert result.objective == pytest.approx(7)
    assert (result.constraints["#2.lower"].lower, list(result.constraints)) == (2, ["total", "#2.lower", "#2.upper"])


def test_known_ends_make_one_constraint():
    assert list(model(f"{SHARES}maximize x\nsubject to band: 2 <= y <= 3").solve().constraints) == ["total", "band"]


def test_a_range_for_each_index():
    result = model("""
        set I = 1..3
        var x[I]
        var width
        minimize width
        subject to near[i in I]: i^2 - width <= x[i] <= i^2 + width
        subject to x[1] == x[3]
    """).solve()
    assert result.objective == pytest.approx(4)
    assert result.constraints["near.upper[1]"].active
    assert result.constraints["near.lower[3]"].active


def test_a_range_in_time():
    result = model("""
        time 0..6
        var low start -2
        var high start 2
        state x = 0
        x' = cos(t)
        minimize high - low
        subject to band: low <= x <= high
    """).solve()
    assert (result.status, [result["low"], result["high"]]) == ("optimal", pytest.approx([-1, 1], abs=1e-5))


@pytest.mark.parametrize("chain", ["x <= y >= 1", "x == y == 1", "0 <= x <= y <= 1"])
def test_other_chains_are_refused(chain):
    assert "not a range" in mistakes(f"{SHARES}subject to {chain}")[0].message
