import pytest

import dsl
from tests.support import PROJECT, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")


def solve(example, **arguments):
    return dsl.compile(PROJECT / "examples" / f"{example}.mdl").solve(solver="penalty", **arguments)


def test_the_gas_plant_is_approached_from_outside():
    steps = []
    result = solve("gas_plant", trace=steps.append)
    assert [step.detail for step in steps[1:4]] == ["mu = 1", "mu = 10", "mu = 100"]
    assert [step.objective for step in steps[1:4]] == pytest.approx([1496.729, 1422.173, 1414.717], abs=1e-3)
    # Twice mu times the violation is the dual.
    assert [step.violation for step in steps[1:4]] == pytest.approx([275 / 54, 27.5 / 54, 2.75 / 54])
    assert result.status == "optimal"
    assert result.duals["hours"] == pytest.approx(425 / 54, rel=1e-5)


@pytest.mark.parametrize(("example", "best"), [("tank", 5723.15118), ("wastewater", 12600), ("circuit", 30.03003)])
def test_known_optima(example, best):
    result = solve(example)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_first_penalty_too_weak_to_bound_the_subproblem():
    result = model("var x start 0.5\nmaximize 20*x^2\nsubject to -1 <= x <= 1").solve(solver="penalty")
    assert (result.status, result.objective) == ("optimal", pytest.approx(20))


def test_it_leaves_a_point_where_the_violation_is_flat():
    text = "var x[1..3] >= 0 start 2\nminimize 50 * sum(x[i] for i in 1..3)\nsubject to x[1]*x[2]*x[3] >= 1"
    result = model(text).solve(solver="penalty")
    assert (result.status, result.objective) == ("optimal", pytest.approx(150))


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x\nminimize x^2\nsubject to x <= 1\nsubject to x >= 2", "infeasible"),
        ("var x start 1\nvar y\nmaximize x^2 + y\nsubject to y <= 1", "unbounded"),
        ("var x\nvar y\nmaximize x + y\nsubject to y <= 1", "unbounded"),
    ],
)
def test_problems_without_an_optimum(text, status):
    assert model(text).solve(solver="penalty").status == status


@pytest.mark.parametrize("option", [{"mu": 0}, {"growth": 1}])
def test_options_under_which_mu_would_not_grow(option):
    with pytest.raises(dsl.ModelError, match="must be above"):
        solve("tank", options=option)
