"""From a request to a `Run`."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from dsl.api.results.outputs import Outputs, by_key
from dsl.api.results.runs import Run
from dsl.api.tasks import arguments
from dsl.api.tasks.recording import record
from dsl.api.tasks.run_warnings import RunWarnings
from dsl.ir.indices import Array, Reals
from dsl.ir.system import Symbol, System
from dsl.report.values import Block
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing
from dsl.solvers.solver import Status


def run_once(instance: Instance, symbols: Sequence[Symbol], timing: Timing) -> Run:
    arguments.check_output_size(1, timing, symbols)
    system, trace = instance.system, record(instance, symbols, timing, {})
    reached = slice(None) if trace.finished[0] else trace.reached
    pick, method = (0, reached), timing.integration.method
    values = {symbol.name: trace.values[symbol.array] for symbol in symbols}
    outputs = outputs_of(instance, symbols, values, timing, {}, 1, pick)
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
        for key, values in by_key(symbol, instance.bounds_by_name[symbol.name].start).items()
    }


def time_label(system: System) -> str:
    return f"days since {system.time.origin}" if system.time and system.time.origin else "t"


def outputs_of(
    instance: Instance,
    symbols: Sequence[Symbol],
    values: Mapping[str, Reals],
    timing: Timing,
    varied: Mapping[Array, Reals],
    threads: int,
    pick: tuple[int | slice | np.ndarray, ...],
) -> Outputs:
    recorded = [(symbol, values[symbol.name][pick]) for symbol in symbols]
    compute = partial(_recorded_later, instance, timing, varied, threads, pick)
    return Outputs(recorded, partial(_output_named, instance), compute)


def _output_named(instance: Instance, key: str) -> Symbol:
    return arguments.output(instance.system, key)


def _recorded_later(
    instance: Instance,
    timing: Timing,
    varied: Mapping[Array, Reals],
    threads: int,
    pick: tuple[int | slice | np.ndarray, ...],
    symbol: Symbol,
) -> Reals:
    return record(instance, [symbol], timing, varied, threads).values[symbol.array][pick]
