"""The distributions of `observe`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsl.ir.expressions import Expr, apply


@dataclass(frozen=True)
class Score:
    """How a row's term responds to one argument of its distribution."""

    argument: Expr
    slope: Expr
    """The derivative of the term by the argument."""
    root_information: Expr
    """The square root of the expected second derivative."""


@dataclass(frozen=True)
class Distribution:
    arguments: tuple[str, ...]
    term: Callable[..., tuple[Expr, Sequence[Score]]]
    """From an observation and the arguments: its negative log-likelihood, and a score for each argument."""


def _normal(observed: Expr, mean: Expr, sd: Expr) -> tuple[Expr, Sequence[Score]]:
    z = (mean - observed) / sd
    term = z * z / 2 + apply("log", sd) + math.log(2 * math.pi) / 2
    return term, (Score(mean, z / sd, 1 / sd), Score(sd, (1 - z * z) / sd, math.sqrt(2) / sd))


DISTRIBUTIONS = {"normal": Distribution(("mean", "sd"), _normal)}
NOT_AVAILABLE = ("lognormal", "laplace", "student", "poisson", "negbin", "binomial")
