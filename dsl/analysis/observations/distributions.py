"""This module defines the distributions of `observe`: each row's negative log-likelihood, and its Fisher information.

The terms for counts are in Loader's saddle-point form. The textbook form subtracts numbers as large as `y·log(y)` or
`size·log(size)`, and leaves more rounding than a fit can converge through. No term branches on a prediction, so
solvers know them to be smooth.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsl.ir.expressions import ONE, ZERO, Expr, apply, select
from dsl.ir.indices import Reals

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NEGLIGIBLE_COUNT = 1e-6  # integration may leave a vanishing mean this far below 0
_FAR_TAIL = 100  # times its mean: a count beyond this would swamp all other residuals under Fisher's curvature


@dataclass(frozen=True)
class Score:
    """A Score says how a row's term responds to one coordinate of its distribution.

    The coordinates must be orthogonal, so that their Fisher information is diagonal. Otherwise a fit takes hundreds of
    iterations. `_student` shows how to make them so.
    """

    argument: Expr
    """The coordinate, as any expression in the distribution's arguments."""
    slope: Expr
    """The derivative of the term by that coordinate, with the others held."""
    root_information: Expr
    """The square root of the expected second derivative. It shapes a solver's steps, and not where they end."""


@dataclass(frozen=True)
class Term:
    """A Term is one row's negative log-likelihood, with what Fisher scoring and the residual plot need of it."""

    value: Expr
    scores: Sequence[Score]
    """There is one for each coordinate, and the prediction's comes first."""
    residual: Expr
    """The observation less the prediction, in units of the spread."""


@dataclass(frozen=True)
class Range:
    """A Range is the numbers that an observation or an argument can be."""

    wording: str
    holds: Callable[[Reals], NDArray[np.bool_]]


@dataclass(frozen=True)
class Distribution:
    """A Distribution gives the arguments, the support and the negative log-likelihood of one family."""

    arguments: Mapping[str, Range]
    support: Range
    term: Callable[..., Term]
    """Builds the `Term` from an observation and the arguments."""
    factors: int = 1
    """How many of the first arguments multiply to give the prediction, which is plotted as the fit.

    The others count as its spread. So the arguments begin with a location, such as the mean.
    """
    has_kink: bool = False
    """Whether the term is `abs(residual)` as far as the prediction goes. Its score is then that of `residual²/2`."""
    known_as: tuple[str, ...] = ()
    """Its names elsewhere, by which a suggestion finds it."""


def _normal(observed: Expr, mean: Expr, sd: Expr) -> Term:
    z = (mean - observed) / sd
    scores = Score(mean, z / sd, 1 / sd), Score(sd, (1 - z * z) / sd, math.sqrt(2) / sd)
    return Term(z * z / 2 + apply("log", sd) + _LOG_ROOT_TWO_PI, scores, -z)


def _lognormal(observed: Expr, median: Expr, sd: Expr) -> Term:
    of_logs = _normal(ZERO, apply("log_ratio", median, observed), sd)
    by_log, by_sd = of_logs.scores
    by_median = Score(median, by_log.slope / median, by_log.root_information / median)
    return Term(of_logs.value + apply("log", observed), (by_median, by_sd), of_logs.residual)


def _laplace(observed: Expr, mean: Expr, scale: Expr) -> Term:
    z = (mean - observed) / scale
    scores = Score(mean, z / scale, 1 / scale), Score(scale, (1 - apply("abs", z)) / scale, 1 / scale)
    return Term(apply("abs", z) + apply("log", 2 * scale), scores, -z)


