"""Pickles that dslc 0.1.0 wrote. Never write one again: a name that moves gets a row in `dsl/moved.py`.

`to_json.json` holds what that release's `to_json` gave for each result.
"""

import importlib
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import dsl
from dsl.moved import MOVED
from dsl.solvers import loop
from dsl.solvers.registry import make_solver
from tests.support import PROJECT

FOLDER = Path(__file__).parent / "pickles_0_1"
RELEASED_JSON = json.loads((FOLDER / "to_json.json").read_text())


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", RELEASED_JSON)
def test_a_result_is_whole(name, tmp_path):
    result = opened(name)
    assert type(result) in (dsl.Run, dsl.Ensemble, dsl.Result)
    for copy in (result, pickle.loads(pickle.dumps(result))):
        found = json.loads(json.dumps(copy.to_json()))
        assert {key: found[key] for key in RELEASED_JSON[name]} == RELEASED_JSON[name]
    assert result.status == found["status"] and str(result)
    assert set(result) <= set(result.arrays()) and list(result.to_pandas()) == list(result.columns())
    assert all(result[key] == approx(value) for key, value in result.values.items())
    result.to_csv(tmp_path / "result.csv")
    result.to_npz(tmp_path / "result.npz")
    result.report(tmp_path / "result.html")
    assert result.plot().axes


def test_a_pickle_opens_before_dsl_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).rows)"
    done = subprocess.run([sys.executable, "-c", script, FOLDER / "fit.pickle"], cwd=PROJECT, capture_output=True)
    assert done.stdout.split() == [b"5"], done.stderr.decode()


def test_a_model():
    """A tank drains from `full`, which was set to 8, and its data halve each hour."""
    tank = opened("model")
    assert isinstance(tank, dsl.Model) and tank.simulate()["level"][1] == approx(8 / math.e)
    assert tank.fit()["rate"] == approx(math.log(2), rel=0.01)
    assert tank.kernels.residual(0, [2]).tolist() == [-2] and tank.problem().x0.tolist() == [1, 0]


def test_kernels():
    kernels = opened("kernels")
    assert isinstance(kernels, dsl.Kernels) and kernels.state_names == ["level"] and kernels.y0.tolist() == [8]
    assert dict(zip(kernels.param_names, kernels.p, strict=True)) == {"full": 8, "rate": 1, "extra": 0}
    assert kernels.residual(0, [2]).tolist() == [-2] and kernels.jacobian(0, [2]).toarray().tolist() == [[-1]]
    assert kernels.adjoint(0, [2], kernels.p, [1])[1].tolist() == [0, -2, 0]


@pytest.mark.parametrize(
    ("name", "objective", "gradient", "optimum"),
    [
        ("static_problem", -2.5, [-1, -3], -5),
        ("control_problem", 4, [-2, -2], 2.02),
        ("fit_problem", 2.430636, [12.011317, -1.139687], RELEASED_JSON["fit"]["objective"]),
    ],
)
def test_a_problem(name, objective, gradient, optimum):
    problem = opened(name)
    assert isinstance(problem, dsl.Problem) and problem.maximizes == (name == "static_problem")
    assert problem.objective(problem.x0) == approx(objective)
    assert problem.value_and_gradient(problem.x0)[1] == approx(gradient)
    assert problem.evaluate_many([problem.x0]).objectives == approx([objective])
    assert loop.run(make_solver("sqp", {}), problem).objective == approx(optimum, rel=1e-4)


def test_a_run():
    run = opened("run")
    assert run["level[lower]"] == approx([8, 8 / math.e**0.5, 8 / math.e]) and run["count[2]"] == approx([0, 2, 4])
    assert run["level"].shape == (3, 2) and run.steps > 0 and run.t.tolist() == [0, 1, 2]
    assert opened("field_run")["u"].shape == (3, 4)


def test_what_a_result_did_not_record_is_a_missing_key():
    for result, key in ((opened("ensemble"), "total"), (opened("fit"), "full")):
        with pytest.raises(KeyError, match=key):
            result[key]


def test_an_ensemble():
    runs = opened("ensemble")
    assert len(runs) == 3 and runs.ok.all() and runs.varied["rate[upper]"].tolist() == [0.5, 1, 2]
    assert runs.quantiles([0.5])["level[upper]"][0] == approx([8, 8 / math.e, 8 / math.e**2], rel=1e-5)


def test_solutions():
    plan, wells, steered = map(opened, ("linear_result", "multistart_result", "control_result"))
    space = plan.constraints["space"]
    assert (space.value, space.lower, space.upper, space.active) == (4, -math.inf, 4, True)
    assert plan.duals == {"space": 1} and plan.reduced_costs["y"] == 1 and plan.ranging["bounds"]["space"][0] == 2
    assert sum(x.count for x in wells.optima) == 8 and wells.optima[0].values["x"] == approx(wells["x"])
    assert steered.control_times["push"].tolist() == [0, 0.5] and steered.columns()["x"][-1] == approx(0.9)
    with pytest.raises(dsl.ModelError, match="cannot run its model"):
        steered.simulate()


def test_fits():
    fit, profiled = opened("fit"), opened("fit_with_profile")
    lower, upper = fit.intervals["rate"]
    assert lower < fit["rate"] < upper and 0 < fit.std_errors["rate"] < 0.01 and fit.aic < 0
    assert fit.correlations["rate"]["rate"] == approx(1) and (fit.rows, fit.skipped_rows) == (5, 0)
    assert not fit.can_profile and profiled.can_profile
    for profiles in (profiled.profile("rate"), opened("profiles")):
        profile = profiles["rate"]
        assert (profile.lower.value, profile.upper.value) == approx((lower, upper), rel=1e-3)
        assert not profile.lower.is_open and "rate" in repr(profiles) and profiles.plot().axes


def test_a_program_from_an_mps_file():
    program, problem = opened("mps_model"), opened("mps_problem")
    assert program.solve().objective == 6 and program.summary()["unknowns"] == 1 and program.files == ["floor.mps"]
    assert isinstance(problem, dsl.Problem) and problem.objective([2]) == 4 and problem.structure.is_linear
    assert problem.constraints([2]).tolist() == [2] and problem.jacobian([2]).toarray().tolist() == [[1]]


def test_what_problems_and_solvers_return():
    residuals, evaluations, step = map(opened, ("residuals", "evaluations", "step"))
    assert residuals.values.shape == (5,) and residuals.jacobian.shape == (5, 2)
    assert evaluations.objectives.tolist() == [-4] and evaluations.has_value.all()
    assert (step.solver, step.iteration, len(step.x)) == ("sqp", 3, 1)


def test_diagnostics():
    error, (unused, _) = opened("error"), opened("model_warnings")
    [found] = error.diagnostics
    assert isinstance(error, dsl.ModelError) and "did you mean `gamma`" in str(error)
    assert (found.code, found.span.line, found.span.column) == ("E012", 2, 11)
    assert isinstance(unused, dsl.Diagnostic) and unused.message == "nothing reads `unused`"


def test_each_moved_name_is_found():
    for released in MOVED:
        module, _, name = released.rpartition(".")
        assert getattr(importlib.import_module(module), name)
