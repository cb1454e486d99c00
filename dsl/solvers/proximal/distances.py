"""This module defines proximal distances `d(s, y)` of a new value `s` from an old one `y`.

Each returns its value with its first two derivatives in `s`.
"""

from collections.abc import Callable

import numpy as np

from dsl.problems.interface import Vector

DistanceTerms = tuple[Vector, Vector, Vector]
Distance = Callable[[Vector, Vector], DistanceTerms]


def euclidean(s: Vector, y: Vector) -> DistanceTerms:
    """Returns the distance `(s - y)²/2` and its derivatives."""
    return (s - y) ** 2 / 2, s - y, np.ones_like(s)


def kl(s: Vector, y: Vector) -> DistanceTerms:
    """Returns the Kullback-Leibler divergence, which is the Bregman distance of `t log t`, and its derivatives."""
    log = _log_ratio(s, y)
    return s * log - (s - y), log, 1 / s


def phi_log(s: Vector, y: Vector) -> DistanceTerms:
    """Returns the divergence `y·φ(s/y)` of `φ(t) = t - 1 - log t`, and its derivatives."""
    return (s - y) - y * _log_ratio(s, y), (s - y) / s, y / s / s


def log_quadratic(s: Vector, y: Vector) -> DistanceTerms:
    """Returns the log-quadratic distance `s·(s - y) - y²·log(s/y)`, and its derivatives."""
    return s * (s - y) - y * y * _log_ratio(s, y), (s - y) * (2 + y / s), 2 + (y / s) ** 2


def burg(s: Vector, y: Vector) -> DistanceTerms:
    """Returns the Bregman distance of `-log t`, and its derivatives.

    Unlike the other distances, its barrier does not weaken as `y` shrinks.
    """
    return (s - y) / y - _log_ratio(s, y), (s - y) / s / y, 1 / s / s


DISTANCES: dict[str, Distance] = {f.__name__: f for f in (euclidean, kl, phi_log, log_quadratic)}


def weighted(*parts: tuple[float | Vector, Distance]) -> Distance:
    """Returns the distance that is the weighted sum of some others."""

    def total(s: Vector, y: Vector) -> DistanceTerms:
        value, slope, curvature = np.sum([weight * np.array(distance(s, y)) for weight, distance in parts], axis=0)
        return value, slope, curvature

    return total


def _log_ratio(s: Vector, y: Vector) -> Vector:
    """Returns `log(s/y)`, with all its digits where `s` is near `y`."""
    return np.where(s > y / 2, np.log1p((s - y) / y), np.log(s / y))
