"""This module runs a model and records any of its named values, also those that need the whole run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsl.codegen.kernel_spec import KernelSpec
from dsl.diagnostics import Code, error
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.system import TIME, Symbol
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import NOTHING
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.simulation import Timing, Trace, lanes_for, simulate
from dsl.runtime.threads.teams import Progress


def record(
    instance: Instance,
    symbols: Sequence[Symbol],
    timing: Timing,
    varied: Mapping[Array, Reals],
    threads: int = 1,
    progress: Progress | None = None,
    explains: bool = True,
) -> Trace:
    """Simulates the members and returns the trace of the given symbols.

    A value that needs the whole run, such as an integral over time, is repeated at every instant, as a parameter is.
    """
    running = [symbol.array for symbol in symbols if not symbol.after_run]
    if len(running) == len(symbols):
        return simulate(instance, running, timing, varied, threads, progress, explains)
    totals = _after_run(instance, [symbol for symbol in symbols if symbol.after_run], timing, varied, threads)
    trace = simulate(instance, running or [TIME], timing, varied, threads, progress, explains)
    repeated = {array: np.repeat(x[:, np.newaxis], len(timing.instants), axis=1) for array, x in totals.items()}
    return replace(trace, values=trace.values | repeated)


def _after_run(
    instance: Instance, symbols: Sequence[Symbol], timing: Timing, varied: Mapping[Array, Reals], threads: int
) -> dict[Array, Reals]:
    """Returns values that need the whole run, as members x elements, with NaN for a member that fails."""
    system, time = instance.system, instance.system.time
    assert time is not None
    if max(abs(timing.start - time.start), abs(timing.end - time.end)) > time.resolution:
        message = (
            f"`{symbols[0].name}` needs a run over the model's own span {time.start:g}..{time.end:g}, "
            f"and this one covers {timing.start:g}..{timing.end:g}"
        )
        hint = "change `time` in the file, or let it end at a param and set that"
        raise error(Code.DEPENDS_ON_TIME, message, symbols[0].span, hint)
    arrays = tuple(symbol.array for symbol in symbols)
    inputs = tuple(sorted(varied, key=system.input_layout.offsets.__getitem__))
    members = np.concatenate([varied[array] for array in inputs], axis=1) if varied else np.empty((1, 0))
    spec = KernelSpec(
        arrays, method=timing.integration.method, varied=inputs, lanes=lanes_for(instance) if varied else 1
    )
    schedule = Schedule.of_samples(time.start, time.end, system.instants, timing.integration)
    output = instance.kernels[spec](instance.inputs, NOTHING, schedule, np.ascontiguousarray(members), threads)
    return Layout(arrays).split(np.where(output.finished[:, np.newaxis], output.results, np.nan))
