"""Calls one loaded kernel, on as many threads as help."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsl.codegen.abi import ENTRY, PORTS, Compiled, Control, Report, RunStatus, Task
from dsl.codegen.limits import FIRST_CAPACITY, LARGEST_PAST, larger_capacity
from dsl.ir.indices import Integers, Reals
from dsl.native.jit import NativeCode
from dsl.native.pointers import INT64, address
from dsl.native.target import Target
from dsl.runtime.kernels.batching import similar_together
from dsl.runtime.kernels.checkpointed_adjoint import CheckpointedAdjoint
from dsl.runtime.kernels.ensemble_scheduler import share_out
from dsl.runtime.kernels.prepared_call import Shortcut
from dsl.runtime.kernels.schedule import NO_RUN, Schedule
from dsl.runtime.kernels.workspace import FailureState, Workspace
from dsl.runtime.threads.teams import Progress, acquire_team, available_threads, useful_threads

NOTHING = np.empty(0)
_ONE_MEMBER = np.empty((1, 0))
_COST_PER_CALL = 2 * 10**8  # instructions: some tens of milliseconds
_UNWRECKED = (RunStatus.DONE, RunStatus.STIFF)
_TO_BE_CONTINUED = (RunStatus.PAST_LOST, RunStatus.STIFF)
_ITEMS_PER_THREAD = 2048
_MOST_THREADS_FOR_A_GRID = 16  # its loops are bound by memory long before


class Call(NamedTuple):
    inputs: Reals
    arguments: Reals
    schedule: Schedule
    varied: Reals
    threads: int
    progress: Progress | None
    begun: tuple[Reals, Reals] | None = None
    """The handover and the trace of the members, if another kernel has taken them part of the way."""

    def only(self, members: Integers) -> Call:
        if len(members) == len(self.varied):
            return self
        begun = self.begun and (self.begun[0][members], self.begun[1][members])
        return self._replace(varied=self.varied[members], begun=begun)


@dataclass(frozen=True)
class Output:
    """What a call gave, with a first axis of members."""

    results: Reals
    trace: Reals
    reports: Reals
    handover: Reals
    failure_state: FailureState | None
    """If there was one member and it failed."""
    unfinished: Integers
    """The members whose outcome is not `DONE`. Mostly there are none, and no one need go through the reports again."""

    @property
    def finished(self) -> np.ndarray:
        finished = np.ones(len(self.reports), bool)
        finished[self.unfinished] = False
        return finished

    def ended(self, outcome: RunStatus) -> Integers:
        """With an outcome other than `DONE`."""
        members = self.unfinished
        return members[self.reports[members, Report.STATUS] == outcome.value] if len(members) else members

    def amended(self, members: Integers, again: Output) -> Output:
        """With some members' rows taken from a second call."""
        if len(members) == len(self.reports):
            return again
        self.results[members], self.trace[members], self.reports[members] = again.results, again.trace, again.reports
        return replace(self, unfinished=self.reports[:, Report.STATUS].nonzero()[0])


