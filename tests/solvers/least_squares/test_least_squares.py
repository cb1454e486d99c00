import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, lsq_linear

import dsl
from tests.support import SCHOOL, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

SOLVERS = ["levenberg_marquardt", "gauss_newton"]
X = np.linspace(0, 4, 21)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))


def regression(unknowns, mean, y):
    return model(f'data d = "d"\n{unknowns}\nobserve d.y ~ normal({mean})', data={"d": {"x": X, "y": y}})


@pytest.mark.parametrize("solver", SOLVERS)
def test_boarding_school(solver):
    result = dsl.compile(SCHOOL).fit(solver=solver)
    assert (result.status, result.solver, result.rows) == ("optimal", solver, 14)
    assert result.objective == pytest.approx(4121.941483, rel=1e-7)
    assert result.values == pytest.approx({"beta": 1.669226136, "gamma": 0.4434501938, "R0": 3.764179516}, rel=1e-6)
    assert result.std_errors == pytest.approx({"beta": 0.02570993741, "gamma": 0.01556956612}, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(8))
def test_bounds_against_scipy(solver, seed):
    random = np.random.default_rng(seed)
    matrix, y = random.normal(size=(12, 6)) + 2, random.normal(0, 3, 12)
    text = """
        data d = "d"
        data A[1..12, 1..6] = "A"
        var c[1..6] in [-0.5, 0.7]
        observe d.y ~ normal(sum(A[d.row, j] * c[j] for j in 1..6))
    """
    result = model(text, data={"d": {"row": range(1, 13), "y": y}, "A": matrix}).fit(solver=solver)
    assert result.status == "optimal"
    assert_allclose(result["c"], lsq_linear(matrix, y, (-0.5, 0.7), "bvls").x, atol=1e-8)
    assert sum("ended on" in warning for warning in result.warnings) == np.isin(result["c"], (-0.5, 0.7)).sum()


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("flag", ["", "logscale"])
def test_units_do_not_matter(unit, flag):
    y = 3 * np.exp(-0.7 * X) + NOISE
    expected = least_squares(lambda p: p[0] * np.exp(-p[1] * X) - y, [1, 1], xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    unknowns = f"var a >= {unit / 100} start {unit} {flag}\nvar k start {1 / unit}"
    result = regression(unknowns, f"a * exp(-k * {unit} * d.x)", y * unit).fit()
    assert_allclose([result["a"] / unit, result["k"] * unit], expected, rtol=1e-7)


def test_data_without_noise():
    result = regression("var a\nvar k", "a * exp(-k * d.x)", 3 * np.exp(-0.7 * X)).fit()
    assert result.status == "optimal"
    assert [result["a"], result["k"]] == pytest.approx([3, 0.7], rel=1e-13)


@pytest.mark.parametrize(("unknowns", "slope"), [("var a\nvar b", "a * b"), ("var a", "a^2"), ("var a", "-a^3")])
def test_a_start_at_a_saddle_is_left(unknowns, slope):
    result = regression(f"{unknowns}\nlet slope = {slope}", "slope * d.x", 2 * X).fit()
    assert result["slope"] == pytest.approx(2)


def test_a_start_without_a_slope_moves_inside():
    assert regression("var a >= 0 start 0", "sqrt(a) * d.x", 2 * X).fit()["a"] == pytest.approx(4)


def test_a_start_without_a_value_names_the_statement():
    result = regression("var a start -3\nlet root = sqrt(a)", "root * d.x", 2 * X).fit()
    assert result.status == "failed"
    assert "sqrt(-3) is not a number, in `let root = sqrt(a)` at <source>:3" in result.message


def test_a_solver_that_stops_early_is_not_believed():
    assert regression("var a start 1", "exp(a) * d.x", 2 * X + NOISE).fit(options={"tol": 1}).status == "feasible"


def test_a_budget_ends_with_the_best_point_and_no_errors():
    seen = []
    result = dsl.compile(SCHOOL).fit(options={"max_iterations": 2}, trace=seen.append, solver=SOLVERS[0])
    assert (result.status, result.iterations) == ("limit", 2)
    assert [step.iteration for step in seen] == [0, 1, 2]
    assert seen[0].objective > seen[1].objective > seen[2].objective == result.objective
    assert result.std_errors == {"beta": None, "gamma": None}


@pytest.mark.parametrize(
    ("extra", "says"), [("var n integer", "integer unknown `n`"), ("subject to a <= 1", "the constraint `#1`")]
)
def test_what_a_solver_cannot_take_is_named(extra, says):
    with pytest.raises(dsl.ModelError, match=says):
        regression(f"var a\n{extra}", "a", X).fit(solver=SOLVERS[0])


def test_a_start_on_a_plateau():
    result = regression(
        "var c\nvar A in [0, 100]\nvar k in [0, 10]",
        "c + A * exp(-k * (10 + 10 * d.x))",
        5 + 9 * np.exp(-0.3 * (1 + X)),
    ).fit()
    assert (result.status, result["k"]) == ("optimal", pytest.approx(0.03))


def test_a_fit_that_is_stopped_by_failing_sensitivities_says_so():
    t = np.arange(1.0, 6)
    text = """
        data d = "d"
        time 0..5
        var k in [0, 5] start 0.5
        state x = 1
        x' = -k * x + 1e-9 * sqrt(abs(1 - k) + 1 - k)
        observe d.y ~ normal(abs(x)) at d.t
    """
    result = model(text, data={"d": {"t": t, "y": np.exp(-2 * t)}}).fit()
    assert "the model's derivatives fail" in result.message
    assert "in `x' = " in result.message
    assert (result.status, result["k"]) == ("feasible", pytest.approx(1))
    assert "as constraints" not in result.message
