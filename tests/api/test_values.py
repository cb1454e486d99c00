"""Values for one call, and the warnings of a run."""

import numpy as np
import pytest

import dsl
from dsl.ir.settings import read_settings
from tests.support import model

BOUNDED = """
param top = 2
param other = 1
let half = top / 2
var x[1..2] in [0, top] start 5
var y in [-9, 9] start half
minimize other * (x[1] + x[2] + y)
"""


@pytest.mark.parametrize(
    ("values", "start", "moved"),
    [
        ({"other": 3}, [2, 2, 1], True),
        ({"x[1]": 0.5}, [0.5, 2, 1], True),
        ({"x": 0.5, "y": 4}, [0.5, 0.5, 4], False),
        ({"x": [-1, 1]}, [0, 1, 1], True),
        ({"top": 8}, [5, 5, 4], False),
    ],
)
def test_values_for_a_call_act_as_those_of_compile_do(values, start, moved):
    for instance in (
        model(BOUNDED)._instance_with(read_settings(values)),
        model(BOUNDED, values=values)._instance,
    ):
        assert np.concatenate([bounds.start for bounds in instance.bounds]).tolist() == start
        assert bool(instance.warnings) == moved
    assert model(BOUNDED).problem(values).objective([1, 0, 0]) == values.get("other", 1)


def test_several_values_for_one_run_point_to_an_ensemble():
    with pytest.raises(dsl.ModelError, match="use `ensemble`"):
        dsl.compile("sir").simulate({"beta": [0.1, 0.2]})


def test_fixed_steps_that_explode_are_told_from_true_growth():
    """An even number of steps lies between the outputs, so no sign betrays it."""
    line = model("time 0..20 step 1\nparam k = 1\nstate x = 1\nx' = k * x\nintegrate with euler(dt=0.1)")
    for k, is_unstable in ((1, False), (-15, False), (-25, True), (-60, True)):
        run = line.simulate({"k": k})
        assert run["x"][-1] == pytest.approx((1 + k / 10) ** 200)
        assert any("half the step" in warning for warning in run.warnings) == is_unstable
    assert any("half the step" in warning for warning in line.ensemble({"k": [1, -25]}).warnings)


def test_an_ensemble_judges_shapes_by_the_sizes_that_it_is_given():
    row = model("time 0..1\nparam n = 3\nparam w[1..n] = 1\nstate y[i in 1..n] = w[i]")
    members = np.arange(10.0).reshape(2, 5)
    assert np.array_equal(row.ensemble({"n": 5, "w": members}, t=[1])["y"][:, 0], members)
    with pytest.raises(dsl.ModelError, match=r"it needs \(members, 5\)"):
        row.ensemble({"n": 5, "w": members[:, :3]})


def test_a_state_that_flows_take_below_zero_is_named():
    text = "time 0..50\nparam x0 = 1\nparam k = 0\nstate x = x0\nflow x -> at k + 3 * x\nstate y = 1\ny' = -1"
    drained = model(text)
    for values, named in (({}, []), ({"k": 0.3}, ["x"]), ({"k": 0.3, "x0": -1}, [])):
        assert [warning.split("`")[1] for warning in drained.simulate(values).warnings] == named
