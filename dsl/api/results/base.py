"""This module defines what every result offers: a status, JSON, tables, files, a plot and an HTML report."""

from __future__ import annotations

import sys
import warnings
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from dsl.api.results.tables import Columns
from dsl.diagnostics import ModelWarning
from dsl.formats.files import PathLike
from dsl.formats.npz import write_npz
from dsl.ir.indices import Reals
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from dsl.report.paper.manuscript import Manuscript


class Model(Protocol):
    """Model is the part of `dsl.Model` that a report reads."""

    def manuscript(self) -> Manuscript:
        """Returns the model's statements for typesetting."""


class BaseResult(ABC):
    """BaseResult is the base class of all results. `str` gives a result's summary.

    A subclass supplies `columns`, `arrays`, `to_json` and `plot`, and gets data frames, files and reports from them.
    """

    status: Status
    message: str
    warnings: list[str]
    _title: str

    @abstractmethod
    def columns(self) -> Columns:
        """Returns the result as the columns of a table, which `to_csv` and `to_pandas` use."""

    @abstractmethod
    def arrays(self) -> dict[str, Reals]:
        """Returns the result as arrays by name, which `to_npz` writes."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Returns the result as the dict that `--json` prints, with `None` for NaN and infinity."""

    @abstractmethod
    def plot(self, path: PathLike | None = None) -> Figure:
        """Draws the result, saves the figure to `path` if one is given, and returns it."""

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the table of `columns` as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("`to_pandas` needs pandas: run `pip install pandas`") from None
        return pandas.DataFrame(self.columns())

    def to_csv(self, path: PathLike) -> None:
        """Writes the table of `columns` to a CSV file."""
        from dsl.formats.tables import write_table

        write_table(path, [self.columns()])

    def to_npz(self, path: PathLike) -> None:
        """Writes the result of `arrays` to a NumPy `.npz` file."""
        write_npz(path, self.arrays())

    def report(
        self, path: PathLike, model: Model | None = None, *, command: str = "", figure: Figure | None = None
    ) -> None:
        """Writes one HTML page with the tables and the plot, and the equations of `model` if that is given.

        A `figure` that `plot` has returned is shown with any changes to it, and is not drawn again.
        """
        from dsl.report.page.views import write_report

        write_report(path, self._title, self, model.manuscript() if model else None, command, figure)

    def _repr_html_(self) -> str:
        from dsl.report.page.views import result_fragment

        return result_fragment(self)


AnyResult = TypeVar("AnyResult", bound=BaseResult)


def warn_of_message(result: AnyResult) -> AnyResult:
    """Issues a result's `message` as a `ModelWarning`, for callers that never read `status`. Returns the result."""
    if result.message:
        warnings.warn(result.message, ModelWarning, stacklevel=_caller_level())
    return result


def _caller_level() -> int:
    """Returns the `stacklevel` of the nearest frame outside this API, as seen from `warn_of_message`."""
    level = 2
    while sys._getframe(level).f_globals.get("__name__", "").startswith("dsl.api."):
        level += 1
    return level
