"""A result has an objective only if its point is a solution."""

import json
import math

import pytest

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

WITHOUT = {
    "infeasible": ("var x >= 0\nminimize x + 7\nsubject to x <= -1", {}),
    "unbounded": ("var x >= 0\nmaximize x + 7", {}),
    "failed": ("var x in [-2, -1]\nminimize log(x)", {}),
    "limit": ("var x start 9\nvar y start 5\nminimize x + y\nsubject to x^4 + y^4 == 1", {"max_iterations": 1}),
}


@pytest.mark.parametrize("status", WITHOUT)
def test_there_is_no_objective_in_python(status):
    text, options = WITHOUT[status]
    result = model(text).solve(options=options)
    assert result.status == status
    assert math.isnan(result.objective)
    assert not [line for line in str(result).splitlines() if line.startswith("objective")]
    assert ("no solution" in str(result)) == (status in ("failed", "limit"))


@pytest.mark.parametrize("status", WITHOUT)
def test_the_json_keeps_its_keys(status, dslc, folder):
    text, options = WITHOUT[status]
    (folder / "without.mdl").write_text(text)
    (folder / "with.mdl").write_text("var x >= 0\nminimize x + 7")
    said = dslc("solve", "without.mdl", "--json", *(f"--opt={name}={value}" for name, value in options.items()))
    report, usual = json.loads(said.out), json.loads(dslc("solve", "with.mdl", "--json").out)
    assert said.code != 0
    assert (report["status"], report["objective"], usual["objective"]) == (status, None, 7)
    assert list(report) == list(usual)


def test_a_feasible_point_at_a_limit_keeps_its_objective():
    result = model("var x start 9\nminimize (x - 1)^4").solve(options={"max_iterations": 1})
    assert (result.status, result.objective) == ("limit", pytest.approx((result["x"] - 1) ** 4))
    assert "\nobjective " in str(result)


def test_a_search_that_found_no_whole_point_has_no_objective():
    text = (
        "var n in [0, 9] integer\nvar m in [0, 9] integer\nminimize (n - 2.5)^2 + (m - 3.5)^2\nsubject to n + m == 6.5"
    )
    result = model(text).solve(options={"max_iterations": 1})
    assert result.status == "limit"
    assert math.isnan(result.objective)
