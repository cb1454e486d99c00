"""This module simulates a model once, and builds the `Run`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsl.api.results.outputs import Outputs, split_by_key
from dsl.api.results.runs import Run
from dsl.api.tasks import arguments
from dsl.api.tasks.recording import record
from dsl.api.tasks.run_warnings import RunWarnings
from dsl.ir.indices import Array, Reals
from dsl.ir.system import Symbol, System
from dsl.report import timeline
from dsl.report.values import Block
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing
from dsl.solvers.solver import Status


class Rerun(NamedTuple):
    """A Rerun repeats a simulation or an ensemble, to compute an output that was not recorded the first time."""

    instance: Instance
    timing: Timing
    varied: Mapping[Array, Reals]
    threads: int
    pick: tuple[int | slice | np.ndarray, ...]
    """The index that selects the result's part of members x instants x elements."""

    def outputs(self, symbols: Sequence[Symbol], values: Mapping[str, Reals]) -> Outputs:
        """Returns the recorded values as outputs that fall back on this rerun."""
        return Outputs([(symbol, values[symbol.name][self.pick]) for symbol in symbols], self)

    def symbol(self, key: str) -> Symbol:
        """Returns the symbol that a key belongs to, as a run records it."""
        return arguments.output(self.instance.system, key)

    def compute(self, symbol: Symbol) -> Reals:
        """Runs the model again, and returns one symbol's values."""
        return record(self.instance, [symbol], self.timing, self.varied, self.threads).values[symbol.array][self.pick]


def run_once(instance: Instance, symbols: Sequence[Symbol], timing: Timing) -> Run:
    """Simulates an instance, and returns the outputs up to where the run ended, with its warnings."""
    arguments.check_output_size(1, timing, symbols)
    system, trace = instance.system, record(instance, symbols, timing, {})
    reached = slice(None) if trace.finished[0] else trace.reached
    pick, method = (0, reached), timing.integration.method
    values = {symbol.name: trace.values[symbol.array] for symbol in symbols}
    outputs = Rerun(instance, timing, {}, 1, pick).outputs(symbols, values)
    return Run(
        Status.OK if trace.finished[0] else Status.FAILED,
        trace.failure,
        [
            *(warning.summary for warning in instance.warnings),
            *RunWarnings.of(instance, symbols, trace, timing, {}).texts,
        ],
        timing.instants[reached],
        outputs,
        system.name,
        time_label(system),
        ("stiff" if trace.is_stiff else system.equations.explicit_method) if method == "auto" else method,
        int(trace.steps[0]),
        _controls(instance),
    )


def _controls(instance: Instance) -> dict[str, Block]:
    return {
        key: Block(values, symbol.grid, symbol.pieces)
        for symbol in arguments.controls(instance.system)
        for key, values in split_by_key(symbol, instance.bounds_by_name[symbol.name].start).items()
    }


def time_label(system: System) -> str:
    """Returns the label of the time axis, which names the date of `t = 0` if the model has one."""
    return timeline.time_label(system.time.origin if system.time else "")
