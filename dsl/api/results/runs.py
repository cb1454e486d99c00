"""This module defines `Run` and `Ensemble`, the results of `Model.simulate` and `Model.ensemble`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsl.api.results import tables
from dsl.api.results.base import BaseResult
from dsl.api.results.outputs import Outputs, json_numbers
from dsl.formats.files import PathLike
from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting, read_numbers, split_key
from dsl.report import text
from dsl.report.timeline import Dates, Timeline
from dsl.report.values import Block
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dsl.report.plotting.figures import Drawing

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def quantile_levels(levels: ArrayLike) -> list[float]:
    """Returns the levels of quantiles as a list, or raises `ModelError` unless all lie between 0 and 1."""
    numbers = read_numbers(levels, "a quantile")
    if numbers.ndim != 1 or not numbers.size or not ((numbers >= 0) & (numbers <= 1)).all():
        raise bad_setting("quantiles must be a list of numbers between 0 and 1", "write 0.95 for 95%")
    return list(numbers.tolist())


@dataclass(frozen=True, eq=False, repr=False)
class _TimeSeries(BaseResult):
    """A _TimeSeries holds outputs at a list of times. It is the base class of `Run` and `Ensemble`."""

    status: Status
    message: str
    """Why the run failed, if it did."""
    warnings: list[str]
    t: Reals
    _outputs: Outputs
    _title: str
    _time_label: str

    def __getitem__(self, key: str) -> Reals:
        return self.t if key == "t" and key not in self._outputs else self._named(key)

    def _named(self, key: str) -> Reals:
        return self._outputs[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __repr__(self) -> str:
        return str(self)

    @property
    def values(self) -> dict[str, Reals]:
        """Returns the recorded outputs, with a key for each element, such as `I[child]`. A field is one array."""
        return self._outputs.elements()

    @cached_property
    def _timeline(self) -> Timeline | None:
        return Timeline.of(self._time_label, self.t)

    @property
    def dates(self) -> Dates | None:
        """Returns the date of each output time as `numpy.datetime64`, or `None` if `time` has no `from`."""
        return self._timeline.dates(self.t) if self._timeline else None

    def arrays(self) -> dict[str, Reals]:
        """Returns `t`, the centres of the cells along each axis, and the recorded outputs by name."""
        return {"t": self.t, **tables.axis_centres(self._outputs.blocks().values()), **{x: self[x] for x in self}}

    def _json(self, **entries: Any) -> dict[str, Any]:
        return {
            "status": self.status.value,
            "t": json_numbers(self.t),
            **entries,
            "warnings": self.warnings,
            "message": self.message,
            **({"dates": self._timeline.iso(self.t)} if self._timeline else {}),
        }

    def _numbers(self) -> dict[str, Reals]:
        return {key: x for group in self._outputs.numbers().values() for key, x in group.items()}

    def _chosen(self, names: Sequence[str]) -> tuple[dict[str, dict[str, Reals]], dict[str, Block]]:
        """Returns the named scalar outputs and fields, or without names all that were recorded."""
        keys = [names] if isinstance(names, str) else list(names)
        outputs = self._outputs.including(keys)
        return outputs.numbers(keys), outputs.blocks(keys)


@dataclass(frozen=True, eq=False, repr=False)
class Run(_TimeSeries):
    """A Run is the result of one simulation.

    `run["I"]` is an output with time as its first axis, and `run["I[child]"]` is one element. Any let, flow, control or
    parameter can be looked up; one that was not recorded costs another run.

    Attributes:
        status: `"ok"` or `"failed"`.
        message: Why the run failed, if it did.
        warnings: Reasons to doubt the outputs.
        t: The output times, which end early if the run failed.
        dates: Their dates, if `time` has a `from`.
        method: The integrator that was used.
        steps: The number of its steps.
    """

    method: str
    steps: int
    _controls: Mapping[str, Block]
    """Each control's value on each piece, so that a plot is exact whatever the output times."""

    def __str__(self) -> str:
        heading = text.run_heading(self._title, self.status, self.method, self.steps, len(self.t))
        if not len(self.t):
            return heading
        groups = self._outputs.numbers()
        totals = {key: x[0] for name in self._totals for key, x in groups.pop(name).items()}
        series = {key: x for group in groups.values() for key, x in group.items()}
        return "\n\n".join([heading, *text.run_tables(self.t, series, self._outputs.blocks(), totals, self._timeline)])

    @property
    def _totals(self) -> list[str]:
        """Returns the names of the scalar outputs that belong to the whole run, such as integrals over time."""
        return [symbol.name for symbol, _ in self._outputs.recorded if symbol.after_run and not symbol.block]

    def to_json(self) -> dict[str, Any]:
        """Returns the dict that `dslc simulate --json` prints, with `None` for NaN and infinity."""
        return self._json(method=self.method, values={key: json_numbers(values) for key, values in self.values.items()})

    def columns(self) -> tables.Columns:
        """Returns a table with a row for each output time, and with fields, for each cell at each time."""
        return columns_of(self, {})

    def plot(self, path: PathLike | None = None, names: Sequence[str] = (), *, title: str = "") -> Figure:
        """Draws the outputs in `names` over time, saves the figure to `path` if one is given, and returns it.

        Without `names`, it draws the recorded outputs and the controls.
        """
        return drawing_of(self, names).figure(title or self._title, path)


def columns_of(run: Run, constants: Mapping[str, float]) -> tables.Columns:
    """Returns a run's table, with a column for each of some constants."""
    columns = tables.with_fields({"t": run.t, **run._numbers()}, run._outputs.blocks(), after="t")
    columns |= {key: np.full(len(columns["t"]), value) for key, value in constants.items()}
    return tables.with_dates(columns, run._timeline)