class Kernel(ABC):
    compiled: Compiled

    def __call__(
        self,
        inputs: Reals,
        arguments: Reals = NOTHING,
        schedule: Schedule = NO_RUN,
        varied: Reals = _ONE_MEMBER,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Output:
        """All arrays are contiguous doubles. Whatever a failed run did not reach is NaN."""
        return self.run(Call(inputs, arguments, schedule, varied, threads, progress))

    def results(self, inputs: Reals, arguments: Reals, schedule: Schedule) -> Reals:
        """Of one member, and nothing else of the call."""
        found = self.by_shortcut(inputs, arguments, schedule)
        return self(inputs, arguments, schedule).results[0] if found is None else found

    @abstractmethod
    def run(self, call: Call) -> Output: ...

    def by_shortcut(self, inputs: Reals, arguments: Reals, schedule: Schedule) -> Reals | None:
        """As `results`, unless the run needs more from Python than one call."""
        return None


class NativeKernel(Kernel):
    def __init__(self, compiled: Compiled, constants: Reals, target: Target) -> None:
        self.compiled = compiled
        self._constants = constants
        code = NativeCode(compiled.object_code, target)
        self._function = code.function(ENTRY, len(PORTS))
        self._entry = code.address(ENTRY)
        self._fixed_addresses = (address(compiled.tables, INT64), address(constants))
        self._budget = compiled.sizes.steps_worth(_COST_PER_CALL)
        self._capacity = FIRST_CAPACITY
        self._idle: list[Workspace] = []
        self._shortcuts: list[Shortcut] = []
        sizes = compiled.sizes
        self._needs_care = bool(sizes.varied or sizes.past_row or sizes.tape_entry or sizes.shared_cells)

    def by_shortcut(self, inputs: Reals, arguments: Reals, schedule: Schedule) -> Reals | None:
        if self._needs_care:
            return None
        try:
            shortcut = self._shortcuts.pop()
        except IndexError:
            shortcut = None
        if not (shortcut and shortcut.inputs is inputs and shortcut.schedule is schedule):
            shortcut = Shortcut(self._function, self.compiled.sizes, self._budget, inputs, schedule)
        workspace = self._workspace(self._capacity)
        results = shortcut(workspace, self._fixed_addresses, arguments) if shortcut.is_open else None
        self._idle.append(workspace)
        self._shortcuts.append(shortcut)
        return results

    def run(self, call: Call) -> Output:
        sizes, capacity = self.compiled.sizes, self._capacity
        output = self._attempt(call, capacity)
        # How many steps the longest delay spans shows only in the run. The ring then stays as large for later calls.
        while sizes.past_row and len(lost := output.ended(RunStatus.PAST_LOST)):
            capacity = larger_capacity(capacity, sizes.past_row)
            if capacity * sizes.past_row * sizes.lanes > LARGEST_PAST:
                break
            self._capacity = max(capacity, self._capacity)
            if len(lost) == len(call.varied):
                del output  # it holds the short ring
                output = self._attempt(call, capacity)
            else:
                output = output.amended(lost, self._attempt(call.only(lost), capacity))
        return output

    def release_memory(self) -> None:
        self._idle.clear()

    def _attempt(self, call: Call, capacity: int) -> Output:
        inputs, arguments, schedule, varied, threads, progress, begun = call
        sizes, members, instants = self.compiled.sizes, len(varied), schedule.count
        assert (arguments.size, varied.shape[1]) == (sizes.arguments, sizes.varied), "the kernel would read past them"
        handover, trace = begun or (np.empty((members, sizes.handover)), np.empty((members, instants, sizes.records)))
        reports = (np.empty if sizes.step_cost else np.zeros)((members, len(Report)))  # only a run writes them
        results = np.empty((members, sizes.results))
        order, outcomes, failure_state = similar_together(varied, sizes.lanes), reports[:, Report.STATUS], None
        given = address(inputs), address(arguments), address(varied), address(order, INT64)
        others = map(address, (schedule.options, schedule.instants, handover, trace, reports, results))
        ports = (*self._fixed_addresses, *given, *others)

        def tell(places: Integers | slice) -> None:
            if progress and (through := np.count_nonzero(~np.isin(outcomes[order[places]], _TO_BE_CONTINUED))):
                progress(int(through))

        workspaces = [self._workspace(capacity) for _ in range(useful_threads(threads, -(-members // sizes.lanes)))]
        opening = 0, members, False, self._budget, instants, capacity, bool(begun), Task.RUN.value
        for workspace in workspaces:
            workspace.control[: Control.ENTRIES] = opening
        if members == 1:
            self._run_one(workspaces[0], ports, schedule, outcomes)
            tell(slice(1))
            if float(outcomes[0]) not in _UNWRECKED:
                failure_state = workspaces.pop().failure_state()
        else:
            share_out(self._entry, sizes, workspaces, ports, members, _COST_PER_CALL, tell if progress else None)
        self._idle += workspaces
        for member in (unfinished := outcomes.nonzero()[0]).tolist():
            trace[member, int(reports[member, Report.RECORDED]) :] = results[member] = np.nan
        return Output(results, trace, reports, handover, failure_state, unfinished)

    def _run_one(self, workspace: Workspace, ports: tuple[int, ...], schedule: Schedule, outcome: Reals) -> None:
        sizes = self.compiled.sizes
        worthwhile = min(sizes.shared_cells // _ITEMS_PER_THREAD, _MOST_THREADS_FOR_A_GRID)
        with acquire_team(min(schedule.threads or available_threads(), worthwhile) if worthwhile else 1) as team:

            def enter() -> int:
                return self._function(*workspace.addresses, team.address, *ports)

            if sizes.tape_entry:
                CheckpointedAdjoint(workspace, sizes, schedule.memory, enter).differentiate(lambda: bool(outcome[0]))
            else:
                while enter():
                    workspace.control[Control.BUDGET] = self._budget

    def _workspace(self, capacity: int) -> Workspace:
        try:
            while (workspace := self._idle.pop()).capacity != capacity:
                pass
        except IndexError:
            return Workspace(self.compiled.sizes, capacity)
        return workspace
