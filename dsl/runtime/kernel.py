"""Calls one loaded kernel, on as many threads as help."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsl.codegen.abi import ENTRY, PORTS, Compiled, Control, Option, Outcome, Report
from dsl.diagnostics import Code, error
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.native.jit import NativeFunction
from dsl.native.target import Target
from dsl.runtime.threads import Progress, share_out

NOTHING = np.empty(0)
_ONE_MEMBER = np.empty((1, 0))
_COST_PER_CALL = 2 * 10**8  # instructions: some tens of milliseconds
_ALIGNMENT = 64
_MOST_FIXED_STEPS = 1e10


@dataclass(frozen=True)
class Schedule:
    """How to run a model, and when to record it."""

    options: Reals
    instants: Reals

    @staticmethod
    def of(start: float, end: float, instants: Reals, integration: Integration) -> Schedule:
        """The instants must increase, and lie in the span."""
        if not integration.is_adaptive and (end - start) / (integration.dt or 0) > _MOST_FIXED_STEPS:
            message = f"`dt` = {integration.dt:g} would take more than {_MOST_FIXED_STEPS:.0e} steps"
            raise error(Code.TOO_LARGE, message, hint="use a larger `dt`, or `dopri5`")
        options = {
            Option.START: start,
            Option.END: end,
            Option.RTOL: integration.rtol,
            Option.ATOL: integration.atol,
            Option.DT: integration.dt,
            Option.MAX_STEPS: integration.max_steps,
            Option.LONGEST_STEP: integration.longest_step,
        }
        return Schedule(np.array([options[option] for option in Option], float), np.append(instants, np.inf))


_NO_RUN = Schedule(NOTHING, np.array([np.inf]))


@dataclass(frozen=True)
class Output:
    """What a call gave, with a first axis of members."""

    results: Reals
    trace: Reals
    reports: Reals
    last_states: Reals
    """If there was one member and it failed, this starts with the states at which it stopped."""

    @property
    def finished(self) -> np.ndarray:
        return np.asarray(self.reports[:, Report.OUTCOME] == Outcome.DONE)


class _Scratch:
    """What one thread needs for itself. It is kept for the next call, whose pages are then already mapped."""

    def __init__(self, work: int, checkpoint: int) -> None:
        self.control = np.zeros(len(Control), np.int64)
        self.checkpoint = np.zeros(checkpoint)
        self._work = np.zeros(work + _ALIGNMENT)
        start = self._work.ctypes.data
        self.addresses = (self.control.ctypes.data, start + -start % _ALIGNMENT, self.checkpoint.ctypes.data)


class Kernel:
    def __init__(self, compiled: Compiled, constants: Reals, target: Target) -> None:
        self.compiled = compiled
        self._constants = constants
        self._function = NativeFunction(compiled.object_code, ENTRY, len(PORTS), target)
        self._fixed_addresses = (compiled.tables.ctypes.data, constants.ctypes.data)
        self._budget = max(1, _COST_PER_CALL // max(compiled.sizes.step_cost * compiled.sizes.lanes, 1))
        self._idle: list[_Scratch] = []

    def __call__(
        self,
        inputs: Reals,
        arguments: Reals = NOTHING,
        schedule: Schedule = _NO_RUN,
        varied: Reals = _ONE_MEMBER,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> Output:
        """All arrays are contiguous doubles. Whatever a failed run did not reach is NaN."""
        sizes, members, instants = self.compiled.sizes, len(varied), len(schedule.instants) - 1
        assert (arguments.size, varied.shape[1]) == (sizes.arguments, sizes.varied), "the kernel would read past them"
        trace = np.empty((members, instants, sizes.records))
        reports, results = np.zeros((members, len(Report))), np.empty((members, sizes.results))
        arrays = (inputs, arguments, varied, schedule.options, schedule.instants, trace, reports, results)
        addresses = (*self._fixed_addresses, *(array.ctypes.data for array in arrays))
        last_states = NOTHING

        def work(start: int, stop: int, is_cancelled: Callable[[], bool]) -> None:
            nonlocal last_states
            scratch = self._scratch()
            scratch.control[:] = start, stop, False, self._budget, instants
            while self._function(*scratch.addresses, *addresses) and not is_cancelled():
                scratch.control[Control.BUDGET] = self._budget
            if len(arrays[2]) == 1 and reports[0, Report.OUTCOME]:  # naming `arrays` keeps them alive for this thread
                last_states = scratch.checkpoint[:: sizes.lanes].copy()
            self._idle.append(scratch)

        share_out(work, members, sizes.lanes, threads, progress)
        for member in reports[:, Report.OUTCOME].nonzero()[0]:
            trace[member, int(reports[member, Report.RECORDED]) :] = results[member] = np.nan
        return Output(results, trace, reports, last_states)

    def _scratch(self) -> _Scratch:
        try:
            return self._idle.pop()
        except IndexError:
            return _Scratch(self.compiled.sizes.work, self.compiled.sizes.checkpoint)
