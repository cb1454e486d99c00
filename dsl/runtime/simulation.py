"""This module integrates a model in time, once or as an ensemble, and returns the recorded values."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsl.codegen.abi import Report
from dsl.codegen.kernel_spec import KernelSpec
from dsl.diagnostics import Span
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.methods import Integration
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import NOTHING
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.threads.teams import Progress

_VECTORS_IN_FLIGHT = 2  # one vector's chain of operations alone leaves the processor waiting
_MOST_STATES_FOR_LANES = 400  # beyond this the lanes outgrow the cache, and loops vectorise along their index


@dataclass(frozen=True)
class Timing:
    """A Timing holds the span of a run, its output instants and the integrator's settings."""

    start: float
    end: float
    instants: Reals
    """The output instants, in any order."""
    integration: Integration


@dataclass(frozen=True)
class Trace:
    """A Trace holds what a simulation has recorded, and how the run of each member ended."""

    values: dict[Array, Reals]
    """For each record: members x instants x elements. NaN where a run did not get to."""
    table: Reals
    """The numbers of `values`, with the records side by side."""
    finished: np.ndarray
    reached: np.ndarray
    """Which of the instants the first member got to."""
    steps: Reals
    is_stiff: bool
    """Whether `auto` has turned to `stiff` for the first member."""
    lowest: Reals
    """For each member, the least magnitude of a state that can regrow; see `Report.LOWEST`."""
    was_negative: bool
    """Whether any member may have a negative state among its outputs."""
    undecided: tuple[float, Span | None] | None
    """The first instant at which a NaN decides a condition, and where that stands."""
    failure: str
    """Why the first member that failed did so."""


def lanes_for(instance: Instance) -> int:
    """Returns how many members of an ensemble a kernel advances at once, in the lanes of its vectors."""
    states = instance.system.equations.state_layout.size
    return _VECTORS_IN_FLIGHT * instance.kernels.target.vector_width if states <= _MOST_STATES_FOR_LANES else 1


def trace_spec(instance: Instance, records: Sequence[Array], timing: Timing, varied: Collection[Array]) -> KernelSpec:
    """Returns the spec of the kernel that records some arrays, with lanes if any inputs vary."""
    names = tuple(sorted(varied, key=instance.system.input_layout.offsets.__getitem__))
    lanes = lanes_for(instance) if varied else 1
    method = timing.integration.method
    return KernelSpec(method=method, records=tuple(records), varied=names, lanes=lanes, checks_conditions=True)


def simulate(
    instance: Instance,
    records: Sequence[Array],
    timing: Timing,
    varied: Mapping[Array, Reals] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    explains: bool = True,
) -> Trace:
    """Runs a model, and returns the values of `records` at the instants of `timing`.

    `varied` holds members x elements for some of the inputs. A failure is diagnosed only under `explains`.
    """
    system, varied = instance.system, varied or {}
    order = None if (timing.instants[1:] >= timing.instants[:-1]).all() else np.argsort(timing.instants)
    instants = timing.instants if order is None else timing.instants[order]
    schedule = Schedule.of(timing.start, timing.end, instants, timing.integration)

    spec = trace_spec(instance, records, timing, varied)
    members = np.concatenate([varied[array] for array in spec.varied], axis=1) if varied else np.empty((1, 0))
    kernel = instance.kernels[spec]
    output = kernel(instance.inputs, NOTHING, schedule, np.ascontiguousarray(members), threads, progress)

    failure = ""
    if explains and len(output.unfinished):
        from dsl.runtime.diagnosis.failed_runs import diagnose

        member = output.unfinished[0]
        alone = kernel(instance.inputs, NOTHING, schedule, members[member][np.newaxis].copy()) if varied else output
        inputs = instance.inputs.copy()
        for array in spec.varied:
            inputs[system.input_layout.slice(array)] = varied[array][member]
        failure = diagnose(system, spec, inputs, NOTHING, alone)
    ranks = np.arange(len(instants)) if order is None else np.argsort(order)
    trace = output.trace if order is None else output.trace[:, ranks]
    reached, steps = ranks < output.reports[0, Report.RECORDED], output.reports[:, Report.STEPS]
    is_stiff, lowest = bool(output.reports[0, Report.SWITCHED]), output.reports[:, Report.LOWEST]
    was_negative = bool(np.count_nonzero(output.reports[:, Report.WAS_NEGATIVE]))
    layout, undecided = _layout(spec.records), None
    if trace.shape[2] > layout.size:
        trace, undecided = trace[..., :-1], _first_undecided(instance, spec, timing.instants, trace[..., -1])
    values = layout.split(trace)
    return Trace(values, trace, output.finished, reached, steps, is_stiff, lowest, was_negative, undecided, failure)


@lru_cache(maxsize=8)
def _layout(records: tuple[Array, ...]) -> Layout:
    """Returns the layout of the records. For thousands of states, building it takes as long as their run."""
    return Layout(records)


def _first_undecided(
    instance: Instance, spec: KernelSpec, instants: Reals, numbers: Reals
) -> tuple[float, Span | None] | None:
    """Returns the first instant at which a NaN decides a condition in any member, and that condition's place."""
    if not np.count_nonzero(numbers > 0):
        return None
    from dsl.codegen.plan.kernel_plan import conditions_of

    highest = np.fmax.reduce(numbers, axis=0)
    first = np.where(highest > 0, instants, np.inf).argmin()
    return float(instants[first]), conditions_of(instance.system.equations, spec).spans[int(highest[first]) - 1]
