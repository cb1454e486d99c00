"""A fit that starts where the model does not respond reaches the true optimum, or is not called optimal."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

X = np.linspace(1, 20, 20)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(X))
CURVES = {
    "a * exp(-k * d.x)": (lambda x, a, k: a * np.exp(-k * x), (5, 0.3)),
    "a * (1 - exp(-k * d.x))": (lambda x, a, k: a * (1 - np.exp(-k * x)), (5, 0.3)),
    "a * exp(-(d.x - k)^2 / 2)": (lambda x, a, k: a * np.exp(-((x - k) ** 2) / 2), (5, 12)),
    "a / (1 + exp(k - d.x))": (lambda x, a, k: a / (1 + np.exp(k - x)), (5, 12)),
}


def fit(text, y, **arguments):
    return model(f'data d = "d"\n{text}', data={"d": {"x": X, "y": y}}).fit(**arguments)


def assert_is_best(result, curve, truth, y):
    best = curve_fit(curve, X, y, truth, xtol=1e-13, ftol=1e-13)[0]
    assert (result.status, [result["a"], result["k"]]) == ("optimal", pytest.approx(best, rel=1e-5))


@pytest.mark.parametrize("start", [50, 1000])
@pytest.mark.parametrize("formula", CURVES)
def test_a_formula_leaves_its_plateau(formula, start):
    curve, truth = CURVES[formula]
    y = curve(X, *truth) + NOISE
    assert_is_best(fit(f"var a start 1\nvar k start {start}\nobserve d.y ~ normal({formula})", y), curve, truth, y)


@pytest.mark.parametrize("solver", ["levenberg_marquardt", "gauss_newton", "sqp", "bfgs"])
def test_a_run_that_is_over_before_the_first_row(solver):
    curve, truth = CURVES["a * exp(-k * d.x)"]
    y = curve(X, *truth) + NOISE
    text = "time 0..20\nvar a start 1\nvar k start 60\nstate c = a\nc' = -k * c\nobserve d.y ~ normal(c) at d.x"
    assert_is_best(fit(text, y, solver=solver), curve, truth, y)


def test_a_plateau_with_no_way_off_is_not_optimal():
    result = fit("var a start 1\nvar k in [900, 2000]\nobserve d.y ~ normal(a * exp(-k * d.x))", 1 + NOISE)
    assert result.status == "feasible"
    assert "plateau" in result.message


def test_an_idle_unknown_is_no_plateau():
    result = fit("var a\nvar idle\nobserve d.y ~ normal(a)", 1 + NOISE)
    assert (result.status, result["a"]) == ("optimal", pytest.approx(1 + NOISE.mean()))


def test_an_optimum_without_a_slope_is_no_plateau():
    result = fit("var a\nvar k start 0\nobserve d.y ~ normal(a + k^2 * d.x)", 1 - X)
    assert (result.status, result["k"]) == ("optimal", pytest.approx(0, abs=1e-6))
