import json
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import dsl
from dsl.solvers.global_search.multistart import multistart
from dsl.solvers.unconstrained.lbfgs import Lbfgs
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

TILTED_WELLS = "var x in [-2, 2] start 1.5\nminimize (x^2 - 1)^2 + x / 4"
BOTTOMS = np.sort(np.roots([4, 0, -4, 0.25]))[[0, 2]]
BRIEF = {"generations": 20, "starts": 4}


@pytest.fixture(scope="module")
def wells():
    return model(TILTED_WELLS)


@pytest.mark.parametrize("solver", ["sqp", "bfgs", "powell", "scipy:L-BFGS-B"])
def test_any_local_solver_lists_the_optima(wells, solver):
    result = wells.solve(solver=solver, starts=6)
    assert (result.status, result.solver) == ("optimal", solver)
    assert [found.values["x"] for found in result.optima] == pytest.approx(BOTTOMS, abs=1e-5)
    assert sum(found.count for found in result.optima) == 6
    assert result["x"] == pytest.approx(BOTTOMS[0], abs=1e-5)


def test_optima_of_equal_height_are_distinct_unless_level_ground_joins_them():
    text = "var x in [-2, 2]\nvar idle in [0, 1]\nmaximize 7 - (x^2 - 1)^2"
    optima = model(text).solve(solver="lbfgs", starts=8).optima
    assert sorted(found.values["x"] for found in optima) == pytest.approx([-1, 1])
    assert [found.objective for found in optima] == pytest.approx([7, 7])


def test_starts_are_drawn_where_the_model_has_a_value():
    result = model("var x in [-20, 1]\nminimize (sqrt(x) - 0.5)^2").solve(solver="lbfgs", starts=4)
    assert result["x"] == pytest.approx(0.25) and result.optima[0].count == 3


def test_branch_and_bound_from_many_starts():
    text = "var x in [-2, 2] start 1.5\nvar n in [0, 3] integer\nminimize (x^2 - 1)^2 + x / 4 + (n - 1)^2"
    result = model(text).solve(starts=3)
    assert (result.solver, result["n"], result["x"]) == ("branch_and_bound", 1, pytest.approx(BOTTOMS[0]))


def test_a_linear_problem_is_solved_once():
    result = model("var x in [0, 1]\nmaximize x").solve(starts=50)
    assert result.status == "optimal" and "one start" in result.warnings[0]


def test_budgets_end_as_limit(wells):
    assert wells.solve(solver="steepest_descent", starts=3, options={"max_iterations": 0}).status == "limit"
    assert wells.solve(starts=1000, options={"time_limit": 0}).status == "limit"
    assert wells.solve(solver="hybrid", options={"time_limit": 0}).status == "limit"


def test_ctrl_c_inside_a_descent_ends_them_all(wells):
    begun = []

    @dataclass(frozen=True, kw_only=True)
    class Interrupted(Lbfgs):
        def step(self, problem, state):
            if problem.x0[0] not in begun:
                begun.append(problem.x0[0])
            if len(begun) == 3:
                raise KeyboardInterrupt
            return super().step(problem, state)

    outcome = multistart([Interrupted()], wells.problem(), starts=50, seed=0, threads=1, observer=None)
    assert (outcome.status, outcome.was_interrupted, len(begun)) == ("limit", True, 3)
    assert sum(found.count for found in outcome.optima) == 2


@pytest.mark.parametrize(
    "request_",
    [{"starts": 0}, {"starts": 2.5}, {"starts": 10**9}, {"starts": 2, "seed": -1}, {"threads": 0}, {"progress": 3}],
    ids=str,
)
def test_bad_requests(wells, request_):
    with pytest.raises(dsl.ModelError, match=list(request_)[-1]):
        wells.solve(**request_)


@pytest.mark.parametrize("search", ["ga", "es"])
def test_hybrid_fits_a_frequency_that_a_descent_misses(search):
    times = np.linspace(0, 10, 60)
    spring = model(
        """
        data d = "d.csv"
        time 0..10
        var k in [0, 200]
        var x0 in [0.5, 3]
        state x = x0
        state v = 0
        x' = v
        v' = -k * x
        observe d.x ~ normal(x) at d.time
        """,
        data={"d": pd.DataFrame({"time": times, "x": 2 * np.cos(3 * times) + 0.01 * np.sin(50 * times)})},
    )
    assert spring.fit().objective > 50
    result = spring.fit(solver="hybrid", options={"search": search, **BRIEF})
    assert result.status == "optimal" and result.std_errors["k"] < 0.01
    assert [result["k"], result["x0"]] == pytest.approx([9, 2], rel=1e-2)
    assert result.optima[0].objective == pytest.approx(result.objective)


def test_hybrid_finds_a_narrow_well_that_the_population_left():
    text = "var x in [0, 10]\nminimize min((x - 3)^2 / 100, 1 + (x - 9)^2 - 2 * exp(-1e7 * (x - 9)^2) - 0.9)"
    wells = model(text)
    assert wells.solve(solver="ga", options={"generations": 20, "population": 20})["x"] == pytest.approx(3, abs=0.1)
    assert wells.solve(solver="hybrid", options={"generations": 20, "population": 20})["x"] == pytest.approx(9)


def test_hybrid_gives_duals():
    text = "var x\nvar y\nminimize x + y\nsubject to circle: x^2 + y^2 == 2"
    result = model(text).solve(solver="hybrid", options=BRIEF)
    assert (result.status, result.objective, result.duals) == (
        "optimal",
        pytest.approx(-2),
        {"circle": pytest.approx(-0.5)},
    )


def test_hybrid_proves_nothing_about_integers():
    mixed = "var x in [0, 0.1]\nvar n in [0, 9] integer\nminimize (n - 2.2)^2 + (x - 0.05)^2"
    result = model(mixed).solve(solver="hybrid", options=BRIEF)
    assert (result.status, result["n"], result["x"]) == ("feasible", 2, pytest.approx(0.05))
    assert model(f"{mixed}\nsubject to n + x == 2.5").solve(solver="hybrid", options=BRIEF).status == "failed"


def test_hybrid_keeps_its_best_point_where_there_are_no_slopes():
    result = model("var x in [-4, 0] start -1\nminimize sqrt(floor(x + 3)^2) - 1").solve(solver="hybrid", options=BRIEF)
    assert result.status.is_success and result.objective == -1


def test_the_command_line(dslc, folder, monkeypatch):
    (folder / "wells.mdl").write_text(f"{TILTED_WELLS}\nsolve with hybrid(starts=2, generations=5)")
    said = dslc("solve", "wells.mdl", "--starts", 5, "--threads", 2, "--json")
    assert sum(found["count"] for found in json.loads(said.out)["optima"]) == 5
    assert said.err == ""
    assert "from start 2: optimal" in dslc("solve", "wells.mdl", "--trace").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in dslc("solve", "wells.mdl").err
    assert dslc("solve", "wells.mdl", "--solver", "sqp").err == ""
