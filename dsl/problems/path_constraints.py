"""A compiled problem's constraints that must hold at every instant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dsl.ir.indices import Integers, Reals
from dsl.ir.system import Timetable
from dsl.runtime.instance import Instance

_FEWEST_INSTANTS, _MOST_INSTANTS = 2048, 32768
_PER_STEP = 8  # within a step, the dense output is a polynomial of low degree
_ASIDE = 3  # resolutions, so that an instant is not taken for the one beside it


@dataclass(frozen=True)
class PathSampler:
    """It reads them with the kernel that the solvers use, so that both see the very same run."""

    instance: Instance
    instants: Reals
    rows: Integers
    run: Callable[[Reals, Reals], tuple[Reals, float]]
    """From a point and the instants: all constraints, and the steps that the run took."""

    @property
    def span(self) -> tuple[float, float]:
        time = self.instance.system.time
        assert time is not None
        return time.start, time.end

    def values(self, x: Reals, instants: Reals) -> Reals:
        size = len(self.instants)
        batches = np.pad(instants, (0, -len(instants) % size), "edge").reshape(-1, size)
        return np.hstack([self.run(x, batch)[0][self.rows] for batch in batches])[:, : len(instants)]

    def grid(self, x: Reals) -> Reals:
        time, path = self.instance.system.time, self.instance.system.constraints.path
        assert time is not None
        assert path is not None
        wanted = _PER_STEP * max(self.run(x, self.instants)[1], len(path.edges))
        even = np.linspace(time.start, time.end, int(np.clip(wanted, _FEWEST_INSTANTS, _MOST_INSTANTS)))
        jumps, aside = np.concatenate([path.edges, *self._event_instants(x)]), _ASIDE * time.resolution
        return np.unique(np.clip(np.r_[even, jumps - aside, jumps, jumps + aside], time.start, time.end))

    def _event_instants(self, x: Reals) -> Iterator[Reals]:
        """Those of `at`. A `when` shows only as a jump between two instants of the grid."""
        system = self.instance.system
        evaluator = system.evaluator(self.instance.inputs)
        evaluator.values |= system.unknown_layout.split(x)
        for event in system.equations.events:
            if isinstance(cause := event.cause, Timetable):
                points = evaluator.points(event.domain)
                firsts, steps, lasts = (evaluator.value(part, points) for part in (cause.first, cause.step, cause.last))
                yield firsts[np.isfinite(firsts)]
                for first, step, last in zip(firsts, steps, np.minimum(lasts, self.span[1]), strict=True):
                    if 0 < step < np.inf and np.isfinite(first + last):
                        yield first + step * np.arange(1, np.round((last - first) / step) + 1)