def _student(observed: Expr, mean: Expr, scale: Expr, df: Expr) -> Term:
    z = (mean - observed) / scale
    constant = _LOG_ROOT_TWO_PI + (1 - df * apply("log1p", 1 / df)) / 2 + _stirling_drop(df / 2, 0.5)
    value = (df + 1) / 2 * apply("log1p", z * z / df) + apply("log", scale) + constant

    share = z * z / (df + z * z)
    by_scale = (1 - (df + 1) * share) / scale
    gaps = _log_gap(-share, df / (df + z * z)) + _log_gap(1 / df, 1 + 1 / df)
    by_df = (gaps - share / df - _digamma_gap(df / 2, 0.5)) / 2
    # Heavier tails look like a larger scale. With that part taken out, the two are independent.
    overlap = apply("stop_gradient", -scale / df / (df + 1))
    # Fisher's curvature has 3 for z², with which a prediction that is far off would only creep towards the data.
    information = (df + 1) / (df + apply("max", z * z, 3))
    scores = (
        Score(mean, (df + 1) / (df + z * z) * z / scale, apply("sqrt", information) / scale),
        Score(scale + overlap * df, by_scale, apply("sqrt", 2 * df / (df + 3)) / scale),
        Score(df, by_df - overlap * by_scale, math.sqrt(1.5) / df / (df + 1)),  # within 10% for df >= 1
    )
    return Term(value, scores, -z)


def _poisson(observed: Expr, mean: Expr) -> Term:
    score = Score(mean, _count_slope(observed, mean), _count_root_information(observed, mean))
    return Term(_count_term(observed, mean), (score,), _standardised(observed - mean, mean))


def _negbin(observed: Expr, mean: Expr, size: Expr) -> Term:
    excess, ratio = (observed - mean) / (size + mean), (size + observed) / (size + mean)
    value = (
        _count_term(observed, mean * ratio)
        + size * (excess - apply("log1p", excess))
        + apply("log1p", observed / size) / 2
        + _stirling_drop(size, observed)
    )
    dispersion = 1 + mean / size
    root_information = _count_root_information(observed, mean) / apply("sqrt", dispersion)
    # The information on the size is an infinite sum. This has its limits for a large size and for a small mean.
    plausible = apply("max", apply("max", mean, observed / _FAR_TAIL), _NEGLIGIBLE_COUNT)
    chance_of_zero = apply("exp", -size * apply("log1p", plausible / size))
    on_size = plausible / (plausible + size) / size * apply("sqrt", (1 - chance_of_zero / (1 + size)) / 2)
    scores = (
        Score(mean, _count_slope(observed, mean) / dispersion, root_information),
        Score(size, _log_gap(excess, ratio) - _digamma_gap(size, observed), on_size),
    )
    return Term(value, scores, _standardised(observed - mean, mean * dispersion))


def _binomial(observed: Expr, n: Expr, p: Expr) -> Term:
    """Builds the term from successes and failures as two Poisson counts, given their sum."""
    successes, failures = (observed, n * p), (n - observed, n * (1 - p))
    value = _count_term(*successes) + _count_term(*failures) - _count_term(n, n)

    by_mean = _count_slope(*successes) - _count_slope(*failures)
    roots = _count_root_information(*successes), _count_root_information(*failures)
    by_n = apply("digamma", n - observed + 1) - apply("digamma", n + 1) - apply("log1p", -p)
    # At a given mean, `n` changes only the variance.
    odds = (n * p + _NEGLIGIBLE_COUNT) / (n * (1 - p) + 1)
    scores = (
        Score(n * p, by_mean, apply("sqrt", roots[0] * roots[0] + roots[1] * roots[1])),
        Score(n, by_n - p * by_mean, odds / (n + 1) / math.sqrt(2)),
    )
    return Term(value, scores, _standardised(observed - n * p, n * p * (1 - p)))


def _count_term(count: Expr, mean: Expr) -> Expr:
    """Builds `mean - count·log(mean) + lgamma(count + 1)`, which is NaN for a mean that is clearly negative."""
    anchor, slack = count + 1, _NEGLIGIBLE_COUNT * apply("equal", count, 0)
    constant = _LOG_ROOT_TWO_PI + apply("log", anchor) / 2 + _stirling_error(anchor)
    return mean - anchor - count * apply("log_ratio", mean + slack, anchor) + constant


def _count_slope(count: Expr, mean: Expr) -> Expr:
    return select(apply("equal", count, 0), 1, (mean - count) / mean)


