import numpy as np
import pytest
from scipy import optimize

from tests.support import model

X = np.linspace(0, 4, 30)
POWERS = np.vander(X, 3, increasing=True)
NOISE = np.random.default_rng(0).laplace(0, 0.3, len(X))


def fitted(unknowns, distribution, y, **columns):
    return model(f'data d = "d"\n{unknowns}\nobserve d.y ~ {distribution}', data={"d": {"x": X, "y": y} | columns})


def least_deviation(y, weights, bounds):
    """As a linear program."""
    unit, size = np.eye(len(y)), np.median(abs(y))
    costs, matrix = np.r_[0, 0, 0, weights, weights], np.c_[POWERS, unit, -unit]
    return size * optimize.linprog(costs, A_eq=matrix, b_eq=y / size, bounds=bounds + [(0, None)] * 2 * len(y)).fun


@pytest.mark.parametrize(
    "y",
    [1 + X + NOISE, 1e6 * (X + NOISE), 1e-6 * (X + NOISE), np.round(1 + X / 3 + NOISE), 1 + NOISE + 1e7 * (X[7] == X)],
    ids=["plain", "large", "small", "ties", "outlier"],
)
@pytest.mark.parametrize("highest", [None, 0])
def test_it_reaches_the_optimum_of_the_linear_program(y, highest):
    weights = np.resize([1, 3, 0, 0.5], len(X))
    unknowns = "param top = inf\nvar a\nvar b <= top\nvar c"
    line = fitted(unknowns, "laplace(a + b * d.x + c * d.x^2, 0.5, weight=d.w)", y, w=weights)
    result = line.fit({} if highest is None else {"top": highest}, solver="levenberg_marquardt")
    least = least_deviation(y, weights, [(None, None), (None, highest), (None, None)])
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * least, rel=1e-9))


def test_a_median_and_its_errors():
    y = NOISE[:-1]
    result = fitted("var m start 50\nvar s >= 0", "laplace(m, s)", y, x=X[:-1]).fit()
    scale = abs(y - np.median(y)).mean()
    assert result.values == pytest.approx({"m": np.median(y), "s": scale}, rel=1e-8)
    medians = np.median(np.random.default_rng(1).laplace(0, scale, (20_000, len(y))), axis=1)
    assert result.std_errors["m"] == pytest.approx(medians.std(), rel=0.03)
    assert result.std_errors["s"] == pytest.approx(scale / np.sqrt(len(y)), rel=1e-8)


def test_a_run_passes_through_all_rows_but_the_outliers():
    y = 5 / (1 + 24 * np.exp(-2 * X)) + 3 * (np.arange(len(X)) % 7 == 3)
    growth = "time 0..4\nvar u0 start 0.5\nvar k start 1\nvar top start 4\nstate u = u0\nu' = k * u * (1 - u / top)"
    result = fitted(growth, "laplace(u, 1) at d.x", y).fit()
    assert (result.status, result.values) == ("optimal", pytest.approx({"u0": 0.2, "k": 2, "top": 5}, rel=1e-6))


@pytest.mark.parametrize("seed", range(4))
def test_no_direct_search_improves_a_curved_fit(seed):
    y = np.sin(2.2 * X) + np.random.default_rng(seed).laplace(0, 0.7, len(X))
    result = fitted("var a start 1\nvar k start 2\nvar c", "laplace(a * sin(k * d.x + c), 0.5)", y).fit()
    search = optimize.minimize(
        lambda p: 2 * abs(p[0] * np.sin(p[1] * X + p[2]) - y).sum(), list(result.values.values()), method="Nelder-Mead"
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(search.fun, abs=1e-7))
