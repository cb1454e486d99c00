"""This module computes a fit's predictions for each `observe` line, with confidence bands by the delta method."""

import math
from dataclasses import dataclass

import numpy as np

from dsl.estimation.estimates import Estimates
from dsl.ir.indices import Reals
from dsl.ir.system import System
from dsl.problems.least_squares import CompiledFit

_CURVE_POINTS = 300


@dataclass(frozen=True)
class Band:
    """A Band holds predictions along an axis, such as time, with their pointwise 95% confidence intervals."""

    along: Reals
    predicted: Reals
    margins: Reals
    """Half the width of each prediction's 95% interval; NaN without standard errors."""


@dataclass(frozen=True)
class Predictions:
    """The Predictions for one `observe` line hold its band and residuals at the data's rows, and its smooth curve."""

    at_rows: Band
    residuals: Reals
    curve: Band | None
    """The band over the whole time span, if the prediction exists between the rows."""


def predictions(system: System, problem: CompiledFit, estimates: Estimates) -> list[Predictions]:
    """Returns the predictions for each `observe` line at the estimates."""
    lines = system.observations
    arrays = tuple(array for line in lines for array in (line.predicted, line.residuals, line.curve) if array)
    at_rows, curves = problem.sensitivities(estimates.x, arrays), {}
    if system.time and any(line.curve for line in lines):
        # A kernel samples as many instants as the data have, so a finer grid takes several runs.
        runs = math.ceil(_CURVE_POINTS / len(system.observed_instants))
        grid = np.linspace(system.time.start, system.time.end, runs * len(system.observed_instants))
        parts = [problem.sensitivities(estimates.x, arrays, instants) for instants in np.split(grid, runs)]
        for curve in filter(None, (line.curve for line in lines)):
            values, jacobian = map(np.concatenate, zip(*(part[curve] for part in parts), strict=True))
            curves[curve] = Band(grid, values, estimates.margins(jacobian))
    return [
        Predictions(
            Band(line.along, at_rows[line.predicted][0], estimates.margins(at_rows[line.predicted][1])),
            at_rows[line.residuals][0],
            curves[line.curve] if line.curve else None,
        )
        for line in lines
    ]
