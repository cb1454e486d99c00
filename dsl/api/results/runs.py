"""The results of `simulate` and `ensemble`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from dsl.report.values import Block
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dsl.report.plotting.figures import Drawing

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def quantile_levels(levels: ArrayLike) -> list[float]:
    numbers = read_numbers(levels, "a quantile")
    if numbers.ndim != 1 or not numbers.size or not ((numbers >= 0) & (numbers <= 1)).all():
        raise bad_setting("quantiles must be a list of numbers between 0 and 1", "write 0.95 for 95%")
    return list(numbers.tolist())


@dataclass(frozen=True, eq=False, repr=False)
class _TimeSeries(BaseResult):
    status: Status
    message: str
    """Why it failed, if it did."""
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
        """What was recorded, with a key for each element, such as `I[child]`. A field is one array."""
        return self._outputs.elements()

    def arrays(self) -> dict[str, Reals]:
        """`t`, the centres of the cells along each axis, and what was recorded, by name."""
        return {"t": self.t, **tables.axis_centres(self._outputs.blocks().values()), **{x: self[x] for x in self}}

    def _json(self, **entries: Any) -> dict[str, Any]:
        return {
            "status": self.status.value,
            "t": json_numbers(self.t),
            **entries,
            "warnings": self.warnings,
            "message": self.message,
        }

    def _numbers(self) -> dict[str, Reals]:
        return {key: x for group in self._outputs.numbers().values() for key, x in group.items()}

    def _chosen(self, names: Sequence[str]) -> tuple[dict[str, dict[str, Reals]], dict[str, Block]]:
        """The numbers and the fields that are named; without names, all that were recorded."""
        keys = [names] if isinstance(names, str) else list(names)
        outputs = self._outputs.including(keys)
        return outputs.numbers(keys), outputs.blocks(keys)


@dataclass(frozen=True, eq=False, repr=False)
class Run(_TimeSeries):
    """One simulation. `run["I"]` has a row for each of `t`, which ends early if the run failed."""

    method: str
    steps: int
    _controls: Mapping[str, Block]
    """With a value for each piece, so that a plot shows them exactly, whatever the outputs."""

    def __str__(self) -> str:
        heading = text.run_heading(self._title, self.status, self.method, self.steps, len(self.t))
        if not len(self.t):
            return heading
        groups = self._outputs.numbers()
        totals = {key: x[0] for name in self._totals for key, x in groups.pop(name).items()}
        series = {key: x for group in groups.values() for key, x in group.items()}
        return "\n\n".join([heading, *text.run_tables(self.t, series, self._outputs.blocks(), totals)])

    @property
    def _totals(self) -> list[str]:
        """The numbers that belong to the whole run, and to none of its instants."""
        return [symbol.name for symbol, _ in self._outputs.recorded if symbol.after_run and not symbol.block]

    def to_json(self) -> dict[str, Any]:
        return self._json(method=self.method, values={key: json_numbers(values) for key, values in self.values.items()})

    def columns(self) -> tables.Columns:
        """A row for each instant, and with fields, for each cell at each instant."""
        return tables.with_fields({"t": self.t, **self._numbers()}, self._outputs.blocks(), after="t")

    def plot(self, path: PathLike | None = None, names: Sequence[str] = (), *, title: str = "") -> Figure:
        """Without `names`, it draws what was recorded and the controls."""
        return drawing_of(self, names).figure(title or self._title, path)


def drawing_of(run: Run, names: Sequence[str] = ()) -> Drawing:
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
    """Many simulations. `runs["I"]` is members x times, with NaN from where a member failed."""

    ok: np.ndarray
    """Which members finished."""
    varied: Mapping[str, Reals] = field(default_factory=dict)
    """By key, each member's value: one number, unless it differs between cells or pieces."""

    def __len__(self) -> int:
        return len(self.ok)

    def __str__(self) -> str:
        return text.sweep_summary(self._title, self.ok, self.varied, self.t, _series(*self._chosen(())))

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> dict[str, Reals]:
        """For each key, levels x times (x cells), over the members that finished."""
        levels = quantile_levels(levels)
        return {name: self._quantiles(values, levels) for name, values in self.values.items()}

    def _quantiles(self, values: Reals, levels: Sequence[float]) -> Reals:
        if not self.ok.any():
            return np.full((len(levels), *values.shape[1:]), np.nan)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.quantile(values[self.ok], levels, axis=0))

    def to_json(self, levels: Sequence[float] = QUANTILES) -> dict[str, Any]:
        levels = quantile_levels(levels)
        quantiles = {
            name: {f"{level:g}": json_numbers(row) for level, row in zip(levels, rows, strict=True)}
            for name, rows in self.quantiles(levels).items()
        }
        return self._json(members=len(self), failed=int((~self.ok).sum()), quantiles=quantiles)

    def arrays(self) -> dict[str, Reals]:
        """With what was varied."""
        return {**self.varied, **super().arrays()}

    def columns(self) -> tables.Columns:
        """A row for each member and instant, and with fields, for each cell."""
        return self._rows_of(slice(None), self._outputs)

    def _rows_of(self, members: slice, outputs: Outputs) -> tables.Columns:
        """`outputs` hold just these members."""
        first, stop, _ = members.indices(len(self))
        per_member = {
            "(member)" if "member" in [*self, *self.varied] else "member": np.arange(first, stop) + 1,
            **{key: values[members] for key, values in self.varied.items() if values.ndim == 1},
        }
        fields = outputs.blocks()
        columns = {key: np.repeat(values, len(self.t)) for key, values in per_member.items() if key not in fields}
        columns["t"] = np.tile(self.t, stop - first)
        columns |= {key: x.reshape(-1) for group in outputs.numbers().values() for key, x in group.items()}
        return tables.with_fields(columns, fields, after="t")

    def plot(self, path: PathLike | None = None, names: Sequence[str] = ()) -> Figure:
        """The quantiles of each series, and maps of each field's median."""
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


def mean_of(field_key: str) -> str:
    return f"mean of {field_key}"


def _series(groups: Mapping[str, Mapping[str, Reals]], fields: Mapping[str, Block]) -> dict[str, Reals]:
    """Members x times. A field is represented by its mean over the cells."""
    numbers = {key: x for group in groups.values() for key, x in group.items()}
    return numbers | {mean_of(key): block.means for key, block in fields.items()}
