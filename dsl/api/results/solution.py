"""This module defines `Result`, which `Model.solve` and `Model.fit` return."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dsl.api.results import tables
from dsl.api.results.base import BaseResult, warn_of_message
from dsl.api.results.fit_statistics import FitStatistics, Profiles, better_fit_warning
from dsl.api.results.outputs import json_numbers
from dsl.api.results.runs import Run, columns_of, drawing_of
from dsl.diagnostics import Code, error, suggestion
from dsl.formats.files import PathLike
from dsl.ir.indices import Reals
from dsl.ir.settings import split_key
from dsl.ir.system import Symbol
from dsl.report import fits, solutions
from dsl.report.constraints import ConstraintTables
from dsl.report.timeline import Timeline
from dsl.report.values import Block, ConstraintSeries
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dsl.report.plotting.figures import Drawing


class ConstraintRow(NamedTuple):
    """A ConstraintRow holds a constraint's value at the solution, its bounds, and whether it is active."""

    value: float
    lower: float
    upper: float
    active: bool


@dataclass(frozen=True)
class Optimum:
    """An Optimum is one local optimum of a multistart: its objective, its unknowns, and how many starts reached it."""

    objective: float
    values: dict[str, float]
    count: int
    """How many starts ended here."""


class NamedValues(Protocol):
    """NamedValues looks up the values at a solution by name or key, and iterates over their names."""

    def __getitem__(self, key: str) -> Reals: ...

    def __iter__(self) -> Iterator[str]: ...

    def elements(self) -> Mapping[str, Reals]:
        """Returns the values with a key for each element."""

    def scalars(self) -> Mapping[str, float]:
        """Returns the plain numbers that have no index."""

    def arrays(self) -> Sequence[tuple[Symbol, Reals]]:
        """Returns the arrays of plain numbers over sets."""


@dataclass(frozen=True)
class ColumnValues:
    """ColumnValues holds the solution of an MPS file by column name, as its result's `NamedValues`."""

    values: Mapping[str, Reals]

    def __getitem__(self, key: str) -> Reals:
        if key not in self.values:
            raise KeyError(f"the problem has no column `{key}`; {suggestion(key, self.values)}")
        return self.values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def elements(self) -> Mapping[str, Reals]:
        """Returns the values, which have a key for each column already."""
        return self.values

    def scalars(self) -> Mapping[str, float]:
        """Returns all values, as a column has no index."""
        return {name: float(value) for name, value in self.values.items()}

    def arrays(self) -> Sequence[tuple[Symbol, Reals]]:
        """Returns no arrays."""
        return ()


class TrajectoryPlot(NamedTuple):
    """A TrajectoryPlot holds the run at a solution and its path constraints, as the solution's plot shows them."""

    run: Run
    time_label: str
    constraints: Sequence[ConstraintSeries]

    def drawing(self) -> Drawing:
        """Returns the panels of the run, with one more for each path constraint."""
        from dsl.report.plotting import figures, plots

        return drawing_of(self.run) + figures.Drawing(
            priority_panels=plots.constraint_panels(self.time_label, self.constraints)
        )


class RunSource(Protocol):
    """A RunSource simulates a model with its unknowns at a solution."""

    @property
    def trajectory(self) -> Run | None:
        """Returns the optimal trajectory of a model with controls, for files and tables."""

    @property
    def trajectory_plot(self) -> TrajectoryPlot | None:
        """Returns the series to plot, if the problem depends on a run and is no fit."""

    def simulate(
        self,
        t: ArrayLike | None,
        outputs: Iterable[str],
        span: Sequence[float] | None,
        method: str | None,
        options: Mapping[str, float | None],
    ) -> Run:
        """Runs the model with the arguments of `Result.simulate`."""


