"""This module computes the critical value of Student's t, because importing SciPy for it takes longer than a fit."""

import math

_LEVEL = 0.95
_NORMAL = 1.959963984540054
_EXPANSION_FROM = 500  # degrees of freedom; the first term that the expansion leaves out is then below 1e-13


def critical_value(freedom: float) -> float:
    """Returns the 97.5% quantile of Student's t, for a whole or infinite number of degrees of freedom."""
    if freedom < 1:
        return math.nan
    if freedom >= _EXPANSION_FROM:
        return _cornish_fisher(freedom)
    # The probability is concave in the angle, so Newton's method rises to it from the normal quantile.
    angle, step = math.atan(_NORMAL / math.sqrt(freedom)), math.inf
    density = 2 / math.sqrt(math.pi) * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    while step > 1e-12:
        step = (_LEVEL - _central_probability(angle, int(freedom))) / (density * math.cos(angle) ** (freedom - 1))
        angle += step
    return math.sqrt(freedom) * math.tan(angle)


def _central_probability(angle: float, freedom: int) -> float:
    """Returns the probability that `|t| < sqrt(freedom)·tan(angle)`."""
    cosine, is_odd = math.cos(angle), freedom % 2
    total, term = 0.0, cosine if is_odd else 1.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if is_odd else math.sin(angle) * total


def _cornish_fisher(freedom: float) -> float:
    square = _NORMAL**2
    terms = (
        1,
        (square + 1) / 4,
        ((5 * square + 16) * square + 3) / 96,
        (((3 * square + 19) * square + 17) * square - 15) / 384,
        ((((79 * square + 776) * square + 1482) * square - 1920) * square - 945) / 92160,
    )
    return _NORMAL * sum(term / freedom**power for power, term in enumerate(terms))
