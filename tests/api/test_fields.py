"""How fields and controls go in and come out."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import dsl
from tests.support import model

PLATE = """
grid plate: x in [0, 3] cells 3, y in [0, 2] cells 2
time 0..2 step 1
set Kind = {a, b}
param rate[Kind] on plate = 1
control push every 1 start 1 + t
state u[Kind] on plate = x + 10 * y
u[k]' = rate[k] * push for k in Kind
let work = integral(push * rate[a] over plate, t)
"""
START = np.array([[15.5, 16.5, 17.5], [5.5, 6.5, 7.5]])
STEER = """
time 0..2 step 2
control v[1..2] pieces 4
state p[1..2] = 0
p[i]' = v[i] for i in 1..2
let effort = integral(v[1]^2 + v[2]^2 over t)
minimize effort + sum((p[i](end) - 3 * i)^2 for i in 1..2)
"""


@pytest.fixture(scope="module")
def plate():
    return model(PLATE)


@pytest.fixture(scope="module")
def steered():
    return model(STEER).solve()


def test_a_field_is_one_key_with_time_first_and_then_the_top_row(plate):
    run = plate.simulate()
    content = run.to_json()
    assert (list(content["values"]), content["method"]) == (["u[a]", "u[b]"], "dopri5")
    assert_allclose(content["values"]["u[b]"], [START, START + 1, START + 3])
    assert (run["u"].shape, run["u[a]"].shape) == ((3, 2, 2, 3), (3, 2, 3))
    assert " ".join(str(run).split()).endswith("u[b] 11.5 14.5 5.5 20.5 t = 2, x = 2.5, y = 1.5")


def test_a_table_has_a_row_for_each_cell_beside_its_coordinates(plate):
    frame = plate.simulate(outputs=["push"]).to_pandas()
    assert list(frame) == ["t", "x", "y", "u[a]", "u[b]", "push"]
    assert_allclose(frame["u[a]"], frame.x + 10 * frame.y + frame.t.map({0: 0, 1: 1, 2: 3}))


def test_two_grids_follow_each_other_in_a_table():
    text = "grid g: x in [0, 2] cells 2\ngrid h: y in [0, 6] cells 3\ntime 0..1\nstate u on g = x\nstate w on h = y"
    frame = model(text).simulate(t=[0]).to_pandas()
    assert_allclose(frame[["x", "u", "w"]].T, [[0.5, 1.5] + [np.nan] * 3] * 2 + [[np.nan] * 2 + [1, 3, 5]])


def test_a_control_and_an_integral_over_time_can_be_outputs(plate):
    run = plate.simulate(t=[0, 0.5, 1, 2], outputs=["work"])
    assert run["push"].tolist() == [1, 1, 2, 2]
    assert_allclose(run["work"], 18)
    assert str(run).split()[-4:] == ["whole", "run", "work", "18"]
    with pytest.raises(dsl.ModelError, match=r"own span 0\.\.2"):
        plate.simulate(span=(0, 1), outputs=["work"])


def test_the_integral_of_a_failed_run_is_no_number():
    with pytest.warns(dsl.ModelWarning):
        run = model("time 0..2\nstate x = 1\nx' = x^2\nlet area = integral(x over t)").simulate(outputs=["area"])
    assert np.isnan(run["area"]).all()


def test_a_value_is_one_number_an_element_or_the_whole_array(plate):
    assert_allclose(plate.simulate({"rate": 2, "rate[b]": START, "push": [0, 1]})["u"][-1], [START + 2, 2 * START])
    with pytest.raises(dsl.ModelError, match="its sets, then `y`, then `x`"):
        plate.simulate({"rate[a]": START.T})


def test_an_ensemble_varies_fields_and_controls(plate):
    runs = plate.ensemble({"rate": [1, 2, 3], "push": [[1, 0], [1, 1], [1, 2]]}, outputs=["work"])
    assert_allclose(runs["work"][:, 0], [6, 24, 54])
    assert_allclose(runs.to_json([0.5])["quantiles"]["u[a]"]["0.5"][-1], START + 4)
    assert list(runs.to_pandas()) == ["member", "rate[a]", "rate[b]", "t", "x", "y", "u[a]", "u[b]", "work"]
    assert "mean of u[a]" in str(runs)


def test_a_control_has_a_key_for_each_element_and_a_value_for_each_piece(steered):
    content = steered.to_json()
    assert content["control_times"] == {"v": [0, 0.5, 1, 1.5]}
    assert list(content["values"]) == ["v[1]", "v[2]", "effort"]
    assert_allclose([content["values"]["v[2]"], steered["v"][1]], 2, rtol=1e-5)
    assert steered.values["effort"] == pytest.approx(10, rel=1e-5)
    assert str(steered).split()[-3:] == ["1.5..2", "1", "2"]


def test_a_result_runs_its_model_at_the_solution(steered):
    run = steered.simulate(t=[1])
    assert_allclose([run["p"][0], run["v"][0]], [[1, 2], [1, 2]], rtol=1e-5)


def test_a_pickled_result_keeps_its_trajectory(steered):
    copy = pickle.loads(pickle.dumps(steered))
    assert copy.to_pandas().equals(steered.to_pandas())
    assert copy.simulate().to_json() == steered.simulate().to_json()


def test_solve_writes_the_trajectory_with_every_piece(dslc):
    Path("steer.mdl").write_text(STEER)
    for name in ("plan.csv", "plan.npz"):
        assert dslc("solve", "steer.mdl", "--memory", 50, "-o", name).code == 0
    table, arrays = pandas.read_csv("plan.csv"), np.load("plan.npz")
    assert table.t.tolist() == arrays["t"].tolist() == [*arrays["v.t"], 2] == [0, 0.5, 1, 1.5, 2]
    assert_allclose([table["p[2]"], arrays["p"][:, 1]], [2 * table.t] * 2, rtol=1e-5)
    assert arrays["v"].shape == (2, 4)


def test_a_sweep_over_a_field_is_written_as_arrays(dslc):
    Path("plate.mdl").write_text(PLATE)
    said = dslc("sweep", "plate.mdl", "--vary", "push=0,1", "--json", "-o", "runs.npz")
    assert json.loads(said.out)["members"] == 2
    arrays = np.load("runs.npz")
    assert (arrays["push"].tolist(), arrays["y"].tolist()) == ([0, 1], [1.5, 0.5])
    assert_allclose(arrays["u"][:, -1, 0], [START, START + 2])


def test_an_unknown_field_has_a_row_for_each_cell_and_a_map(tmp_path):
    text = "grid g: x in [0, 2] cells 2, y in [0, 2] cells 2\nvar h on g\nminimize integral((h - x * y)^2 over g)"
    result = model(text).solve()
    frame = result.to_pandas()
    assert_allclose(frame.value, frame.x * frame.y, atol=1e-6)
    assert np.array_equal(result.plot(tmp_path / "h.png").axes[0].images[0].get_array(), result["h"])


def test_a_fitted_control_has_a_standard_error_for_each_piece(tmp_path):
    text = 'data d = "d"\ntime 0..2\ncontrol u every 1\nstate x = 0\nx\' = u\nobserve d.x ~ normal(x, 1) at d.t'
    result = model(text, data={"d": {"t": [1, 2], "x": [1, 4]}}).fit()
    content = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert_allclose([content["values"]["u"], content["std_errors"]["u"]], [[1, 3], [1, 2**0.5]], rtol=1e-5)
    assert_allclose(result.to_pandas()[["t", "std_error"]].T, [[0, 1], [1, 2**0.5]], rtol=1e-5)
    assert str(result).split()[-6:] == ["0..1", "1", "1", "1..2", "3", "1.41"]
    assert result.plot(tmp_path / "fit.png").axes