@dataclass(frozen=True, eq=False, repr=False)
class SolutionSummary:
    """A SolutionSummary holds the solver's result in the model's terms: status, objective, constraints and duals."""

    status: Status
    solver: str
    objective: float
    """The objective's value, or NaN if the point is no solution."""
    iterations: int
    message: str
    """Why the status is not `optimal`."""
    constraints: dict[str, ConstraintRow]
    duals: dict[str, float]
    """The derivative of the optimum with respect to each constraint's bound, at a checked optimum without integers."""
    reduced_costs: dict[str, float]
    """The derivative of a linear program's optimum with respect to each unknown's bound."""
    ranging: dict[str, dict[str, tuple[float, ...]]]
    """The ranges of the `costs` and the `bounds` in which the basis stays optimal. Only `simplex` gives them."""
    optima: tuple[Optimum, ...] = ()
    """The distinct optima that a multistart found, best first."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(SolutionSummary, BaseResult):
    """A Result is the solution of an optimisation problem or a fit.

    `result["beta"]` is the value of an unknown, a parameter or a constant let: a float, or an array whose axes are its
    sets, then its pieces, then its cells.

    Attributes:
        status: `"optimal"`, `"feasible"`, `"infeasible"`, `"unbounded"`, `"limit"` or `"failed"`.
        message: Why the status is not `"optimal"`.
        warnings: Reasons to doubt the solution, such as an unknown that is not identifiable.
        solver, iterations: The solver's name, and the number of its iterations.
        objective: The objective's value, or NaN if the point is no solution.
        constraints: Each constraint's `value`, `lower` and `upper` bound, and whether it is `active`.
        duals: The derivative of the optimal objective with respect to each constraint's bound.
        reduced_costs: For a linear program, that derivative with respect to each unknown's bound.
        ranging: From `simplex`, the ranges of the `"costs"` and the `"bounds"` in which the basis stays optimal.
        optima: The distinct local optima that a multistart found, best first.
    """

    warnings: list[str]
    _title: str
    _outputs: NamedValues
    _unknowns: Sequence[str]
    _fit: FitStatistics | None
    _blocks: Mapping[str, Block]
    _solved: RunSource | None
    _time_label: str = "t"

    @staticmethod
    def of(
        summary: SolutionSummary,
        warnings: list[str],
        title: str,
        outputs: NamedValues,
        unknowns: Sequence[str],
        fit: FitStatistics | None = None,
        blocks: Mapping[str, Block] | None = None,
        solved: RunSource | None = None,
        time_label: str = "t",
    ) -> Result:
        """Returns a result that joins a summary with the values at the solution. It is for dslc's own use."""
        return Result(
            **vars(summary),
            warnings=warnings,
            _title=title,
            _outputs=outputs,
            _unknowns=unknowns,
            _fit=fit,
            _blocks=blocks or {},
            _solved=solved,
            _time_label=time_label,
        )

    def __getitem__(self, key: str) -> float | Reals:
        value = self._outputs[key]
        return value if value.ndim else float(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    @cached_property
    def values(self) -> dict[str, Any]:
        """Returns the unknowns and the constant lets, with a key for each element.

        Each is a float, except that a field or a control is an array.
        """
        return {key: value if value.ndim else float(value) for key, value in self._outputs.elements().items()}

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return {key: value for key, value in self.values.items() if key not in self._blocks}

    @property
    def control_times(self) -> dict[str, Reals]:
        """Returns the times of each control's values: where its pieces begin, or the knots of a linear control."""
        return {split_key(key)[0]: block.pieces.instants for key, block in self._blocks.items() if block.pieces}

    def simulate(
        self,
        *,
        t: ArrayLike | None = None,
        outputs: Iterable[str] = (),
        span: Sequence[float] | None = None,
        method: str | None = None,
        **options: float | None,
    ) -> Run:
        """Simulates the model at this solution, with the arguments of `Model.simulate`, and records the
        controls too.
        """
        if self._solved is None:
            raise error(Code.NO_TIME, "this problem has no `time`, so there is nothing to simulate")
        return warn_of_message(self._solved.simulate(t, outputs, span, method, options))

    @property
    def _trajectory(self) -> Run | None:
        """Returns the optimal trajectory of a control problem, which its tables and files hold."""
        return self._solved.trajectory if self._solved and not self._fit else None

    @property
    def std_errors(self) -> dict[str, Any]:
        """Returns the standard error of each unknown of a fit, or `None` where there is none."""
        return self._fit.std_errors if self._fit else {}

    @property
    def intervals(self) -> dict[str, Any]:
        """Returns the two ends of each fitted unknown's 95% confidence interval, from its standard error, or `None`."""
        return self._fit.intervals if self._fit else {}

    @property
    def correlations(self) -> dict[str, dict[str, float | None]]:
        """Returns the correlations between a fit's estimates, as in `correlations["beta"]["gamma"]`."""
        return self._fit.correlations if self._fit else {}

    @property
    def aic(self) -> float | None:
        """Returns Akaike's information criterion of a fit. Of two fits to the same rows, the lower is the better."""
        return self._fit.aic if self._fit else None

    @property
    def rows(self) -> int:
        """Returns the number of data rows that a fit used."""
        return self._fit.rows if self._fit else 0

    @property
    def skipped_rows(self) -> int:
        """Returns the number of data rows that a fit skipped, as for a missing value."""
        return self._fit.skipped_rows if self._fit else 0

    @property
    def held_out_rows(self) -> int:
        """Returns the number of data rows that `until` held out of a fit."""
        return self._fit.held_out_rows if self._fit else 0

    @property
    def can_profile(self) -> bool:
        """Tells whether `profile` can be called, which needs an optimal fit that leaves residuals."""
        return bool(self._fit and self._fit.source.profilable)

    def profile(self, *names: str) -> Profiles:
        """Computes profile-likelihood confidence intervals of the named unknowns, or of all, at about twenty fits each.

        From then on they are part of this result's text, JSON, table and plot.
        """
        if not (fit := self._fit):
            raise error(Code.WRONG_TASK, "only a fit has profiles", hint="this model has no `observe` line")
        profiles = fit.profile(names)
        notes = [better_fit_warning(name, profile) for name, profile in profiles.items() if profile.found_better]
        self.warnings.extend(note for note in notes if note not in self.warnings)
        return Profiles(profiles, self._title, fit.objective_name)

    def __repr__(self) -> str:
        parts = [solutions.heading(self._title, self.status, self.solver, self.iterations)]
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return parts[0]
        parts[0] += "\n" + self._objective_line()
        scalars, arrays = self._outputs.scalars(), self._outputs.arrays()
        if fit := self._fit:
            parts += fit.summary(scalars, arrays)
        else:
            details = solutions.cost_details(self.reduced_costs, self.ranging.get("costs", {}))
            parts += solutions.values(scalars, arrays, details, "value", digits=7)
        if self._blocks:
            parts.append(solutions.blocks(self._blocks, fit.error_arrays if fit else {}, self._time_label))
        constraints = ConstraintTables(self.constraints, self.duals, self.ranging.get("bounds", {}))
        parts += constraints.flat() if isinstance(self._outputs, ColumnValues) else constraints.by_indices()
        if self.optima:
            parts.append(solutions.optima([(found.objective, found.count, found.values) for found in self.optima]))
        return "\n\n".join(parts)

    def _objective_line(self) -> str:
        if math.isnan(self.objective):
            return "no solution; these are the values at which it stopped"
        if fit := self._fit:
            return fits.fit_line(
                fit.objective_name, self.objective, fit.rows, fit.skipped_rows, fit.held_out_rows, fit.aic
            )
        return solutions.objective_line(self.objective)

    def to_json(self) -> dict[str, Any]:
        """Returns the dict that `dslc solve --json` and `dslc fit --json` print, with `None` for NaN and infinity."""

        def numbers(named: Mapping[str, Any]) -> dict[str, Any]:
            return dict(zip(named, json_numbers(np.array(list(named.values()), float)), strict=True))

        values = dict.fromkeys(self.values) | {key: json_numbers(block.values) for key, block in self._blocks.items()}
        return {
            "status": self.status.value,
            "solver": self.solver,
            "objective": json_numbers(self.objective),
            "iterations": self.iterations,
            "values": values | numbers(self._numbers),
            "control_times": {name: json_numbers(instants) for name, instants in self.control_times.items()},
            "constraints": numbers({name: row.value for name, row in self.constraints.items()}),
            "active": [name for name, row in self.constraints.items() if row.active],
            "duals": numbers(self.duals),
            "reduced_costs": numbers(self.reduced_costs),
            "ranging": {kind: numbers(ranges) for kind, ranges in self.ranging.items()},
            "optima": [
                {"objective": json_numbers(found.objective), "values": numbers(found.values), "count": found.count}
                for found in self.optima
            ],
            **(
                self._fit.to_json()
                if self._fit
                else {"std_errors": {}, "rows": 0, "skipped_rows": 0, "held_out_rows": 0}
            ),
            "warnings": self.warnings,
            "message": self.message,
            **({"control_dates": dates} if (dates := self._control_dates()) else {}),
        }

    def _control_dates(self) -> dict[str, list[str]]:
        timelines = ((name, t, Timeline.of(self._time_label, t)) for name, t in self.control_times.items())
        return {name: timeline.iso(t) for name, t, timeline in timelines if timeline}

    def columns(self) -> tables.Columns:
        """Returns a table with a row for each value and constraint, or for a control problem its optimal trajectory."""
        if run := self._trajectory:
            return columns_of(run, self._numbers)
        extras = self._fit.columns() if self._fit else {}
        parts = [_rows(self._numbers, extras)]
        for key, block in self._blocks.items():
            part = {"name": np.full(block.values.size, key, object), "value": block.values.reshape(-1)}
            part |= {heading: np.ravel(named[key]) for heading, named in extras.items() if key in named}
            parts.append(part | {f"({x})" if x in part else x: at for x, at in tables.places(block).items()})
        if self.constraints:
            parts.append(_rows({name: row.value for name, row in self.constraints.items()}, {"dual": self.duals}))
        columns = tables.stacked(parts)
        return tables.with_dates(columns, Timeline.of(self._time_label, columns.get("t", ())))

    def arrays(self) -> dict[str, Reals]:
        """Returns the values by name, with the trajectory of a control problem. The times of a control `u`
        are `u.t`.
        """
        arrays = run.arrays() if (run := self._trajectory) else {}
        arrays |= tables.axis_centres(self._blocks.values()) | {name: self._outputs[name] for name in self}
        return arrays | {f"{name}.t": instants for name, instants in self.control_times.items()}

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draws a fit's data, curve and residuals, or a solution's unknowns and trajectory, and returns the figure.

        The figure is saved to `path` if one is given.
        """
        from dsl.report.plotting import field_plots, figures, fit_plots, plots

        title = self._title if self.status is Status.OPTIMAL else f"{self._title} (status: {self.status})"
        if fit := self._fit:
            errors = {key: x for key, x in fit.std_errors.items() if key in self._numbers}
            caption = fits.caption(self._numbers, errors)
            figure = fit_plots.fit_figure(title, caption, fit.source.series(), fit.objective_name, fit.profiles, path)
            return figures.save(figure, path)
        unknowns = set(self._unknowns)
        scalars = {name: value for name, value in self._outputs.scalars().items() if name in unknowns}
        arrays = [(symbol, values) for symbol, values in self._outputs.arrays() if symbol.name in unknowns]
        fields = {key: block for key, block in self._blocks.items() if not block.pieces}
        drawing = figures.Drawing(
            priority_panels=plots.value_panels(scalars, arrays), strips=field_plots.strips(fields)
        )
        if trajectory_plot := self._solved and self._solved.trajectory_plot:
            drawing += trajectory_plot.drawing()
        return drawing.figure(title, path)


def _rows(values: Mapping[str, float], extras: Mapping[str, Mapping[str, Reals | float]]) -> tables.Columns:
    columns: tables.Columns = {"name": np.array(list(values), object), "value": np.array(list(values.values()))}
    return columns | {heading: np.array([x.get(name, np.nan) for name in values]) for heading, x in extras.items()}
