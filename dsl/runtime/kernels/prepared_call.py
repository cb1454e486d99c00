"""This module binds memory to the ports of a kernel and enters its machine code. Every call passes through it.

Setting up a call takes longer than a small kernel runs. A solver repeats one call with other arguments, so the setup
is an object that can be run again.
"""

from __future__ import annotations

from operator import itemgetter

import numpy as np

from dsl.codegen.abi import ENTRY, MEMBER_PORTS, PORTS, CompiledKernel, Control, Report, RunStatus, initial_control
from dsl.ir.indices import Integers, Reals
from dsl.native.jit import NativeCode
from dsl.native.pointers import INT64, address
from dsl.native.target import Target
from dsl.runtime.kernels.batching import member_order
from dsl.runtime.kernels.checkpointed_adjoint import CheckpointedAdjoint
from dsl.runtime.kernels.ensemble_scheduler import run_members
from dsl.runtime.kernels.kernel import Call, Output
from dsl.runtime.kernels.workspace import WorkspacePool
from dsl.runtime.threads.teams import SINGLE_THREAD, Team, acquire_team, available_threads, useful_threads

_COST_PER_CALL = 2 * 10**8  # instructions: some tens of milliseconds
_CELLS_PER_THREAD = 2048
_MOST_THREADS_FOR_A_GRID = 16  # its loops are bound by memory long before
_TO_BE_RETRIED = (RunStatus.HISTORY_LOST, RunStatus.STIFF)
_NO_MEMBERS = np.empty(0, np.int64)
_STATUS, _REPORT_SIZE = Report.STATUS.value, len(Report)  # a look-up in an enum is a few per cent of a small call
_in_port_order = itemgetter(*MEMBER_PORTS)


class LoadedCode:
    """LoadedCode is a kernel's machine code in memory, with the data and the workspaces that its calls share."""

    def __init__(self, compiled: CompiledKernel, constants: Reals, target: Target) -> None:
        code = NativeCode(compiled.object_code, target)
        self.sizes = compiled.sizes
        self.function, self.entry_address = code.function(ENTRY, len(PORTS)), code.address(ENTRY)
        self.data_ports = {"tables": address(compiled.tables, INT64), "constants": address(constants)}
        self.step_budget = self.sizes.steps_worth(_COST_PER_CALL)
        self.workspaces = WorkspacePool(self.sizes)
        self._data = compiled.tables, constants  # must outlive their addresses


