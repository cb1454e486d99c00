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
from dsl.api.results.fit_statistics import Estimation, Profiles, better_fit_warning
from dsl.api.results.outputs import plain
from dsl.api.results.runs import Run
from dsl.api.tasks.solved_model import PickledReplay, Replay
from dsl.diagnostics import Code, error
from dsl.formats.files import PathLike
from dsl.ir.indices import Reals
from dsl.ir.settings import split_key
from dsl.report import fits, solutions
from dsl.report.values import Block
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


class Named(Protocol):
    """Numbers and arrays by name."""

    def __getitem__(self, key: str) -> Reals: ...

    def __iter__(self) -> Iterator[str]: ...

    def elements(self) -> Mapping[str, Reals]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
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
class Result(Answer, BaseResult):
    """`result["beta"]` is a number, or an array in its declared shape, followed by its pieces and its cells."""

    warnings: list[str]
    _title: str
    _named: Named
    _unknowns: Sequence[str]
    _estimation: Estimation | None
    _blocks: Mapping[str, Block]
    _replay: Replay | PickledReplay | None

    @staticmethod
    def of(
        answer: Answer,
        warnings: list[str],
        title: str,
        named: Named,
        unknowns: Sequence[str],
        estimation: Estimation | None = None,
        blocks: Mapping[str, Block] | None = None,
        replay: Replay | None = None,
    ) -> Result:
        return Result(
            **vars(answer),
            warnings=warnings,
            _title=title,
            _named=named,
            _unknowns=unknowns,
            _estimation=estimation,
            _blocks=blocks or {},
            _replay=replay,
        )

    def __getitem__(self, key: str) -> float | Reals:
        value = self._named[key]
        return value if value.ndim else float(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._named)

    @cached_property
    def values(self) -> dict[str, Any]:
        """The unknowns, and every `let` that is a plain number, with a key for each element.

        Each is a float, except that a field or a control is an array.
        """
        return {key: value if value.ndim else float(value) for key, value in self._named.elements().items()}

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
        if self._replay is None:
            raise error(Code.NO_TIME, "this problem has no `time`, so there is nothing to simulate")
        return warn_of_message(self._replay.simulate(t, outputs, span, method, options))

    @property
    def _trajectory(self) -> Run | None:
        """What stands for the solution of a control problem in files and plots."""
        return self._replay.trajectory if self._replay and not self._estimation else None

    @property
    def std_errors(self) -> dict[str, Any]:
        """For each unknown of a fit; `None` where there is none."""
        return self._estimation.std_errors if self._estimation else {}

    @property
    def intervals(self) -> dict[str, Any]:
        """The two ends of the 95% interval of each unknown of a fit, from its standard error; or `None`."""
        return self._estimation.intervals if self._estimation else {}

    @property
    def correlations(self) -> dict[str, dict[str, float | None]]:
        """Of a fit's estimates: `correlations["beta"]["gamma"]`."""
        return self._estimation.correlations if self._estimation else {}

    @property
    def aic(self) -> float | None:
        """Akaike's criterion. Of two fits to the same rows, the lower is the better."""
        return self._estimation.aic if self._estimation else None

    @property
    def rows(self) -> int:
        return self._estimation.rows if self._estimation else 0

    @property
    def skipped_rows(self) -> int:
        return self._estimation.skipped_rows if self._estimation else 0

    @property
    def can_profile(self) -> bool:
        """Whether `profile` has anything to work on. It needs an optimal fit."""
        return bool(self._estimation and self._estimation.profile_of)

    def profile(self, *names: str) -> Profiles:
        """Profile-likelihood intervals of the named unknowns, or of all. Each takes about twenty more fits.

        From then on they are part of this result's text, JSON, table and plot.
        """
        if not (fit := self._estimation):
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
        if fit := self._estimation:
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
        if fit := self._estimation:
            return fits.fit_line(fit.objective_name, self.objective, fit.rows, fit.skipped_rows, fit.aic)
        return solutions.objective_line(self.objective)

    def to_json(self) -> dict[str, Any]:
        def numbers(named: Mapping[str, Any]) -> dict[str, Any]:
            return dict(zip(named, plain(np.array(list(named.values()), float)), strict=True))

        values = dict.fromkeys(self.values) | {key: plain(block.values) for key, block in self._blocks.items()}
        return {
            "status": self.status.value,
            "solver": self.solver,
            "objective": plain(self.objective),
            "iterations": self.iterations,
            "values": values | numbers(self._numbers),
            "control_times": {name: plain(instants) for name, instants in self.control_times.items()},
            "constraints": numbers({name: row.value for name, row in self.constraints.items()}),
            "active": [name for name, row in self.constraints.items() if row.active],
            "duals": numbers(self.duals),
            "reduced_costs": numbers(self.reduced_costs),
            "ranging": {kind: numbers(ranges) for kind, ranges in self.ranging.items()},
            "optima": [
                {"objective": plain(found.objective), "values": numbers(found.values), "count": found.count}
                for found in self.optima
            ],
            **(self._estimation.to_json() if self._estimation else {"std_errors": {}, "rows": 0, "skipped_rows": 0}),
            "warnings": self.warnings,
            "message": self.message,
        }

    def columns(self) -> tables.Columns:
        """The trajectory of a control problem; or else a row for each number, and then for each constraint."""
        if run := self._trajectory:
            columns = run.columns()
            return columns | {key: np.full(len(columns["t"]), value) for key, value in self._numbers.items()}
        extras = self._estimation.columns() if self._estimation else {}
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
        arrays |= tables.axis_centres(self._blocks.values()) | {name: self._named[name] for name in self}
        return arrays | {f"{name}.t": instants for name, instants in self.control_times.items()}

    def plot(self, path: PathLike | None = None) -> Figure:
        from dsl.report.plotting import field_plots, figures, fit_plots, plots

        title = self._title if self.status is Status.OPTIMAL else f"{self._title} (status: {self.status})"
        if fit := self._estimation:
            errors = {key: x for key, x in fit.std_errors.items() if key in self._numbers}
            caption = fits.caption(self._numbers, errors)
            figure = fit_plots.fit_figure(title, caption, fit.series(), fit.objective_name, fit.profiles, path)
            return figures.save(figure, path)
        blocks = {split_key(key)[0] for key in self._blocks}
        unknowns = {name: self._named[name] for name in self._unknowns if name not in blocks}
        fields = {key: block for key, block in self._blocks.items() if not block.pieces}
        drawing = figures.Drawing(
            priority_panels=plots.value_panels(unknowns, list(self._numbers)), strips=field_plots.strips(fields)
        )
        if course := self._replay and self._replay.course:
            drawing += course.drawing()
        return drawing.figure(title, path)


def _rows(values: Mapping[str, float], extras: Mapping[str, Mapping[str, Reals | float]]) -> tables.Columns:
    columns: tables.Columns = {"name": np.array(list(values), object), "value": np.array(list(values.values()))}
    return columns | {heading: np.array([x.get(name, np.nan) for name in values]) for heading, x in extras.items()}