def _count_root_information(count: Expr, mean: Expr) -> Expr:
    """Builds the root of a Poisson count's Fisher information, `1/sqrt(mean)`.

    It stays finite where a count of 0 has a mean of 0, and is larger far out in the tail.
    """
    at_zero = 1 / apply("sqrt", apply("max", mean, _NEGLIGIBLE_COUNT))
    return select(apply("equal", count, 0), at_zero, apply("sqrt", apply("max", mean, count / _FAR_TAIL)) / mean)


def _standardised(difference: Expr, variance: Expr) -> Expr:
    return select(apply("less", 0, variance), difference / apply("sqrt", variance), 0)


# Stirling's series for lgamma, in odd powers of 1/x. From x = 10 on, it is exact to rounding.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_FROM = 10


def _polynomial(x: Expr, coefficients: Sequence[float]) -> Expr:
    total = ONE * coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _stirling_error(x: Expr) -> Expr:
    """Builds `lgamma(x) - (x - 1/2)·log(x) + x - log(2π)/2`, by recurrence from where the series holds."""
    shifted = x + _STIRLING_FROM
    rising = math.prod((1 + step / x for step in range(1, _STIRLING_FROM)), start=ONE)
    recurrence = (shifted - 0.5) * apply("log1p", _STIRLING_FROM / x) - _STIRLING_FROM - apply("log", rising)
    return _polynomial(1 / shifted / shifted, _STIRLING) / shifted + recurrence


def _stirling_drop(x: Expr, step: Expr | float) -> Expr:
    """Builds how much Stirling's error falls from `x` to `x + step`, which is NaN unless `x` is above 0."""
    return _stirling_error(x) - _stirling_error(x + step) + 0 * apply("log", x)


def _digamma_gap(x: Expr, step: Expr | float) -> Expr:
    """Builds `digamma(x + step) - digamma(x) - log1p(step/x)`, to full relative accuracy for a large `x`."""

    def error_slope(y: Expr) -> Expr:
        series = _polynomial(1 / y / y, [-(2 * n + 1) * number for n, number in enumerate(_STIRLING)]) / y / y
        return select(apply("less", y, _STIRLING_FROM), apply("digamma", y) - apply("log", y) + 0.5 / y, series)

    return step / (x + step) / x / 2 + error_slope(x + step) - error_slope(x)


def _log_gap(u: Expr, one_plus_u: Expr) -> Expr:
    """Builds `u - log(1 + u)`, to full relative accuracy near `u = 0` and near `u = -1`."""
    series = u * u * _polynomial(-u, [1 / power for power in range(2, 10)])
    return select(apply("less", apply("abs", u), 0.01), series, u - apply("log", one_plus_u))


_REAL = Range("a finite number", np.isfinite)
_POSITIVE = Range("a finite number above 0", lambda x: np.isfinite(x) & (x > 0))
_NOT_NEGATIVE = Range("a finite number, 0 or more", lambda x: np.isfinite(x) & (x >= 0))
_COUNT = Range("a whole number, 0 or more", lambda x: np.isfinite(x) & (x >= 0) & (x == np.floor(x)))
_CHANCE = Range("between 0 and 1", lambda x: (x >= 0) & (x <= 1))

DISTRIBUTIONS = {
    "normal": Distribution({"mean": _REAL, "sd": _POSITIVE}, _REAL, _normal, known_as=("gaussian", "dnorm")),
    "lognormal": Distribution({"median": _POSITIVE, "sd": _POSITIVE}, _POSITIVE, _lognormal),
    "laplace": Distribution({"mean": _REAL, "scale": _POSITIVE}, _REAL, _laplace, has_kink=True),
    "student": Distribution({"mean": _REAL, "scale": _POSITIVE, "df": _POSITIVE}, _REAL, _student, known_as=("t",)),
    "poisson": Distribution({"mean": _NOT_NEGATIVE}, _COUNT, _poisson),
    "negbin": Distribution(
        {"mean": _NOT_NEGATIVE, "size": _POSITIVE},
        _COUNT,
        _negbin,
        known_as=("nbinom", "negative_binomial", "neg_binomial_2"),
    ),
    "binomial": Distribution({"n": _COUNT, "p": _CHANCE}, _COUNT, _binomial, factors=2),
}
