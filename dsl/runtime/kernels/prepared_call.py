"""A solver calls one kernel again and again, and setting each call up anew would take longer than most of them."""

from collections.abc import Callable

import numpy as np

from dsl.codegen.abi import Control, Report, RunStatus, Sizes, Task
from dsl.ir.indices import Reals
from dsl.native.pointers import address
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.kernels.workspace import Workspace
from dsl.runtime.threads.teams import ALONE


class Shortcut:
    """One thread's call for one member, with all in place but the arguments."""

    def __init__(
        self, function: Callable[..., int], sizes: Sizes, budget: int, inputs: Reals, schedule: Schedule
    ) -> None:
        self.inputs, self.schedule = inputs, schedule
        self.is_open = True
        """Until a run has had to pause, or to be handed over. The next would most likely have to as well."""
        self._function, self._sizes = function, sizes
        self._opening = np.zeros(len(Control), np.int64)
        self._opening[: Control.ENTRIES] = 0, 1, False, budget, schedule.count, 0, False, Task.RUN.value
        self._report = np.zeros(len(Report))
        self._outputs = np.empty(sizes.handover), np.empty((schedule.count, sizes.records)), self._report
        self._inputs = address(inputs)
        self._others = (0, 0, *map(address, (schedule.options, schedule.instants, *self._outputs)))

    def __call__(self, workspace: Workspace, fixed: tuple[int, int], arguments: Reals) -> Reals | None:
        """The results, or `None` if the run has not come to its end."""
        assert arguments.size == self._sizes.arguments, "the kernel would read past them"
        results, workspace.control[:] = np.empty(self._sizes.results), self._opening
        given = (*fixed, self._inputs, address(arguments), *self._others)
        ports = (*workspace.addresses, ALONE.address, *given, address(results))
        outcome = RunStatus.RUNNING if self._function(*ports) else self._report.item(Report.STATUS)
        if outcome:
            self.is_open = outcome not in (RunStatus.RUNNING, RunStatus.STIFF)
            return np.full(len(results), np.nan) if self.is_open else None
        return results