class PreparedCall:
    """A PreparedCall has every port of a kernel bound to memory, so that a run only copies its arguments in.

    It serves one caller at a time.
    """

    def __init__(self, code: LoadedCode, call: Call, capacity: int) -> None:
        """`capacity` is the number of rows in the ring buffer that delays read."""
        sizes, members, schedule = code.sizes, len(call.varied), call.schedule
        assert call.varied.shape[1] == sizes.varied, "the kernel would read past them"
        self._code, self._call, self._capacity = code, call, capacity
        self._arguments = np.empty(sizes.arguments)
        self._order = member_order(call.varied, sizes.lanes)
        begun = call.partial_runs
        self._handover = begun.handover if begun else np.empty((members, sizes.handover))
        self._trace = begun.trace if begun else np.empty((members, schedule.count, sizes.records))
        self._reports = (np.empty if sizes.step_cost else np.zeros)((members, _REPORT_SIZE))  # only a run writes them
        self._results = np.empty((members, sizes.results))
        self._ports: tuple[int, ...] = _in_port_order(
            {
                **code.data_ports,
                "inputs": address(call.inputs),
                "arguments": address(self._arguments),
                "varied": address(call.varied),
                "order": address(self._order, INT64),
                "options": address(schedule.options),
                "instants": address(schedule.instants),
                "handover": address(self._handover),
                "trace": address(self._trace),
                "reports": address(self._reports),
                "results": address(self._results),
            }
        )
        control = initial_control(members, schedule.count, capacity, code.step_budget, bool(begun))
        self._control = np.array(control, np.int64)
        threads = useful_threads(call.threads, -(-members // sizes.lanes))
        self._workspaces = [code.workspaces.take(capacity) for _ in range(threads)]
        worthwhile = min(sizes.shared_cells // _CELLS_PER_THREAD, _MOST_THREADS_FOR_A_GRID)
        self._grid_threads = min(schedule.threads or available_threads(), worthwhile) if worthwhile else 1

    def serves(self, call: Call, capacity: int) -> bool:
        """Returns whether a call for results only differs from the prepared one in nothing but its arguments."""
        prepared = self._call
        return call.inputs is prepared.inputs and call.schedule is prepared.schedule and capacity == self._capacity

    def run(self, arguments: Reals) -> Output:
        """Takes each member to its end or to its failure."""
        assert arguments.size == self._arguments.size, "they would be broadcast"
        self._arguments[...] = arguments
        unfinished = self._run_one() if len(self._reports) == 1 else self._run_ensemble()
        results = self._results.copy() if self._call.results_only else self._results
        output = Output(results, self._trace, self._reports, self._handover, unfinished)
        if len(unfinished):
            self._note_failures(output)
        return output

    def release(self) -> None:
        """Returns the workspaces to their pool. The call must not be run again."""
        self._code.workspaces.put_back(self._workspaces)

    def _run_one(self) -> Integers:
        """Runs a single member, whose loops over a grid threads can share. Returns the unfinished members."""
        if self._grid_threads == 1:
            self._run_with(SINGLE_THREAD)
        else:
            with acquire_team(self._grid_threads) as team:
                self._run_with(team)
        if self._call.progress:
            self._report_progress(slice(1))
        return np.zeros(1, np.int64) if self._reports.item(_STATUS) else _NO_MEMBERS

    def _run_with(self, team: Team) -> None:
        code, workspace = self._code, self._workspaces[0]
        workspace.control[...] = self._control
        if code.sizes.tape_entry:
            self._run_adjoint(team)
            return
        while code.function(*workspace.addresses, team.address, *self._ports):
            workspace.control[Control.BUDGET] = code.step_budget

    def _run_adjoint(self, team: Team) -> None:
        code, workspace = self._code, self._workspaces[0]

        def enter() -> int:
            return code.function(*workspace.addresses, team.address, *self._ports)  # a new tape moves the addresses

        adjoint = CheckpointedAdjoint(workspace, code.sizes, self._call.schedule.memory, enter)
        adjoint.differentiate(has_failed=lambda: bool(self._reports.item(_STATUS)))

    def _run_ensemble(self) -> Integers:
        """Runs all members on the call's threads, and returns the unfinished ones."""
        code, members = self._code, len(self._reports)
        for workspace in self._workspaces:
            workspace.control[...] = self._control
        on_done = self._report_progress if self._call.progress else None
        run_members(code.entry_address, code.sizes, self._workspaces, self._ports, members, _COST_PER_CALL, on_done)
        return self._reports[:, _STATUS].nonzero()[0]

    def _report_progress(self, places: Integers | slice) -> None:
        """Counts the members at these places of the order. One that is to be retried counts only then."""
        statuses = self._reports[self._order[places], _STATUS]
        if self._call.progress and (ended := np.count_nonzero(~np.isin(statuses, _TO_BE_RETRIED))):
            self._call.progress(int(ended))

    def _note_failures(self, output: Output) -> None:
        """Writes NaN where failed runs did not get to, and adds what a retry or a diagnosis needs."""
        if self._call.results_only:  # the next run may overwrite these while a retry still reads them
            output.trace, output.reports = self._trace.copy(), self._reports.copy()
            output.handover = self._handover.copy()
        elif len(self._reports) == 1 and self._reports.item(_STATUS) != RunStatus.STIFF:
            output.failure_state = self._workspaces.pop().failure_state()
        for member in output.unfinished.tolist():
            output.trace[member, int(output.reports[member, Report.RECORDED]) :] = output.results[member] = np.nan
