"""Runs an ensemble a batch at a time, here or on workers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dsl.api.tasks import arguments
from dsl.api.tasks.recording import record
from dsl.api.tasks.run_warnings import RunWarnings
from dsl.ir.indices import Array, Reals
from dsl.ir.system import Symbol
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing, lanes_for, trace_recipe
from dsl.runtime.threads.teams import Progress

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Workers

_NUMBERS_PER_BATCH = 2**21  # 16 MB
_BATCHES_PER_WORKER = 8  # members differ in cost, and a worker that dies loses little


@dataclass(frozen=True)
class Batch:
    """Of members in a row. It names its symbols, as another process has other objects for them."""

    values: dict[str, Reals]
    """Members x instants x elements."""
    finished: np.ndarray
    failure: str
    """Why the first member that failed did so."""
    warnings: RunWarnings


@dataclass(frozen=True)
class Sweep:
    """All that is to be run."""

    instance: Instance
    symbols: Sequence[Symbol]
    timing: Timing
    varied: Mapping[Array, Reals]
    """Members x elements."""
    threads: int

    def __len__(self) -> int:
        return len(next(iter(self.varied.values())))

    def at_once(self, progress: Progress | None = None) -> Batch:
        trace = record(self.instance, self.symbols, self.timing, self.varied, self.threads, progress)
        values = {symbol.name: trace.values[symbol.array] for symbol in self.symbols}
        warnings = RunWarnings.of(self.instance, self.symbols, trace, self.timing, self.varied)
        return Batch(values, trace.finished, trace.failure, warnings)

    def in_batches(self, workers: Workers[Instance, Any] | None, progress: Progress | None) -> Iterator[Batch]:
        """In the order of the members. Each batch but the last fills its lanes."""
        lanes = lanes_for(self.instance)
        fitting = _NUMBERS_PER_BATCH // (lanes * arguments.output_size(1, self.timing, self.symbols))
        if workers is None:
            for varied in self._split(lanes * max(fitting, self.threads)):
                yield replace(self, varied=varied).at_once(progress)
            return
        self._compile()
        fair = len(self) // (lanes * workers.size * _BATCHES_PER_WORKER)
        timing = replace(self.timing, integration=replace(self.timing.integration, threads=1))
        names = {symbol.input: name for name, symbol in self.instance.system.symbols.items() if symbol.input}
        shares = ({names[x]: varied[x] for x in varied} for varied in self._split(lanes * max(min(fitting, fair), 1)))
        for batch in workers.map(partial(_on_worker, [symbol.name for symbol in self.symbols], timing), shares):
            if progress:
                progress(len(batch.finished))
            yield batch

    def _split(self, members: int) -> Iterator[dict[Array, Reals]]:
        for first in range(0, len(self), members):
            yield {array: values[first : first + members] for array, values in self.varied.items()}

    def _compile(self) -> None:
        """The machine code then travels with the model, and is not made again by every worker."""
        if running := [symbol.array for symbol in self.symbols if not symbol.after_run]:
            self.instance.kernels[trace_recipe(self.instance, running, self.timing, self.varied)]


def _on_worker(outputs: Sequence[str], timing: Timing, instance: Instance, varied: Mapping[str, Reals]) -> Batch:
    system = instance.system
    inputs = {array: values for name, values in varied.items() if (array := system.symbols[name].input)}
    return Sweep(instance, [arguments.output(system, name) for name in outputs], timing, inputs, 1).at_once()
