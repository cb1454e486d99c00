"""This module adds to an optimisation what only a fit has: standard errors, profiles and fitted curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsl.api.results.fit_statistics import FitStatistics
from dsl.api.tasks.simulate import time_label
from dsl.api.tasks.solver_request import SolverRequest
from dsl.diagnostics import Code, count, error
from dsl.estimation.estimates import Estimates
from dsl.estimation.profiles import Profile, profile
from dsl.estimation.standard_errors import estimates_at
from dsl.ir.indices import Reals
from dsl.ir.system import Kind, System
from dsl.problems.least_squares import CompiledFit
from dsl.report.values import FittedSeries
from dsl.runtime.instance import Instance
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status

_MOST_DATA_LOCATIONS = 32


def require_observations(system: System) -> None:
    """Raises `ModelError` if the model has no `observe` line to fit."""
    if not system.equations.fit:
        hint = "use `solve`" if system.goal else "add one, as in `observe d.cases ~ normal(I) at d.day`"
        raise error(Code.WRONG_TASK, "this model has no `observe` line, so there is nothing to fit", hint=hint)


def data_locations(system: System) -> Reals:
    """Returns a sample of the times or places at which a fit has data, as trial values for unknowns on a plateau."""
    places = np.unique(np.concatenate([line.along for line in system.observations]))
    return np.asarray(places[np.isfinite(places)])[:: 1 + len(places) // _MOST_DATA_LOCATIONS]


class AllRows(NamedTuple):
    """AllRows is a model and its problem with the rows that a fit holds out, for plots to show them."""

    instance: Instance
    problem: CompiledFit


def fit_statistics(
    instance: Instance, problem: CompiledFit, result: SolverResult, all_rows: AllRows | None = None
) -> tuple[FitStatistics, list[str]]:
    """Returns the statistics of a fit at the solver's final point, and the warnings about them."""
    system = instance.system
    if result.status is Status.OPTIMAL:
        estimates, warnings = estimates_at(problem, result.x, result.multipliers)
    else:  # a standard error describes a minimum, and would mislead at any other point
        estimates, warnings = Estimates.without_errors(list(problem.names), result.x), []
    obstacle = _obstacle_to_profiles(problem, result, estimates)
    free = [] if obstacle else np.flatnonzero((problem.lower < problem.upper) & ~problem.integer).tolist()
    statistics = FitStatistics(
        "negative log-likelihood" if problem.is_likelihood else "sum of squares",
        estimates,
        system.of_kind(Kind.VAR),
        sum(len(observation.observed) for observation in system.observations),
        sum(observation.skipped for observation in system.observations),
        FittedModel(instance, problem, estimates, result.objective, {problem.names[i]: i for i in free}, all_rows),
        obstacle or "each of its unknowns is an integer, or fixed by its bounds",
        held_out_rows=system.held_out_rows,
    )
    return statistics, [*_skipped_row_warnings(system), *warnings]


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A FittedModel computes a fit's profiles and fitted curves on request, as its result's `FitSource`."""

    instance: Instance
    problem: CompiledFit
    estimates: Estimates
    objective: float
    profilable: Mapping[str, int]
    """The index of each unknown that can be profiled, by name."""
    all_rows: AllRows | None = None

    def profile(self, name: str) -> Profile:
        """Computes the likelihood profile of one unknown, with the default solver for each inner fit."""
        return profile(self.problem, self.estimates, self.objective, self.profilable[name], SolverRequest().run)

    def series(self) -> list[FittedSeries]:
        """Returns the data, the fitted curve and its confidence band for each `observe` line."""
        from dsl.estimation.bands import predictions

        instance, problem = self.all_rows or (self.instance, self.problem)
        system, used = instance.system, self.instance.system
        names = [line.name for line in system.observations]
        fitted = predictions(system, problem, self.estimates)
        last = max((line.along.max() for line in used.observations if line.along_name == "t"), default=-np.inf)
        return [
            FittedSeries(
                line.name,
                time_label(system) if line.along_name == "t" else line.along_name,
                "scaled residual" if line.is_scaled else "residual",
                line.observed,
                predicted,
                line.groups,
                line.group_of,
                line.group_labels,
                line.selection if names.count(line.name) > 1 else "",
                line.along > last if self.all_rows and line.along_name == "t" else None,
            )
            for line, predicted in zip(system.observations, fitted, strict=True)
        ]


def _obstacle_to_profiles(problem: CompiledFit, result: SolverResult, estimates: Estimates) -> str:
    if result.status is not Status.OPTIMAL:
        return f"they start from an optimum, and its status is `{result.status}`"
    if not problem.can_linearise:
        return "they start from standard errors, and it has too many unknowns for those"
    if not (estimates.degrees_of_freedom > 0 and (problem.is_likelihood or result.objective > 0)):
        return "it leaves no residuals by which to judge the errors"
    return ""


def _skipped_row_warnings(system: System) -> list[str]:
    return [
        f"`{line.name}` has {count(line.at_start, 'row')} at the start, skipped because `incidence` has no interval "
        "to count there; start `time` one interval earlier to include that"
        for line in system.observations
        if line.at_start
    ]
