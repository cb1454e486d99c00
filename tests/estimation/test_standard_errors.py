import numpy as np
import pytest
from scipy.stats import linregress, norm

from tests.support import SCHOOL, differences, model

X = np.linspace(0, 4, 21)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.3, len(X))
LINE = linregress(X, Y)


def fit(unknowns, distribution, **columns):
    text = f'data d = "d"\n{unknowns}\nobserve d.y ~ {distribution}'
    return model(text, data={"d": {"x": X, "y": Y} | columns}).fit()


def test_a_straight_line():
    result = fit("var a\nvar b", "normal(a + b * d.x)")
    assert result.std_errors == pytest.approx({"a": LINE.intercept_stderr, "b": LINE.stderr}, rel=1e-10)


def test_a_row_without_weight_does_not_count():
    result, line = fit("var a\nvar b", "normal(a + b * d.x, weight=5 * (d.x > 1))"), linregress(X[X > 1], Y[X > 1])
    assert result.std_errors["b"] == pytest.approx(line.stderr, rel=1e-10)


def test_only_the_undetermined_lose_their_errors():
    result = fit("var a\nvar b start 1\nvar c start 3\nvar idle\nlet slope = b * c", "normal(a + slope * d.x)")
    assert result["slope"] == pytest.approx(LINE.slope)
    assert result.std_errors == {"a": pytest.approx(LINE.intercept_stderr), "b": None, "c": None, "idle": None}
    assert [warning.partition(" not ")[0] for warning in result.warnings] == ["`b` and `c` are", "`idle` is"]


def test_a_rank_deficit_through_a_run():
    text = SCHOOL.read_text().replace(
        "var beta  in [0.1, 5] start 1", "var c start 2\nvar p start 0.5\nlet beta = c * p"
    )
    result = model(text, data={"school": SCHOOL.with_suffix(".csv")}).fit()
    assert result.std_errors == {"c": None, "p": None, "gamma": pytest.approx(0.01556956612, rel=1e-5)}


def test_too_few_rows():
    result = fit("var a\nvar b", "normal(a + b * d.x)", x=[1, 2], y=[1, 3])
    assert result.std_errors == {"a": None, "b": None}
    assert "more rows" in result.warnings[0]


def test_an_unknown_spread():
    result = fit("var a\nvar b\nvar s in [0.01, 10] logscale", "normal(a + b * d.x, s)")
    n, residuals = len(X), Y - LINE.intercept - LINE.slope * X
    spread = residuals.std()
    assert result["s"] == pytest.approx(spread, rel=1e-8)
    assert result.objective == pytest.approx(-norm.logpdf(residuals, scale=spread).sum(), rel=1e-12)
    assert result.std_errors["s"] == pytest.approx(spread / np.sqrt(2 * n), rel=1e-7)
    assert result.std_errors["b"] == pytest.approx(LINE.stderr * np.sqrt((n - 2) / n), rel=1e-7)


def test_a_likelihood_uses_its_exact_hessian():
    result = fit("var a start 1\nvar k start 0.5", "normal(a * exp(k * d.x), sd=0.2 * a * exp(k * d.x))")

    def objective(p):
        mean = p[0] * np.exp(p[1] * X)
        return -norm.logpdf(Y, mean, 0.2 * mean).sum()

    best = np.array([result["a"], result["k"]])
    assert differences(objective, best) == pytest.approx(0, abs=1e-5)
    hessian = differences(lambda p: differences(objective, p, 1e-3), best, 1e-3)
    assert list(result.std_errors.values()) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=1e-6)


def test_unknowns_on_bounds_leave_the_others_their_errors():
    """Five of 115 groups have only counts of 0, so the likelihood of their means `sqrt(u)` is concave at the bound."""
    groups, is_empty = np.repeat(np.arange(1, 116), 4), np.arange(115) < 5
    counts = np.where(is_empty[groups - 1], 0, 1 + np.random.default_rng(0).poisson(9, len(groups)))
    text = 'data d = "d"\nset G = 1..115\nvar u[G] in [1, 1000] start 50\nobserve d.y ~ poisson(sqrt(u[d.g]))'
    result = model(text, data={"d": {"g": groups, "y": counts}}).fit()
    means = counts.reshape(-1, 4).mean(axis=1)[~is_empty]
    errors = list(result.std_errors.values())
    assert errors[:5] == [None] * 5
    assert errors[5:] == pytest.approx(2 * means * np.sqrt(means / 4), rel=1e-5)
    assert sum("take it to stay there" in warning for warning in result.warnings) == 5


def test_a_bound_that_harms_no_error_is_ignored():
    result = fit("var a\nvar b <= 1", "normal(a + b * d.x)")
    spread = np.sqrt(np.sum((Y - X - np.mean(Y - X)) ** 2) / (len(X) - 2))
    assert result.std_errors["b"] == pytest.approx(spread / np.sqrt(len(X) * X.var()))
    assert "ignore that bound" in result.warnings[0]


@pytest.mark.parametrize("pieces", [4, 16])
def test_a_fitted_control_has_the_errors_of_a_linear_regression(pieces):
    times = np.linspace(0.05, 4, 80)
    levels = np.sin(times) + np.random.default_rng(0).normal(0, 0.05, len(times))
    text = (
        f"""data d = "d"\ntime 0..4\ncontrol u pieces {pieces}\nstate x = 0\nx' = u\nobserve d.y ~ normal(x) at d.t"""
    )
    result = model(text, data={"d": {"t": times, "y": levels}}).fit()
    design = np.clip(times[:, np.newaxis] - np.arange(pieces) * 4 / pieces, 0, 4 / pieces)
    [squares] = np.linalg.lstsq(design, levels, rcond=None)[1]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(times) - pieces))
    assert result.std_errors["u"] == pytest.approx(errors, rel=1e-5)
    assert "std error" in str(result)
    assert f"{errors.min():.3g}" in str(result)
    assert f"{errors.max():.3g}" in str(result)
