"""This module evaluates a compiled problem's path constraints between the instants at which they are imposed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsl.codegen.abi import Report
from dsl.ir.indices import Reals
from dsl.ir.system import PathConstraints, Timetable
from dsl.problems.functions import Environment, ModelFunction
from dsl.runtime.kernels.kernel import Output

_FEWEST_INSTANTS, _MOST_INSTANTS = 2048, 32768
_PER_STEP = 8  # within a step, the dense output is a polynomial of low degree
_BESIDE_JUMP = 3  # resolutions, so that an instant is not taken for the one beside it


class PathSampler:
    """A PathSampler implements `Path` with the kernel that the solvers use, so that both see the very same run."""

    def __init__(self, path: PathConstraints, constraints: ModelFunction, environment: Environment) -> None:
        system = environment.instance.system
        assert system.time is not None
        self._path, self._constraints, self._environment, self._time = path, constraints, environment, system.time
        self.span = system.time.start, system.time.end
        self.instants: Reals = environment.instants[path.instants]
        self.rows = np.flatnonzero(np.isin(system.constraints.owners, path.owners)).reshape(len(path.owners), -1)

    def values(self, x: Reals, instants: Reals) -> Reals:
        """Returns the path constraints at any instants, in as many runs as the kernel needs to sample them all."""
        size = len(self.instants)
        batches = np.pad(instants, (0, -len(instants) % size), "edge").reshape(-1, size)
        return np.hstack([self._run(x, batch).results[0, self.rows] for batch in batches])[:, : len(instants)]

    def grid(self, x: Reals) -> Reals:
        """Returns evenly spaced instants, several for each step, and both sides of each jump known in advance."""
        time, path = self._time, self._path
        wanted = _PER_STEP * max(self._run(x, self.instants).reports[0, Report.STEPS], len(path.edges))
        even = np.linspace(time.start, time.end, int(np.clip(wanted, _FEWEST_INSTANTS, _MOST_INSTANTS)))
        jumps, gap = np.concatenate([path.edges, *self._event_instants(x)]), _BESIDE_JUMP * time.resolution
        return np.unique(np.clip(np.r_[even, jumps - gap, jumps, jumps + gap], time.start, time.end))

    def _run(self, x: Reals, instants: Reals) -> Output:
        return self._constraints.run(self._environment.with_instants(self._path.instants, instants), x)

    def _event_instants(self, x: Reals) -> Iterator[Reals]:
        """Yields the instants of the `at` events. A `when` shows only as a jump between two instants of the grid."""
        system = self._environment.instance.system
        evaluator = system.evaluator(self._environment.instance.inputs)
        evaluator.values |= system.unknown_layout.split(x)
        for event in system.equations.events:
            if isinstance(cause := event.trigger, Timetable):
                points = evaluator.points(event.domain)
                firsts, steps, lasts = (evaluator.value(part, points) for part in (cause.first, cause.step, cause.last))
                yield firsts[np.isfinite(firsts)]
                for first, step, last in zip(firsts, steps, np.minimum(lasts, self.span[1]), strict=True):
                    if 0 < step < np.inf and np.isfinite(first + last):
                        yield first + step * np.arange(1, np.round((last - first) / step) + 1)
