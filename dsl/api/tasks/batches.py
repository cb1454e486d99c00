"""This module runs the members of an ensemble, all at once or in batches, in this process or on workers."""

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
from dsl.runtime.simulation import Timing, lanes_for, trace_spec
from dsl.runtime.threads.teams import Progress

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Workers

_NUMBERS_PER_BATCH = 2**21  # 16 MB
_BATCHES_PER_WORKER = 8  # members differ in cost, and a worker that dies loses little


@dataclass(frozen=True)
class Batch:
    """A Batch holds the outputs, failures and warnings of consecutive members of an ensemble."""

    values: dict[str, Reals]
    """The outputs as members x instants x elements. The keys are names, as symbols differ between processes."""
    finished: np.ndarray
    failure: str
    """The reason for the first failure among the members."""
    warnings: RunWarnings


@dataclass(frozen=True)
class EnsembleJob:
    """An EnsembleJob describes the members to run and the outputs to record."""

    instance: Instance
    symbols: Sequence[Symbol]
    timing: Timing
    varied: Mapping[Array, Reals]
    """The values of each varied input, as members x elements."""
    threads: int

    def __len__(self) -> int:
        return len(next(iter(self.varied.values())))

    def run(self, progress: Progress | None = None) -> Batch:
        """Runs all members in this process, as one batch."""
        trace = record(self.instance, self.symbols, self.timing, self.varied, self.threads, progress)
        values = {symbol.name: trace.values[symbol.array] for symbol in self.symbols}
        warnings = RunWarnings.of(self.instance, self.symbols, trace, self.timing, self.varied)
        return Batch(values, trace.finished, trace.failure, warnings)

    def run_in_batches(self, workers: Workers[Instance, Any] | None, progress: Progress | None) -> Iterator[Batch]:
        """Yields batches in the order of the members. Each but the last fills its SIMD lanes."""
        lanes = lanes_for(self.instance)
        vectors_that_fit = _NUMBERS_PER_BATCH // (lanes * arguments.output_size(1, self.timing, self.symbols))
        if workers is None:
            for varied in self._split(lanes * max(vectors_that_fit, self.threads)):
                yield replace(self, varied=varied).run(progress)
            return
        self._compile()
        vectors_per_share = len(self) // (lanes * workers.size * _BATCHES_PER_WORKER)
        timing = replace(self.timing, integration=replace(self.timing.integration, threads=1))
        names = {symbol.input: name for name, symbol in self.instance.system.symbols.items() if symbol.input}
        shares = (
            {names[x]: varied[x] for x in varied}
            for varied in self._split(lanes * max(min(vectors_that_fit, vectors_per_share), 1))
        )
        for batch in workers.map(partial(_on_worker, [symbol.name for symbol in self.symbols], timing), shares):
            if progress:
                progress(len(batch.finished))
            yield batch

    def _split(self, members: int) -> Iterator[dict[Array, Reals]]:
        for first in range(0, len(self), members):
            yield {array: values[first : first + members] for array, values in self.varied.items()}

    def _compile(self) -> None:
        """Compiles the kernel here, so that it is sent with the model and not compiled again by every worker."""
        if running := [symbol.array for symbol in self.symbols if not symbol.after_run]:
            self.instance.kernels[trace_spec(self.instance, running, self.timing, self.varied)]


def _on_worker(outputs: Sequence[str], timing: Timing, instance: Instance, varied: Mapping[str, Reals]) -> Batch:
    system = instance.system
    inputs = {array: values for name, values in varied.items() if (array := system.symbols[name].input)}
    return EnsembleJob(instance, [arguments.output(system, name) for name in outputs], timing, inputs, 1).run()
