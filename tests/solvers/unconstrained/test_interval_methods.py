import pytest

from dsl.solvers.registry import make_solver
from tests.solvers.unconstrained.runs import problem_of, solve

pytestmark = pytest.mark.parametrize("solver", ["golden", "parabolic", "brent"])

KNOWN = {
    "a minimum at 0": ("[-1, 3]", "cosh(x)", 0),
    "the lower bound": ("[2, 5]", "x^2", 2),
    "the upper bound": ("[2, 5]", "-x^2", 5),
    "an infinite slope": ("[0, 5]", "sqrt(x)", 0),
    "a single point": ("[2, 2]", "x^2", 2),
    "a hump in the middle": ("[-1, 1.5] start 0", "-x^2 - 2*x^3", 1.5),
    "no value in most of it": ("[-50, 2] start -20", "x - log(x)", 1),
    "tiny units": ("[0, 1e-8]", "cosh(1e9*x - 3)", 3e-9),
    "a huge constant": ("[0, 4]", "1e10 + cosh(x - 1)", 1),
    "a kink": ("[0, 4] start 3", "abs(x - 1) + x/2", 1),
}


@pytest.mark.parametrize("feature", KNOWN)
def test_known_answer(solver, feature):
    interval, objective, answer = KNOWN[feature]
    outcome = solve(f"var x in {interval}; minimize {objective}", solver)
    assert (outcome.status, outcome.x[0]) == ("optimal", pytest.approx(answer, rel=1e-7, abs=1e-15))


def test_the_trace_shows_the_bracket(solver):
    steps = []
    solve("var x in [2, 5]; minimize x^2", solver, steps.append)
    assert steps[0].detail == "bracket [2, 5]"


def test_it_needs_one_unknown_in_an_interval(solver):
    method = make_solver(solver, {})
    assert "more than one" in method.obstacle(problem_of("var x in [0, 1]; var y in [-3, 5]; minimize y - x"))
    assert "finite bounds" in method.obstacle(problem_of("var x >= 0; minimize x^2"))


def test_an_objective_with_no_value_fails(solver):
    assert solve("var x in [-2, -1]; minimize log(x)", solver).status == "failed"
