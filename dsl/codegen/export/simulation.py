"""This module emits the C function `simulate`, which retries by `dsl.codegen.retries` and so gives Python's numbers."""

import math
from collections.abc import Mapping

import numpy as np

from dsl.codegen.abi import Option, Report, RunStatus
from dsl.codegen.export.embedded import EmbeddedKernel, EmbeddedModel
from dsl.codegen.export.interface import Simulation, Status
from dsl.codegen.export.library_builder import LibraryBuilder
from dsl.codegen.export.options import checked_options, write_instants
from dsl.codegen.retries import can_continue, patience, ring_capacities
from dsl.native.values import INTEGER, Buffer, Value


def define_simulate(model: EmbeddedModel, simulation: Simulation) -> None:
    """Emits the function `simulate`, with its kernels and its default options."""
    builder, states = model.builder, len(model.interface.states.names)
    kernel = EmbeddedKernel(model, simulation.plan, "simulate")
    fallback = EmbeddedKernel(model, simulation.fallback, "fallback") if simulation.fallback else None
    defaults = builder.embed(np.take(simulation.options, simulation.fields), builder.export("default_options"))

    p, times, out, chosen = map(builder.parameter, ("p", "times", "out", "options"))
    n = builder.parameter("n", INTEGER)
    with builder.entry_point("simulate", [p, times, n, out, chosen]) as status:
        options = checked_options(builder, simulation, builder.given_or(chosen, defaults), Buffer(times), n)
        report = builder.local(len(Report))
        with model.scratch(p, n + 1, kernel.sizes.handover) as (inputs, instants, handover):
            write_instants(builder, instants, Buffer(times), n, options[Option.START])
            ports = {
                "inputs": inputs,
                "options": options,
                "instants": instants,
                "handover": handover,
                "trace": Buffer(out),
                "reports": report,
            }
            if fallback:
                options[Option.PATIENCE] = patience(states, options[Option.MAX_STEPS], Value.at_most)
            _run(builder, kernel, ports, n, status)
            if fallback:
                with builder.when(status.value.equals(RunStatus.STIFF)):
                    options[Option.PATIENCE] = math.inf
                    _run(builder, fallback, ports, n, status, can_continue(fallback.sizes))
            with builder.loop(report[Report.RECORDED].to_integer() * states, n * states) as unreached:
                Buffer(out)[unreached] = math.nan


def _run(
    builder: LibraryBuilder,
    kernel: EmbeddedKernel,
    ports: Mapping[str, Buffer],
    n: Value,
    status: Buffer,
    continues: bool = False,
) -> None:
    """Emits the attempts at one run, each with a larger ring buffer, until its delays fit."""
    report, capacities = ports["reports"], ring_capacities(kernel.sizes)
    table, attempt = builder.embed(np.array(capacities, np.int64)), builder.variable(builder.integer(0))
    with builder.repeat() as go_on_while:
        status.set(Status.OUT_OF_MEMORY)
        report[Report.RECORDED] = 0
        with kernel.called(ports, n, table[attempt.value], continues):
            status.set(report[Report.STATUS].to_integer())
        attempt.set(attempt.value + 1)
        go_on_while(status.value.equals(RunStatus.HISTORY_LOST) & (attempt.value < len(capacities)))
