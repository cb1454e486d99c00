"""This module converts the results that dslc 0.1.0 pickled. `dsl/moved.py` leads their old names here.

Those pickles hold no model. So such a result has only what was recorded: its values, its plot's series, and the
profiles that had been computed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from dsl.api.results.fit_statistics import FitStatistics
from dsl.api.results.outputs import Outputs
from dsl.api.results.runs import Run
from dsl.api.results.solution import Result, TrajectoryPlot
from dsl.diagnostics import Code, error
from dsl.estimation.estimates import Estimates
from dsl.estimation.profiles import Profile
from dsl.ir.indices import Reals
from dsl.ir.settings import named_symbol
from dsl.ir.system import Symbol
from dsl.report.values import FittedSeries

_RESULT_FIELDS = {"_named": "_outputs", "_estimation": "_fit", "_replay": "_solved"}


class OldResult(Result):
    """An OldResult turns into a `Result` as it is unpickled, under the present names of its fields."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({_RESULT_FIELDS.get(name, name): value for name, value in state.items()})
        object.__setattr__(self, "__class__", Result)


def restore_outputs(recorded: Sequence[tuple[Symbol, Reals]], *_: object) -> Outputs:
    """Returns outputs that know only the recorded symbols."""
    return Outputs(recorded, RecordedSymbols({symbol.name: symbol for symbol, _ in recorded}))


def restore_fit_statistics(
    objective_name: str,
    estimates: Estimates,
    unknowns: Sequence[Symbol],
    rows: int,
    skipped_rows: int,
    series: Callable[[], Sequence[FittedSeries]],
    _: object,
    no_profiles: str,
    profiles: dict[str, Profile],
) -> FitStatistics:
    """Returns the statistics of a fit, with the series and the profiles that were stored."""
    source = RecordedFit(series(), profiles)
    return FitStatistics(objective_name, estimates, unknowns, rows, skipped_rows, source, no_profiles, profiles)


@dataclass(frozen=True)
class RecordedSymbols:
    """RecordedSymbols is the `OutputSource` of a result without a model."""

    symbols: Mapping[str, Symbol]

    def symbol(self, key: str) -> Symbol:
        """Returns the recorded symbol that a key belongs to."""
        return named_symbol(self.symbols, key)

    def compute(self, symbol: Symbol) -> NoReturn:
        """Refuses to compute an output that was not recorded."""
        raise KeyError(symbol.name)


@dataclass(frozen=True)
class RecordedFit:
    """A RecordedFit is the `FitSource` of a result without a model."""

    fitted: Sequence[FittedSeries]
    profilable: Mapping[str, Profile]

    def profile(self, name: str) -> Profile:
        """Returns a profile that was computed before the result was pickled."""
        return self.profilable[name]

    def series(self) -> Sequence[FittedSeries]:
        """Returns the recorded predictions of each `observe` line."""
        return self.fitted


@dataclass(frozen=True)
class RecordedRuns:
    """RecordedRuns is the `RunSource` of a result without a model."""

    trajectory: Run | None
    trajectory_plot: TrajectoryPlot | None

    def simulate(self, *_: object) -> NoReturn:
        """Refuses a new run, and says how to get one."""
        hint = "call `model.simulate` with the values of its unknowns"
        raise error(Code.WRONG_TASK, "a result that was pickled by dslc 0.1.0 cannot run its model", hint=hint)
