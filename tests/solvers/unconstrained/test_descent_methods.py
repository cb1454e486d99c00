"""Every method that descends inside a box, on problems whose answers are known."""

import numpy as np
import pytest

import dsl
from dsl.solvers.registry import make_solver
from dsl.solvers.unconstrained.line_search import LINE_SEARCHES
from tests.solvers.unconstrained.runs import iterates, problem_of, smoothed_signal, solve

SEARCHING = ["powell", "conjugate_gradient", "newton", "dfp", "bfgs", "lbfgs"]
QUICK = [*SEARCHING, "marquardt", "projected_gradient", "proximal_gradient", "proximal"]
ALL = [*QUICK, "coordinate", "steepest_descent"]
BANANA = "minimize 100*(y - x^2)^2 + (1 - x)^2"
BOWL = "(x - 1)^2 + (y - 1)^2 + (x - y)^4 + (x - 1)*(y - 1)"

KNOWN = {
    "a bound": (f"var x in [-2, 0.5] start -1.2; var y in [-1, 2] start 1; {BANANA}", [0.5, 0.25]),
    "a corner": ("var x in [0, 1]; var y in [-3, 5]; minimize y - x", [1, -3]),
    "a fixed unknown": (f"var x in [1, 1]; var y start 3; minimize {BOWL}", [1, 1]),
    "just inside a bound": ("var x >= 0 start 1; var y; minimize 1e6*(x - 5e-7)^2 + (y - 1)^2", [5e-7, 1]),
    "mixed units": (f"var a start 3e-7; var b start 2e8; let x = a*1e7; let y = b/1e8; minimize {BOWL}", [1e-7, 1e8]),
    "a tiny objective": (f"var x; var y start 3; minimize 1e-18*({BOWL})", [1, 1]),
    "a huge objective": (f"var x; var y start 3; minimize 1e12*({BOWL})", [1, 1]),
    "a huge constant": (f"var x; var y start 3; minimize 1e12 + {BOWL}", [1, 1]),
    "no value nearby": ("var x start 30; var y start 0.01; minimize x - log(x) + y - log(y)", [1, 1]),
    "an infinite slope": ("var x >= 0 start 1; var y start 3; minimize sqrt(x) + (y - 1)^2 + x*y", [0, 1]),
    "a saddle at the start": ("var x start 0; var y >= 0 start 0; minimize x^2 + y^4 - 2*y^2", [0, 1]),
}


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("feature", KNOWN)
def test_known_answer(solver, feature):
    text, answer = KNOWN[feature]
    outcome = solve(text, solver)
    assert outcome.status == "optimal"
    assert outcome.x == pytest.approx(answer, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("solver", QUICK)
@pytest.mark.parametrize("start", [-1.2, 1e-9])
def test_rosenbrock(solver, start):
    outcome = solve(f"var x start {start}; var y start 1; {BANANA}", solver)
    assert (outcome.status, outcome.x) == ("optimal", pytest.approx([1, 1], abs=1e-6))


@pytest.mark.parametrize("solver", [*SEARCHING, "coordinate", "steepest_descent"])
@pytest.mark.parametrize("line_search", LINE_SEARCHES)
def test_any_direction_goes_with_any_search(solver, line_search):
    outcome = solve(f"var x start -2; var y <= 4 start 3; minimize {BOWL}", solver, line_search=line_search)
    assert (outcome.status, outcome.x) == ("optimal", pytest.approx([1, 1], abs=1e-6))


@pytest.mark.parametrize("solver", ALL)
def test_every_iterate_is_inside_the_bounds_and_no_higher(solver):
    problem = problem_of(KNOWN["a bound"][0])
    points = iterates(problem, solver)
    assert ((problem.lower <= points) & (points <= problem.upper)).all()
    assert np.diff([problem.objective(x) for x in points]).max() <= 1e-12


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("objective", ["-x^2", "-exp(x)", "-log(x)"])
def test_an_unbounded_descent_is_seen(solver, objective):
    assert solve(f"var x start 1; minimize {objective}", solver).status == "unbounded"


@pytest.mark.parametrize("solver", ["steepest_descent", "coordinate"])
def test_a_crawl_is_not_called_a_success(solver):
    assert solve(f"var x start -1.2; var y start 1; {BANANA}", solver, max_iterations=50).status == "limit"


@pytest.mark.parametrize(("solver", "size"), [("lbfgs", 20_000), ("newton", 20_000), ("bfgs", 60), ("powell", 12)])
def test_many_bounds(solver, size):
    problem = smoothed_signal(size)
    outcome = solve(problem, solver)
    gradient = problem.value_and_gradient(outcome.x)[1]
    assert outcome.status == "optimal"
    assert outcome.iterations < 150
    assert abs(outcome.x - np.clip(outcome.x - gradient, 0, 1)).max() < 1e-6


@pytest.mark.parametrize("solver", [*SEARCHING, "marquardt", "proximal_gradient", "golden", "random_search"])
def test_obstacles(solver):
    method = make_solver(solver, {})
    assert "`cap`" in method.obstacle(problem_of("var x in [0, 2]; minimize x^2; subject to cap: x^2 <= 1"))
    assert "`n`" in method.obstacle(problem_of("var n integer in [0, 2]; minimize n^2"))


def test_a_dense_method_refuses_a_large_problem():
    assert "5000 unknowns" in make_solver("bfgs", {}).obstacle(smoothed_signal(5001))


@pytest.mark.parametrize(
    ("solver", "option", "value"),
    [
        ("bfgs", "line_search", "quick"),
        ("lbfgs", "memory", 0),
        ("marquardt", "damping", np.inf),
        ("golden", "tol", 1),
        ("proximal", "weight", 0),
        ("proximal_gradient", "step_size", np.inf),
    ],
)
def test_bad_option(solver, option, value):
    with pytest.raises(dsl.ModelError, match=f"`{option}` cannot be"):
        make_solver(solver, {option: value})
