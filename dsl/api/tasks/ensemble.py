"""This module simulates an ensemble and builds its result, in memory or on disk."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np

from dsl.api.results.runs import Ensemble
from dsl.api.tasks import arguments
from dsl.api.tasks.batches import Batch, EnsembleJob
from dsl.api.tasks.simulate import Rerun, time_label
from dsl.diagnostics import Code, count, error
from dsl.formats.files import PathLike, check_target
from dsl.ir.indices import Reals
from dsl.ir.settings import Setting, bad_setting
from dsl.ir.system import Symbol
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing
from dsl.runtime.threads.teams import Progress
from dsl.solvers.solver import Status

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Workers

MOST_IN_MEMORY = 2**24  # numbers (128 MB); a larger ensemble streams to disk if `out` is given


def check_out(out: object, inputs: Iterable[str]) -> None:
    """Raises `ModelError` unless `out` is a `.npz` or `.csv` path that can be written and is none of the inputs."""
    if not isinstance(out, str | os.PathLike):
        raise bad_setting("`out` must be a path", 'write `out="runs.npz"`')
    if not os.fspath(out).lower().endswith((".npz", ".csv")):
        message = f"`out` cannot write a file like `{os.fspath(out)}`"
        raise error(Code.UNWRITABLE_FILE, message, hint="end its name in `.npz` or `.csv`")
    check_target(out, inputs)


def run_ensemble(
    instance: Instance,
    varying: Sequence[Setting],
    symbols: Sequence[Symbol],
    timing: Timing,
    threads: int,
    progress: Progress | None,
    workers: Workers[Instance, Any] | None,
    out: PathLike | None,
) -> Ensemble:
    """Runs a member for each row of the varying settings, and writes `out` if it is given.

    An ensemble that is too large for memory streams to a temporary file beside `out`.
    """
    system, members, instants = instance.system, len(varying[0].value), len(timing.instants)
    store = None
    if out is not None and arguments.output_size(members, timing, symbols) > MOST_IN_MEMORY:
        from dsl.api.results import disk_ensemble

        arguments.check_output_size(1, timing, symbols)
        store = disk_ensemble.MemberStore(system, symbols, members, instants, out)
    else:
        arguments.check_output_size(members, timing, symbols)
    varied, columns, warnings = arguments.member_inputs(instance, varying)
    job = EnsembleJob(instance, symbols, timing, varied, threads)
    make: Callable[..., Ensemble] = Ensemble
    if store:
        whole = _join(job.run_in_batches(workers, progress), lambda _, values: store.append(values))
        outputs = store.without_members()
        make = partial(disk_ensemble.DiskEnsemble, _store=store)
    else:
        whole = _gather(job, workers, progress) if workers else job.run(progress)
        outputs = Rerun(instance, timing, varied, threads, ()).outputs(symbols, whole.values)
    runs = make(
        Status.OK if np.count_nonzero(whole.finished) else Status.FAILED,
        _failures(whole, columns),
        [*warnings, *(warning.summary for warning in instance.warnings), *whole.warnings.texts],
        timing.instants,
        outputs,
        system.name,
        time_label(system),
        whole.finished,
        columns,
    )
    if out is not None:
        (runs.to_npz if os.fspath(out).lower().endswith(".npz") else runs.to_csv)(out)
    return runs


def _gather(job: EnsembleJob, workers: Workers[Instance, Any], progress: Progress | None) -> Batch:
    """Runs the members on workers, and collects their batches into one."""
    whole = {x.name: np.empty((len(job), len(job.timing.instants), x.array.size)) for x in job.symbols}

    def fill(first: int, values: Mapping[str, Reals]) -> None:
        for name, part in values.items():
            whole[name][first : first + len(part)] = part

    return replace(_join(job.run_in_batches(workers, progress), fill), values=whole)


def _join(batches: Iterable[Batch], keep: Callable[[int, Mapping[str, Reals]], None]) -> Batch:
    """Joins batches without their values, which go to `keep` with the index of the batch's first member."""
    seen, first = [], 0
    for batch in batches:
        keep(first, batch.values)
        first += len(batch.finished)
        seen.append(replace(batch, values={}))
    failure = next((batch.failure for batch in seen if batch.failure), "")
    return Batch({}, np.concatenate([x.finished for x in seen]), failure, reduce(or_, (x.warnings for x in seen)))


def _failures(whole: Batch, columns: Mapping[str, Reals]) -> str:
    if not whole.failure:
        return ""
    failed = np.flatnonzero(~whole.finished)
    numbers = [f"{key} = {column[failed[0]]:.6g}" for key, column in columns.items() if column.ndim == 1]
    which = f"With {', '.join(numbers[:6])}" if numbers else f"In member {failed[0] + 1}"
    return f"{len(failed):,} of {count(len(whole.finished), 'member')} failed. {which}, {whole.failure}"
