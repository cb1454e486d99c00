"""The result of `solve` and `fit`."""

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
from dsl.api.results.runs import Run, drawing_of
from dsl.diagnostics import Code, error, suggestion
from dsl.formats.files import PathLike
from dsl.ir.indices import Reals
from dsl.ir.settings import split_key
from dsl.report import fits, solutions
from dsl.report.values import Block, ConstraintSeries
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dsl.report.plotting.figures import Drawing


class ConstraintRow(NamedTuple):
    value: float
    lower: float
    upper: float
    active: bool


@dataclass(frozen=True)
class Optimum:
    objective: float
    values: dict[str, float]
    count: int
    """How many starts ended here."""


class NamedValues(Protocol):
    """Numbers and arrays by name."""

    def __getitem__(self, key: str) -> Reals: ...

    def __iter__(self) -> Iterator[str]: ...

    def elements(self) -> Mapping[str, Reals]: ...


@dataclass(frozen=True)
class ColumnValues:
    values: Mapping[str, Reals]

    def __getitem__(self, key: str) -> Reals:
        if key not in self.values:
            raise KeyError(f"the problem has no column `{key}`; {suggestion(key, self.values)}")
        return self.values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def elements(self) -> Mapping[str, Reals]:
        return self.values


class TrajectoryPlot(NamedTuple):
    """What the plot of a solution shows of its run."""

    run: Run
    time_label: str
    constraints: Sequence[ConstraintSeries]

    def drawing(self) -> Drawing:
        from dsl.report.plotting import figures, plots

        return drawing_of(self.run) + figures.Drawing(
            priority_panels=plots.constraint_panels(self.time_label, self.constraints)
        )


