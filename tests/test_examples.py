"""Each example reaches its known optimum with the default solver."""

import pytest

import dsl
from tests.support import PROJECT

# The objective, the values, and the duals.
OPTIMA = {
    "gas_plant": (
        12725 / 9,
        {"make[regular]": 44 / 9, "make[premium]": 35 / 9},
        {"gas": 275 / 27, "hours": 425 / 54, "storage[regular]": 0, "storage[premium]": 0},
    ),
    "parachute": (4377.264332, {"n": 6, "radius": 2.943652, "fall": 27.040772}, {}),
    "tank": (5723.15118, {"D": 0.9834176, "L": 1.0532322}, {"volume": 4526.851238, "bed_width": 0, "bed_length": 0}),
    "wastewater": (
        12600,
        {"removed[2]": 0.5, "removed[4]": 0},
        {"river1": 0, "river2": -30, "river3": -440, "river4": 0},
    ),
    "circuit": (30.03003003, {"Ra": 148 / 9}, {}),
    "bicycle_frame": (-3.621172893, {"x": 7.855781e-4, "y": 8.7808e-5}, {}),
    "cobb_douglas": (4.5**0.5, {"amount[labour]": 1.5, "amount[capital]": 3}, {"budget": 0.125**0.5}),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optimum(name):
    objective, values, duals = OPTIMA[name]
    result = dsl.compile(PROJECT / "examples" / f"{name}.mdl").solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert {key: result[key] for key in values} == pytest.approx(values, rel=1e-6)
    assert result.duals == pytest.approx(duals, rel=1e-6, abs=1e-9)


def test_the_outbreak_example_finds_the_values_that_made_its_data():
    intervals = dsl.compile(PROJECT / "examples" / "sir_outbreak.mdl").fit().intervals
    truth = {"S0": 500, "I0": 5, "R0": 1, "beta": 0.001, "gamma": 0.01, "noise": 0.1}
    assert [name for name, value in truth.items() if not intervals[name][0] < value < intervals[name][1]] == []


def test_the_vaccine_is_used_up_and_early():
    result = dsl.compile(PROJECT / "examples" / "vaccine_budget.mdl").solve(method="rk4", dt=0.25)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.7223265485))
    assert result.simulate(t=[100])["V"] == pytest.approx([0.3])
    assert result["v"].argmax() == 0


def test_the_dengue_town_has_the_cost_of_an_independent_implementation():
    problem = dsl.compile(PROJECT / "examples" / "dengue_town.mdl").problem()
    assert problem.objective(problem.x0) == pytest.approx(83.50734519093, rel=1e-9)


def test_the_regions_example_finds_the_values_that_made_its_data():
    result = dsl.compile(PROJECT / "examples" / "influenza_regions.mdl").fit()
    truth = {"leak": 0.4, "dispersion": 25, "reported[0-14]": 0.03, "reported[15-64]": 0.012, "reported[65+]": 0.045}
    assert (result.status, result.warnings) == ("optimal", [])
    assert [
        name for name, value in truth.items() if not result.intervals[name][0] < value < result.intervals[name][1]
    ] == []
