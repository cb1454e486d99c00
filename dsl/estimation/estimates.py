"""This module derives standard errors, confidence intervals and correlations from a fit's covariance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.diagnostics import listing
from dsl.estimation.quantiles import critical_value
from dsl.problems.interface import Mask, Vector

_TIED = 0.99  # a correlation from which on two unknowns are fixed only as a pair
_RELEASED_FIELDS = {"spread": "covariance_root", "freedom": "degrees_of_freedom"}  # as older pickles name them


@dataclass(frozen=True)
class Estimates:
    """The Estimates of a fit hold its parameters and a square root of their covariance.

    Each statistic is computed when it is first asked for, and is NaN where it does not exist.
    """

    names: list[str]
    x: Vector
    logscale: Mask
    covariance_root: Vector
    """A factor `C` of the covariance `C·Cᵀ`, on the directions that the data determine."""
    has_error: Mask
    degrees_of_freedom: float
    """For the t distribution: the rows less the rank if the errors' size is estimated, and else infinite."""
    aic: float

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({_RELEASED_FIELDS.get(name, name): value for name, value in state.items()})

    @staticmethod
    def without_errors(names: list[str], x: Vector) -> "Estimates":
        """Returns estimates that have no standard errors."""
        none = np.zeros(len(x), bool)
        return Estimates(names, x, none, np.full((len(x), 1), np.nan), none, 0, math.nan)

    @cached_property
    def std_errors(self) -> Vector:
        """Returns the standard error of each unknown."""
        errors = np.hypot.reduce(self.covariance_root, axis=1, initial=0)
        return np.where(self.has_error & np.isfinite(errors), errors, np.nan)

    @cached_property
    def critical_value(self) -> float:
        """Returns the number of standard errors on each side of a 95% confidence interval."""
        return critical_value(self.degrees_of_freedom)

    @cached_property
    def intervals(self) -> Vector:
        """Returns the two ends of each 95% Wald interval, which under `logscale` is symmetric in the logarithm."""
        x, margins = self.x[:, np.newaxis], np.outer(self.std_errors, [-self.critical_value, self.critical_value])
        with np.errstate(all="ignore"):
            return np.where(self.logscale[:, np.newaxis], x * np.exp(margins / x), x + margins)

    @cached_property
    def correlations(self) -> Vector:
        """Returns the correlation matrix of the estimates."""
        if not self.has_error.any():  # a view, as there may be too many unknowns for a matrix
            return np.broadcast_to(np.nan, (len(self.x), len(self.x)))
        with np.errstate(invalid="ignore"):
            units = self.covariance_root / self.std_errors[:, np.newaxis]
        matrix: Vector = np.clip(units @ units.T, -1, 1)
        np.fill_diagonal(matrix, np.where(self.std_errors > 0, 1, np.nan))
        return matrix

    def margins(self, jacobian: Vector) -> Vector:
        """Returns the half-widths of the 95% intervals of functions with this Jacobian, by the delta method."""
        return np.asarray(self.critical_value * np.hypot.reduce(jacobian @ self.covariance_root, axis=1, initial=0))

    def weaknesses(self, lower: Vector, upper: Vector) -> list[str]:
        """Returns warnings for unknowns whose standard errors are so large that the estimates say little."""
        sizes = np.minimum(abs(self.x), upper - lower)
        if not (self.std_errors > sizes / 13).any():  # no critical value is larger
            return []
        (low, high), warnings = self.intervals.T, []
        is_free = (low < lower) & (high > upper)
        if names := [self.names[i] for i in np.flatnonzero(is_free)]:
            warnings.append(f"the data barely determine {listing(names)}: the 95% interval reaches past both bounds")
        is_loose = ~is_free & (self.critical_value * self.std_errors > abs(self.x))
        is_tied = (abs(self.correlations) > _TIED) & np.outer(is_loose, is_loose)
        if names := [self.names[i] for i in np.flatnonzero(is_tied.sum(axis=1) > 1)]:
            warnings.append(
                f"the data can hardly tell {listing(names)} apart: they correlate beyond {_TIED}, and each is "
                "uncertain by more than its own size; make one a `param`, or observe more"
            )
        return warnings
