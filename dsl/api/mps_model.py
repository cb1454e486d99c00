"""This module gives a linear program from an MPS file the part of `Model`'s interface that applies to it."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from dsl.api.results.base import warn_of_message
from dsl.api.results.solution import ColumnValues, Result
from dsl.api.tasks.describe import describe_problem
from dsl.api.tasks.solution_summary import summarise_solution
from dsl.api.tasks.solver_request import SearchProgress, SolverRequest
from dsl.diagnostics import Diagnostic
from dsl.problems.checked import CheckedLinearProblem
from dsl.solvers.loop import Observer


def is_mps(path: str) -> bool:
    """Returns whether a path ends in `.mps` or `.mps.gz`."""
    return path.lower().removesuffix(".gz").endswith(".mps")


class MpsModel:
    """An MpsModel is a linear or mixed-integer program from an MPS file. `dsl.read_mps` makes one."""

    def __init__(self, path: str, content: bytes) -> None:
        from dsl.formats.mps import read_mps

        self.name = PurePath(path).name.partition(".")[0]
        self.files = [path]
        self.warnings: list[Diagnostic] = []
        self._mps = read_mps(content, path)

    def problem(self) -> CheckedLinearProblem:
        """Returns the program as a `Problem`, whose objective is negated if the file maximises."""
        mps = self._mps
        sign = -1 if mps.maximizes else 1
        return CheckedLinearProblem(
            cost=sign * mps.cost,
            offset=sign * mps.offset,
            matrix=mps.matrix.copy(),
            names=list(mps.column_names),
            lower=mps.lower.copy(),
            upper=mps.upper.copy(),
            integer=mps.integer.copy(),
            constraint_names=list(mps.row_names),
            constraint_lower=mps.row_lower.copy(),
            constraint_upper=mps.row_upper.copy(),
            maximizes=mps.maximizes,
        )

    def solve(
        self,
        *,
        solver: str | None = None,
        options: Mapping[str, object] | None = None,
        seed: int = 0,
        trace: Observer | None = None,
        starts: int | None = None,
        threads: int | None = None,
        progress: SearchProgress | None = None,
    ) -> Result:
        """Solves the program. The arguments are those of `Model.solve`, and the result's keys are the column names."""
        problem = self.problem()
        result = SolverRequest(solver, options, seed, trace, starts, threads, progress).run(problem)
        columns = ColumnValues(dict(zip(problem.names, map(np.asarray, result.x), strict=True)))
        notes = [*self._mps.warnings, *result.notes]
        return warn_of_message(Result.of(summarise_solution(problem, result), notes, self.name, columns, problem.names))

    def summary(self) -> dict[str, Any]:
        """Returns what `dslc check` shows: the program's sizes, its class and its default solver."""
        return {"states": 0, "params": 0, "observations": 0, "method": None} | describe_problem(self.problem(), None)
