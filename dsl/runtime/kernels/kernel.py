"""This module defines the interface of a loaded kernel: what a call takes, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsl.codegen.abi import CompiledKernel, Report, RunStatus
from dsl.ir.indices import Integers, Reals
from dsl.runtime.kernels.schedule import NO_RUN, Schedule
from dsl.runtime.kernels.workspace import FailureState
from dsl.runtime.threads.teams import Progress

NOTHING = np.empty(0)
ONE_MEMBER = np.empty((1, 0))
"""The varied inputs of a call that is no ensemble."""


class PartialRuns(NamedTuple):
    """PartialRuns hold the integrator's state and the trace of members that another kernel has begun."""

    handover: Reals
    trace: Reals


@dataclass(slots=True)
class Call:
    """A Call holds all that a kernel is given. Its arrays are contiguous doubles, and `abi.PORTS` describes them."""

    inputs: Reals
    arguments: Reals
    schedule: Schedule
    varied: Reals
    threads: int
    progress: Progress | None
    partial_runs: PartialRuns | None = None
    results_only: bool = False
    """Whether the caller reads only the results of its one member. The kernel then keeps the call prepared."""

    def with_schedule(self, schedule: Schedule) -> Call:
        """Returns this call under another schedule. `dataclasses.replace` would take as long as a short run."""
        return Call(
            self.inputs,
            self.arguments,
            schedule,
            self.varied,
            self.threads,
            self.progress,
            self.partial_runs,
            self.results_only,
        )

    def for_members(self, members: Integers) -> Call:
        """Returns this call restricted to the members with these increasing numbers."""
        if len(members) == len(self.varied):
            return self
        begun = self.partial_runs
        partial_runs = begun and PartialRuns(begun.handover[members], begun.trace[members])
        return replace(self, varied=self.varied[members], partial_runs=partial_runs)


@dataclass(slots=True)
class Output:
    """An Output holds what a kernel has computed, with a first axis of members. What a failed run missed is NaN."""

    results: Reals
    trace: Reals
    reports: Reals
    handover: Reals
    unfinished: Integers
    """The members whose status is not `DONE`. Mostly there are none, and then the reports need no further look."""
    failure_state: FailureState | None = None
    """The memory of the run, if there was one member and it failed."""

    @property
    def finished(self) -> np.ndarray:
        """Returns for each member whether its run reached the end."""
        finished = np.ones(len(self.reports), bool)
        finished[self.unfinished] = False
        return finished

    def members_with(self, status: RunStatus) -> Integers:
        """Returns the numbers of the members that ended with a status, which must not be `DONE`."""
        members: Integers = self.unfinished[self.reports[self.unfinished, Report.STATUS] == status.value]
        return members

    def amended(self, members: Integers, retried: Output) -> Output:
        """Returns this output with some members' rows overwritten by those of a second call."""
        if len(members) == len(self.reports):
            return retried
        self.results[members], self.trace[members] = retried.results, retried.trace
        self.reports[members] = retried.reports
        return replace(self, unfinished=self.reports[:, Report.STATUS].nonzero()[0])


class Kernel(ABC):
    """A Kernel is machine code that is ready to be called, from any number of threads at once."""

    compiled: CompiledKernel

    def __call__(
        self,
        inputs: Reals,
        arguments: Reals = NOTHING,
        schedule: Schedule = NO_RUN,
        varied: Reals = ONE_MEMBER,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Output:
        """Runs one member for each row of `varied`, and returns their results, traces and reports."""
        return self.run(Call(inputs, arguments, schedule, varied, threads, progress))

    def results(self, inputs: Reals, arguments: Reals = NOTHING, schedule: Schedule = NO_RUN) -> Reals:
        """Runs one member, and returns only its results. A repeat with the same inputs and schedule needs no setup."""
        results: Reals = self.run(Call(inputs, arguments, schedule, ONE_MEMBER, 1, None, None, True)).results[0]
        return results

    @abstractmethod
    def run(self, call: Call) -> Output:
        """Takes each member of a call to its end or to its failure."""