def drawing_of(run: Run, names: Sequence[str] = ()) -> Drawing:
    """Returns the panels of a run's plot: time series, controls and maps of fields."""
    from dsl.report.plotting import field_plots, figures, plots

    groups, fields = run._chosen(names)
    groups = {name: group for name, group in groups.items() if names or name not in run._totals}
    chosen = {*fields, *(key for group in groups.values() for key in group)}
    controls = {key: control for key, control in run._controls.items() if not names or key in chosen}
    for key in controls:
        groups.pop(split_key(key)[0], None)
        fields.pop(key, None)
    steps = {key: control for key, control in controls.items() if not control.grid}
    return figures.Drawing(
        plots.series_panels(run._time_label, run.t, groups),
        plots.control_panels(run._time_label, steps),
        field_plots.strips(controls | fields, run._time_label, run.t),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(_TimeSeries):
    """An Ensemble is the result of simulating a model for many sets of values, its members.

    `runs["I"]` is members x times, with NaN from where a member failed. `len(runs)` counts the members.

    Attributes:
        status: `"ok"` if at least one member finished, or else `"failed"`.
        message: How many members failed, and why the first did.
        warnings: Reasons to doubt the outputs.
        t: The output times.
        dates: Their dates, if `time` has a `from`.
        ok: Which members finished.
        varied: Each member's value of what was varied, by key.
    """

    ok: np.ndarray
    """Which members finished."""
    varied: Mapping[str, Reals] = field(default_factory=dict)
    """Each member's value of what was varied, by key: one number, unless it differs between cells or pieces."""

    def __len__(self) -> int:
        return len(self.ok)

    def __str__(self) -> str:
        return text.sweep_summary(self._title, self.ok, self.varied, self.t, _series(*self._chosen(())), self._timeline)

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> dict[str, Reals]:
        """Returns the quantiles of each output over the members that finished, as levels x times (x cells)."""
        levels = quantile_levels(levels)
        return {name: self._quantiles(values, levels) for name, values in self.values.items()}

    def _quantiles(self, values: Reals, levels: Sequence[float]) -> Reals:
        if not self.ok.any():
            return np.full((len(levels), *values.shape[1:]), np.nan)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.quantile(values[self.ok], levels, axis=0))

    def to_json(self, levels: Sequence[float] = QUANTILES) -> dict[str, Any]:
        """Returns the dict that `dslc sweep --json` prints, with the quantiles at `levels`."""
        levels = quantile_levels(levels)
        quantiles = {
            name: {f"{level:g}": json_numbers(row) for level, row in zip(levels, rows, strict=True)}
            for name, rows in self.quantiles(levels).items()
        }
        return self._json(members=len(self), failed=int((~self.ok).sum()), quantiles=quantiles)

    def arrays(self) -> dict[str, Reals]:
        """Returns the varied values, `t`, the centres of the cells, and the recorded outputs by name."""
        return {**self.varied, **super().arrays()}

    def columns(self) -> tables.Columns:
        """Returns a table with a row for each member and output time, and with fields, for each cell."""
        return self._rows_of(slice(None), self._outputs)

    def _rows_of(self, members: slice, outputs: Outputs) -> tables.Columns:
        """Returns the table's rows for a range of members, which are all that `outputs` holds."""
        first, stop, _ = members.indices(len(self))
        per_member = {
            "(member)" if "member" in [*self, *self.varied] else "member": np.arange(first, stop) + 1,
            **{key: values[members] for key, values in self.varied.items() if values.ndim == 1},
        }
        fields = outputs.blocks()
        columns = {key: np.repeat(values, len(self.t)) for key, values in per_member.items() if key not in fields}
        columns["t"] = np.tile(self.t, stop - first)
        columns |= {key: x.reshape(-1) for group in outputs.numbers().values() for key, x in group.items()}
        return tables.with_dates(tables.with_fields(columns, fields, after="t"), self._timeline)

    def plot(self, path: PathLike | None = None, names: Sequence[str] = ()) -> Figure:
        """Draws the quantiles of each output over time and maps of each field's median, and returns the figure.

        `names` picks the outputs, and the figure is saved to `path` if one is given.
        """
        groups, fields = self._chosen(names)
        medians = {key: replace(x, values=self._quantiles(x.values, [0.5])[0]) for key, x in fields.items()}
        series = _series(groups, fields)
        return self._figure(path, medians, list(series), lambda key: self._quantiles(series[key], QUANTILES))

    def _figure(
        self, path: PathLike | None, medians: Mapping[str, Block], series: Sequence[str], band: Callable[[str], Reals]
    ) -> Figure:
        from dsl.report.plotting import field_plots, figures, plots

        strips = field_plots.strips({f"median {key}": x for key, x in medians.items()}, self._time_label, self.t)
        bands = {key: band(key) for key in series[: figures.MOST_PANELS]}
        title = f"{self._title}: {self.ok.sum():,} members"
        figure = plots.sweep_figure(title, self._time_label, self.t, bands, len(series), strips, path)
        return figures.save(figure, path)


def mean_key(field_key: str) -> str:
    """Returns the key of the time series that holds a field's mean over its cells."""
    return f"mean of {field_key}"


def _series(groups: Mapping[str, Mapping[str, Reals]], fields: Mapping[str, Block]) -> dict[str, Reals]:
    """Returns each output as members x times. A field is represented by its mean over the cells."""
    numbers = {key: x for group in groups.values() for key, x in group.items()}
    return numbers | {mean_key(key): block.means for key, block in fields.items()}
