"""Distances `d(s, y)` of a new value `s` from an old one `y`, each with its first two derivatives in `s`."""

from collections.abc import Callable

import numpy as np

from dsl.problems.interface import Vector

Terms = tuple[Vector, Vector, Vector]
Distance = Callable[[Vector, Vector], Terms]


def euclidean(s: Vector, y: Vector) -> Terms:
    return (s - y) ** 2 / 2, s - y, np.ones_like(s)


def kl(s: Vector, y: Vector) -> Terms:
    """Kullback and Leibler's: Bregman's distance of `t log t`."""
    log = _log_ratio(s, y)
    return s * log - (s - y), log, 1 / s


def phi_log(s: Vector, y: Vector) -> Terms:
    """The divergence `y·φ(s/y)` of `φ(t) = t - 1 - log t`."""
    return (s - y) - y * _log_ratio(s, y), (s - y) / s, y / s / s


def log_quadratic(s: Vector, y: Vector) -> Terms:
    return s * (s - y) - y * y * _log_ratio(s, y), (s - y) * (2 + y / s), 2 + (y / s) ** 2


def burg(s: Vector, y: Vector) -> Terms:
    """Bregman's distance of `-log t`. Unlike the others, its barrier does not weaken as `y` shrinks."""
    return (s - y) / y - _log_ratio(s, y), (s - y) / s / y, 1 / s / s


DISTANCES: dict[str, Distance] = {f.__name__: f for f in (euclidean, kl, phi_log, log_quadratic)}


def weighted(*parts: tuple[float | Vector, Distance]) -> Distance:
    """A sum of distances, each with its weight."""

    def total(s: Vector, y: Vector) -> Terms:
        value, slope, curvature = np.sum([weight * np.array(distance(s, y)) for weight, distance in parts], axis=0)
        return value, slope, curvature

    return total


def _log_ratio(s: Vector, y: Vector) -> Vector:
    """With all its digits where `s` is near `y`."""
    return np.where(s > y / 2, np.log1p((s - y) / y), np.log(s / y))
