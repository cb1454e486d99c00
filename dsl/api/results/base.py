"""What a run, an ensemble and a solution all offer: files, data frames and pages."""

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

    def manuscript(self) -> Manuscript: ...


class BaseResult(ABC):
    """`str` gives its summary."""

    status: Status
    message: str
    warnings: list[str]
    _title: str

    @abstractmethod
    def columns(self) -> Columns: ...

    @abstractmethod
    def arrays(self) -> dict[str, Reals]: ...

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @abstractmethod
    def plot(self, path: PathLike | None = None) -> Figure: ...

    def to_pandas(self) -> pandas.DataFrame:
        try:
            import pandas
        except ImportError:
            raise ImportError("`to_pandas` needs pandas: run `pip install pandas`") from None
        return pandas.DataFrame(self.columns())

    def to_csv(self, path: PathLike) -> None:
        from dsl.formats.tables import write_table

        write_table(path, [self.columns()])

    def to_npz(self, path: PathLike) -> None:
        write_npz(path, self.arrays())

    def report(self, path: PathLike, model: Model | None = None, *, command: str = "") -> None:
        """Write one HTML page, with the equations and the diagram of `model` if it is given."""
        from dsl.report.page.views import write_report

        write_report(path, self._title, self, model.manuscript() if model else None, command)

    def _repr_html_(self) -> str:
        from dsl.report.page.views import result_fragment

        return result_fragment(self)


AnyResult = TypeVar("AnyResult", bound=BaseResult)


def warn_of_message(result: AnyResult) -> AnyResult:
    """A program that forgets to look at `status` should not go on unaware."""
    if result.message:
        warnings.warn(result.message, ModelWarning, stacklevel=_caller_level())
    return result


def _caller_level() -> int:
    """Returns the `stacklevel` of the nearest frame outside this API, as seen from `warn_of_message`."""
    level = 2
    while sys._getframe(level).f_globals.get("__name__", "").startswith("dsl.api."):
        level += 1
    return level
