"""Units in which to measure the unknowns, for methods whose path depends on them."""

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.bounded_point import Position

_ROUNDS = 6
_SAMPLES = 6


def in_thousands(sizes: Vector) -> Vector:
    """Rounded towards 1 to a power of 1000, so that a problem in ordinary units takes the textbook's steps."""
    return np.asarray(1000.0 ** np.trunc(np.log10(sizes) / 3))


def natural_metric(here: Position) -> Vector:
    """The square of each unknown's unit: the factors that turn a gradient into a move.

    A start of 1e-9 may tell of the unit, or only stand in for 0. It is believed if that makes the slopes more alike.
    """
    units, slopes = in_thousands(here.sizes), abs(here.finite_gradient)
    sloping = slopes > 0
    if sloping.sum() > 1 and np.log(slopes[sloping]).std() < np.log((slopes * units)[sloping]).std():
        return np.ones_like(units)
    return np.asarray((units / units.max()) ** 2)


def equilibrating_metric(problem: Problem, x: Vector, metric: Vector) -> Vector:
    """An improved `D²`, for which the rows of `DHD` have length about 1.

    This is Ruiz's iteration. A row's length is estimated from its products with random vectors.
    """
    generator, scales = np.random.default_rng(0), np.sqrt(metric)
    for _ in range(_ROUNDS):
        products = [problem.hessian_vector(x, scales * generator.normal(size=len(x))) for _ in range(_SAMPLES)]
        lengths = scales * np.sqrt(np.mean(np.square(products), axis=0))
        scales = scales / np.sqrt(np.where((lengths > 0) & (lengths < np.inf), lengths, 1))
    return np.asarray(scales**2)
