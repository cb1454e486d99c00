"""`sqp`, `auglag` and the default, on problems with known answers."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")


@pytest.fixture(params=["sqp", "auglag"])
def solver(request):
    return request.param


HOCK_SCHITTKOWSKI_71 = """
    param least = 25
    param radius = 40
    var x[1..4] in [1, 5] start [1, 5, 5, 1]
    minimize x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3]
    subject to product: prod(x[i] for i in 1..4) >= least
    subject to sphere: sum(x[i]^2 for i in 1..4) == radius
"""


def test_duals_are_derivatives_of_the_optimum(solver):
    problem = model(HOCK_SCHITTKOWSKI_71)
    result = problem.solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(17.01401729))
    for name, param, value in (("product", "least", 25), ("sphere", "radius", 40)):
        up, down = (problem.solve({param: value + step}, solver=solver).objective for step in (1e-3, -1e-3))
        assert result.duals[name] == pytest.approx((up - down) / 2e-3, rel=1e-4)


def test_a_maximum_has_duals_in_its_own_sense(solver):
    text = "var x >= 0\nvar y >= 0\nmaximize x * y\nsubject to sum: x + y <= 6\nsubject to slack: x >= 1"
    result = model(text).solve(solver=solver)
    assert [result.objective, *result.duals.values()] == pytest.approx([9, 3, 0])
    assert [row.active for row in result.constraints.values()] == [True, False]


def test_sqp_converges_quadratically_where_the_hessian_is_indefinite():
    steps = []
    model(HOCK_SCHITTKOWSKI_71).solve(solver="sqp", trace=steps.append)
    errors = [abs(step.x - steps[-1].x).max() for step in steps[1:-1]]
    assert all(later < 10 * earlier**2 + 1e-9 for earlier, later in itertools.pairwise(errors))


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize("worth", [1e-12, 1e12])
def test_units_do_not_matter(solver, size, worth):
    result = model(f"""
        var x start {0.3 * size}
        var y start {0.1 * size}
        minimize {worth} * ((x / {size} - 2)^2 + (y / {size} - 1)^2)
        subject to disc: x^2 + y^2 <= {size}^2
    """).solve(solver=solver)
    assert result.status == "optimal"
    assert_allclose([result["x"], result["y"]], np.array([2, 1]) / math.sqrt(5) * size, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_bounded_least_squares_against_scipy(solver, seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(30, 12)), random.normal(0, 3, 30)
    text = """
        data A[1..30, 1..12] = "A"
        data b[1..30] = "b"
        var x[1..12] in [-0.3, 0.4]
        minimize sum((sum(A[i, j] * x[j] for j in 1..12) - b[i])^2 for i in 1..30)
    """
    result = model(text, data={"A": matrix, "b": target}).solve(solver=solver)
    assert_allclose(result["x"], lsq_linear(matrix, target, (-0.3, 0.4), "bvls").x, atol=1e-7)


def test_redundant_equalities(solver):
    result = model("""
        var x[1..3] >= 0.001 start 1
        minimize sum(x[i] * log(x[i]) for i in 1..3)
        subject to k * sum(x[i] for i in 1..3) == 6 * k for k in 1..5
    """).solve(solver=solver)
    assert (result.status, result["x"]) == ("optimal", pytest.approx(2))


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("var x\nvar y\nminimize x^4 - x^2 + y^2", -0.25),
        ("var x in [-1, 1]\nminimize -x^4", -1),
        ("var x in [-1, 1]\nminimize x^3", -1),
        ("var x[1..3] in [0, 2] start 0\nmaximize prod(x[i] for i in 1..3)", 8),
        ("var x start 1\nvar y\nminimize x\nsubject to x^2 + y^2 == 1", -1),
        ("var x\nvar y\nminimize x^2 + 2 * y^2\nsubject to x^2 + y^2 == 1", 1),
        ("var x[1..500] in [-1, 1]\nminimize sum(x[i]^2 for i in 2..500) - x[1]^2", -1),
        ("var x in [-2, 2]\nvar y in [-1, 1]\nminimize 1e12 * y^2 - (x - 0.4)^2 / 1000", -5.76e-3),
        ("var x in [0, 9] start 0\nminimize x - 2 * sqrt(x)", -1),
    ],
)
def test_awkward_starts(solver, text, objective):
    result = model(text).solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))


def test_equations_need_no_objective(solver):
    result = model("var x start 1\nvar y start 3\nsubject to x * y == 12\nsubject to y - x == 1").solve(solver=solver)
    assert (result.status, result["x"], result["y"]) == ("optimal", pytest.approx(3), pytest.approx(4))


@pytest.mark.parametrize("need", [2, 1.415])
def test_an_infeasible_problem_names_its_conflict(solver, need):
    result = model(f"""
        var x start 0.3
        var y start 0.1
        minimize (x - 2)^2 + y^2
        subject to disc: x^2 + y^2 <= 1
        subject to harmless: x - y <= 5
        subject to enough: x + y >= {need}
    """).solve(solver=solver)
    assert result.status == "infeasible"
    assert result.message.startswith("`disc` and `enough` cannot hold together")


@pytest.mark.parametrize("objective", ["y^2 - x", "y^2 - x^2 - x", "y^2 - exp(x)"])
def test_an_unbounded_problem_names_what_runs_away(solver, objective):
    result = model(f"var x\nvar y start 1\nminimize {objective}\nsubject to y >= 0.5").solve(solver=solver)
    assert result.status == "unbounded"
    assert "as `x` runs away" in result.message


def test_a_problem_with_a_feasible_start_is_never_called_infeasible(solver):
    """A weak penalty lets the product collapse to 0, where it has no slope that leads back."""
    text = "var x[1..6] >= 0 start 2\nminimize sum(x[i] for i in 1..6)\nsubject to prod(x[i] for i in 1..6) >= 1"
    result = model(text).solve(solver=solver, options={"penalty": 1e-3} if solver == "auglag" else {})
    assert result.status == "failed" or result.objective == pytest.approx(6)


def test_a_chain_of_thousands_of_links_hangs_as_a_catenary():
    result = model("""
        param n = 2000
        var x[j in 0..n] start j / n
        var y[j in 0..n] start -0.5 * sin(pi * j / n)
        minimize sum(y[j] for j in 0..n)
        subject to link[j in 1..n]: (x[j] - x[j - 1])^2 + (y[j] - y[j - 1])^2 <= (2 * sinh(0.5) / n)^2
        subject to x[n * k] == k for k in 0..1
        subject to y[n * k] == 0 for k in 0..1
    """).solve(solver="sqp")
    assert result.status == "optimal"
    assert_allclose(result["y"], np.cosh(result["x"] - 0.5) - math.cosh(0.5), atol=1e-6)


def test_a_fit_with_a_constraint():
    data = {"d": {"x": [0, 1, 2, 3], "y": [1.1, 2.9, 5.2, 6.8]}}
    text = 'data d = "d"\nvar a\nvar b\nobserve d.y ~ normal(a + b * d.x)\nsubject to tie: a == b'
    result, column = model(text, data=data).fit(), 1 + np.arange(4)
    best = column @ data["d"]["y"] / (column @ column)
    assert (result.status, result["a"]) == ("optimal", pytest.approx(best))
    error = math.sqrt(result.objective / 3 / (column @ column))
    assert result.std_errors == pytest.approx({"a": error, "b": error})
