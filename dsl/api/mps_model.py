"""A linear program from an MPS file, with the part of `Model`'s interface that applies to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from dsl.api.results.base import warn_of_message
from dsl.api.results.solution import Result
from dsl.api.tasks import solver_request
from dsl.diagnostics import Diagnostic, suggestion
from dsl.ir.indices import Reals
from dsl.problems.checked import CheckedLinearProblem
from dsl.solvers.loop import Observer


def is_mps(path: str) -> bool:
    return path.lower().removesuffix(".gz").endswith(".mps")


@dataclass(frozen=True)
class _Columns:
    values: Mapping[str, Reals]

    def __getitem__(self, key: str) -> Reals:
        if key not in self.values:
            raise KeyError(f"the problem has no column `{key}`; {suggestion(key, self.values)}")
        return self.values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def elements(self) -> Mapping[str, Reals]:
        return self.values


class MpsModel:
    def __init__(self, path: str, content: bytes) -> None:
        from dsl.formats.mps import read_mps

        self.name = PurePath(path).name.partition(".")[0]
        self.files = [path]
        self.warnings: list[Diagnostic] = []
        self._mps = read_mps(content, path)

    def problem(self) -> CheckedLinearProblem:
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
        progress: solver_request.SearchProgress | None = None,
    ) -> Result:
        problem = self.problem()
        outcome = solver_request.Request(solver, options, seed, trace, starts, threads, progress).run(problem)
        columns = _Columns(dict(zip(problem.names, map(np.asarray, outcome.x), strict=True)))
        notes = [*self._mps.warnings, *outcome.notes]
        return warn_of_message(
            Result.of(solver_request.answer_of(problem, outcome), notes, self.name, columns, problem.names)
        )

    def summary(self) -> dict[str, Any]:
        return {"states": 0, "params": 0, "observations": 0, "method": None} | solver_request.facts(
            self.problem(), None
        )
