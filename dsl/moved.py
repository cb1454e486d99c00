"""This module lets pickles of earlier releases find the classes and functions that have moved or been renamed.

A pickle names each of them by its module, which `pickle.loads` imports. So whoever moves a name that occurs in
`tests/compatibility/pickles_*` adds a row to `MOVED`. Where fields change as well, the row points to a class that
converts them, or the class gets a `__setstate__`.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "dsl.api.estimation.Estimation": "dsl.api.storage.results_0_1.restore_fit_statistics",
    "dsl.api.estimation.Profiles": "dsl.api.results.fit_statistics.Profiles",
    "dsl.api.mps_model._Columns": "dsl.api.results.solution.ColumnValues",
    "dsl.api.outputs.Outputs": "dsl.api.storage.results_0_1.restore_outputs",
    "dsl.api.replay.Course": "dsl.api.results.solution.TrajectoryPlot",
    "dsl.api.replay.PickledReplay": "dsl.api.storage.results_0_1.RecordedRuns",
    "dsl.api.result.ConstraintRow": "dsl.api.results.solution.ConstraintRow",
    "dsl.api.result.Optimum": "dsl.api.results.solution.Optimum",
    "dsl.api.result.Result": "dsl.api.storage.results_0_1.OldResult",
    "dsl.api.runs.Ensemble": "dsl.api.results.runs.Ensemble",
    "dsl.api.runs.Run": "dsl.api.results.runs.Run",
    "dsl.codegen.recipes.Forward": "dsl.api.storage.problems_0_1.Unused",
    "dsl.codegen.recipes.Recipe": "dsl.api.storage.problems_0_1.Unused",
    "dsl.codegen.recipes.Reverse": "dsl.api.storage.problems_0_1.Unused",
    "dsl.codegen.recipes.Sparse": "dsl.api.storage.problems_0_1.Unused",
    "dsl.ir.expressions.Pick": "dsl.ir.expressions.RowRead",
    "dsl.ir.expressions.Whole": "dsl.ir.expressions.IndexValue",
    "dsl.ir.system.Path": "dsl.ir.system.PathConstraints",
    "dsl.ir.system.Total": "dsl.ir.system.Quadrature",
    "dsl.report.blocks.Block": "dsl.report.values.Block",
    "dsl.report.series.FittedSeries": "dsl.report.values.FittedSeries",
    "dsl.report.series.Limited": "dsl.report.values.ConstraintSeries",
    "dsl.runtime.checked_problem.CheckedLinearProblem": "dsl.problems.checked.CheckedLinearProblem",
    "dsl.runtime.compiled_fit.CompiledFit": "dsl.api.storage.problems_0_1.OldProblem",
    "dsl.runtime.compiled_problem.CompiledProblem": "dsl.api.storage.problems_0_1.OldProblem",
    "dsl.runtime.library.Library": "dsl.api.storage.problems_0_1.OldKernelCache",
    "dsl.runtime.run_problem.RunProblem": "dsl.api.storage.problems_0_1.OldProblem",
    "dsl.runtime.schedule.Schedule": "dsl.api.storage.problems_0_1.Unused",
    "dsl.solvers.verdict.Outcome": "dsl.solvers.result.SolverResult",
}
"""The present full name for each released one, as in `"dsl.old.Name": "dsl.new.Name"`."""


class _Finder:
    """A _Finder takes over the import of each module that has lost a name, whether or not its file still exists."""

    def __init__(self) -> None:
        self._modules = {name.rpartition(".")[0] for name in MOVED}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Returns the module's usual spec, or an empty one, with a loader that adds the lost names."""
        if name not in self._modules:
            return None
        found = (finder.find_spec(name, path, target) for finder in sys.meta_path if not isinstance(finder, _Finder))
        spec: Any = next(filter(None, found), ModuleSpec(name, None))
        spec.loader = _Loader(spec.loader)
        return spec  # type: ignore[no-any-return]


class _Loader:
    """A _Loader gives a module a `__getattr__` for its lost names, and then runs its file if there is one."""

    def __init__(self, file_loader: Any) -> None:
        self._file_loader = file_loader

    def create_module(self, spec: ModuleSpec) -> None:
        """Returns `None`, which asks for an ordinary module object."""

    def exec_module(self, module: Any) -> None:
        """Adds the `__getattr__`, and hands the module back to its own loader."""
        module.__getattr__ = partial(_look_up, module.__name__)
        if self._file_loader:
            module.__loader__ = module.__spec__.loader = self._file_loader
            self._file_loader.exec_module(module)


def _look_up(module: str, name: str) -> object:
    if (present := MOVED.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, present_name = present.rpartition(".")
    return getattr(import_module(home), present_name)


def install() -> None:
    """Makes the released names in `MOVED` importable. Nothing is imported until one of them is asked for."""
    sys.meta_path.insert(0, _Finder())