class RunSource(Protocol):
    """A RunSource simulates a model with its unknowns at a solution."""

    @property
    def trajectory(self) -> Run | None:
        """The optimal trajectory of a model with controls, for files and tables."""

    @property
    def trajectory_plot(self) -> TrajectoryPlot | None:
        """The series to plot, if the problem depends on a run and is no fit."""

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
    """What any solved problem has."""

    status: Status
    solver: str
    objective: float
    """It is NaN unless the point is a solution."""
    iterations: int
    message: str
    """Why the status is not `optimal`."""
    constraints: dict[str, ConstraintRow]
    duals: dict[str, float]
    """The derivative of the optimum by each constraint's bound. Only a checked optimum without integers has them."""
    reduced_costs: dict[str, float]
    """For a linear program: the same by each unknown's bound."""
    ranging: dict[str, dict[str, tuple[float, ...]]]
    """From `simplex`: under `costs` and `bounds`, the range of each in which the optimal basis stays."""
    optima: tuple[Optimum, ...] = ()
    """The distinct optima that a multistart found, best first."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(SolutionSummary, BaseResult):
    """`result["beta"]` is a number, or an array in its declared shape, followed by its pieces and its cells."""

    warnings: list[str]
    _title: str
    _outputs: NamedValues
    _unknowns: Sequence[str]
    _fit: FitStatistics | None
    _blocks: Mapping[str, Block]
    _solved: RunSource | None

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
    ) -> Result:
        return Result(
            **vars(summary),
            warnings=warnings,
            _title=title,
            _outputs=outputs,
            _unknowns=unknowns,
            _fit=fit,
            _blocks=blocks or {},
            _solved=solved,
        )

    def __getitem__(self, key: str) -> float | Reals:
        value = self._outputs[key]
        return value if value.ndim else float(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    @cached_property
    def values(self) -> dict[str, Any]:
        """The unknowns, and every `let` that is a plain number, with a key for each element.

        Each is a float, except that a field or a control is an array.
        """
        return {key: value if value.ndim else float(value) for key, value in self._outputs.elements().items()}

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return {key: value for key, value in self.values.items() if key not in self._blocks}

    @property
    def control_times(self) -> dict[str, Reals]:
        """For each control, the instants of its values: where its pieces begin, or if it is linear, its knots."""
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
        """Run the model at this solution, as `Model.simulate` does. The controls are among the outputs."""
        if self._solved is None:
            raise error(Code.NO_TIME, "this problem has no `time`, so there is nothing to simulate")
        return warn_of_message(self._solved.simulate(t, outputs, span, method, options))

    @property
    def _trajectory(self) -> Run | None:
        """What stands for the solution of a control problem in files and plots."""
        return self._solved.trajectory if self._solved and not self._fit else None

    @property
    def std_errors(self) -> dict[str, Any]:
        """For each unknown of a fit; `None` where there is none."""
        return self._fit.std_errors if self._fit else {}

    @property
    def intervals(self) -> dict[str, Any]:
        """The two ends of the 95% interval of each unknown of a fit, from its standard error; or `None`."""
        return self._fit.intervals if self._fit else {}

    @property
    def correlations(self) -> dict[str, dict[str, float | None]]:
        """Of a fit's estimates: `correlations["beta"]["gamma"]`."""
        return self._fit.correlations if self._fit else {}

    @property
    def aic(self) -> float | None:
        """Akaike's criterion. Of two fits to the same rows, the lower is the better."""
        return self._fit.aic if self._fit else None

    @property
    def rows(self) -> int:
        return self._fit.rows if self._fit else 0

    @property
    def skipped_rows(self) -> int:
        return self._fit.skipped_rows if self._fit else 0

    @property
    def can_profile(self) -> bool:
        """Whether `profile` has anything to work on. It needs an optimal fit."""
        return bool(self._fit and self._fit.source.profilable)

    def profile(self, *names: str) -> Profiles:
        """Profile-likelihood intervals of the named unknowns, or of all. Each takes about twenty more fits.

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
        if fit := self._fit:
            parts += fit.summary(self._numbers)
        elif self._numbers:
            parts.append(solutions.values(self._numbers, self.reduced_costs, self.ranging.get("costs", {})))
        if self._blocks:
            parts.append(solutions.blocks(self._blocks, fit.error_arrays if fit else {}))
        if self.constraints:
            parts.append(solutions.constraints(self.constraints, self.duals, self.ranging.get("bounds", {})))
        if self.optima:
            parts.append(solutions.optima([(found.objective, found.count, found.values) for found in self.optima]))
        return "\n\n".join(parts)

    def _objective_line(self) -> str:
        if math.isnan(self.objective):
            return "no solution; these are the values at which it stopped"
        if fit := self._fit:
            return fits.fit_line(fit.objective_name, self.objective, fit.rows, fit.skipped_rows, fit.aic)
        return solutions.objective_line(self.objective)

    def to_json(self) -> dict[str, Any]:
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
            **(self._fit.to_json() if self._fit else {"std_errors": {}, "rows": 0, "skipped_rows": 0}),
            "warnings": self.warnings,
            "message": self.message,
        }

    def columns(self) -> tables.Columns:
        """The trajectory of a control problem; or else a row for each number, and then for each constraint."""
        if run := self._trajectory:
            columns = run.columns()
            return columns | {key: np.full(len(columns["t"]), value) for key, value in self._numbers.items()}
        extras = self._fit.columns() if self._fit else {}
        parts = [_rows(self._numbers, extras)]
        for key, block in self._blocks.items():
            part = {"name": np.full(block.values.size, key, object), "value": block.values.reshape(-1)}
            part |= {heading: np.ravel(named[key]) for heading, named in extras.items() if key in named}
            parts.append(part | {f"({x})" if x in part else x: at for x, at in tables.places(block).items()})
        if self.constraints:
            parts.append(_rows({name: row.value for name, row in self.constraints.items()}, {"dual": self.duals}))
        return tables.stacked(parts)

    def arrays(self) -> dict[str, Reals]:
        """The values by name, with the trajectory of a control problem. The instants of a control `u` are `u.t`."""
        arrays = run.arrays() if (run := self._trajectory) else {}
        arrays |= tables.axis_centres(self._blocks.values()) | {name: self._outputs[name] for name in self}
        return arrays | {f"{name}.t": instants for name, instants in self.control_times.items()}

    def plot(self, path: PathLike | None = None) -> Figure:
        from dsl.report.plotting import field_plots, figures, fit_plots, plots

        title = self._title if self.status is Status.OPTIMAL else f"{self._title} (status: {self.status})"
        if fit := self._fit:
            errors = {key: x for key, x in fit.std_errors.items() if key in self._numbers}
            caption = fits.caption(self._numbers, errors)
            figure = fit_plots.fit_figure(title, caption, fit.source.series(), fit.objective_name, fit.profiles, path)
            return figures.save(figure, path)
        blocks = {split_key(key)[0] for key in self._blocks}
        unknowns = {name: self._outputs[name] for name in self._unknowns if name not in blocks}
        fields = {key: block for key, block in self._blocks.items() if not block.pieces}
        drawing = figures.Drawing(
            priority_panels=plots.value_panels(unknowns, list(self._numbers)), strips=field_plots.strips(fields)
        )
        if trajectory_plot := self._solved and self._solved.trajectory_plot:
            drawing += trajectory_plot.drawing()
        return drawing.figure(title, path)


def _rows(values: Mapping[str, float], extras: Mapping[str, Mapping[str, Reals | float]]) -> tables.Columns:
    columns: tables.Columns = {"name": np.array(list(values), object), "value": np.array(list(values.values()))}
    return columns | {heading: np.array([x.get(name, np.nan) for name in values]) for heading, x in extras.items()}
