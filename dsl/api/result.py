"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsl.api.runs import Outputs, data_frame, plain
from dsl.formats.files import PathLike
from dsl.formats.tables import write_table
from dsl.ir.indices import Reals
from dsl.report import text
from dsl.report.series import FittedSeries
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result["beta"]` is a number, or an array in its declared shape."""

    status: Status
    solver: str
    objective: float
    iterations: int
    std_errors: dict[str, float | None]
    """For each unknown; `None` where there is none."""
    duals: dict[str, float]
    rows: int
    skipped_rows: int
    warnings: list[str]
    message: str
    """Why the status is not `optimal`."""
    _outputs: Outputs
    _title: str
    _objective_name: str
    _series: Callable[[], Sequence[FittedSeries]]

    def __getitem__(self, key: str) -> float | Reals:
        value = self._outputs[key]
        return value if value.ndim else float(value)

    def __iter__(self) -> Iterator[str]:
        return (symbol.name for symbol, _ in self._outputs.recorded)

    def __repr__(self) -> str:
        return text.fit_summary(
            f"{self._title}: {self.status}",
            self.solver,
            self.iterations,
            (self._objective_name, self.objective),
            (self.rows, self.skipped_rows),
            self.values,
            self.std_errors,
        )

    @property
    def values(self) -> dict[str, float]:
        """The unknowns, and every `let` that does not change in time, with a key for each element."""
        return {name: float(value) for name, value in self._outputs.elements().items()}

    def to_json(self) -> dict[str, Any]:
        return {
            "status": self.status.value,
            "solver": self.solver,
            "objective": plain(self.objective),
            "iterations": self.iterations,
            "values": {name: plain(value) for name, value in self.values.items()},
            "duals": self.duals,
            "std_errors": self.std_errors,
            "rows": self.rows,
            "skipped_rows": self.skipped_rows,
            "warnings": self.warnings,
            "message": self.message,
        }

    def _columns(self) -> dict[str, list[Any]]:
        values = self.values
        errors = np.array([self.std_errors.get(name) for name in values], float)
        return {"name": list(values), "value": list(values.values()), "std_error": errors.tolist()}

    def to_pandas(self) -> pandas.DataFrame:
        return data_frame(self._columns())

    def to_csv(self, path: PathLike) -> None:
        columns = self._columns()
        write_table(path, list(columns), zip(*columns.values(), strict=True))

    def plot(self, path: PathLike | None = None) -> Figure:
        from dsl.report import plots

        title = self._title if self.status is Status.OPTIMAL else f"{self._title} (status: {self.status})"
        caption = text.estimates_line(self.values, self.std_errors)
        return plots.finish(plots.fit_figure(title, caption, self._series(), path), path)
