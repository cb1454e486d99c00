"""Drives a kernel that differentiates a run by its adjoint, within a budget of memory.

The run is taped in stretches. If the first is all of it, that is swept back and done. Otherwise each earlier stretch
is run again from the nearest checkpoint, of which there are as many as the budget holds.
"""

from collections.abc import Callable

from dsl.codegen.abi import Control, Sizes, Task
from dsl.runtime.kernels.workspace import Snapshot, Workspace

_TAPE_SHARE = 0.8  # of the budget; the rest is for checkpoints
_MOST_ENTRIES = 2**20  # only the pages that are written take memory, but address space is limited too
_FIRST_MARGIN = 8  # entries: a run can pause only between steps, and a stop writes several


class _Overflow(Exception):
    pass


class CheckpointedAdjoint:
    def __init__(self, workspace: Workspace, sizes: Sizes, budget: float, enter: Callable[[], int]) -> None:
        """`enter` calls the kernel, and `budget` counts numbers."""
        self._workspace, self._control, self._enter = workspace, workspace.control, enter
        self._opening = workspace.control.copy()
        affordable = int(_TAPE_SHARE * budget / (sizes.tape_entry + sizes.past_row))
        self._entries = max(min(affordable, _MOST_ENTRIES), 2 * _FIRST_MARGIN)
        self._most_checkpoints = int((1 - _TAPE_SHARE) * budget / workspace.snapshot_size)
        self._checkpoints: dict[int, Snapshot] = {}

    def differentiate(self, has_failed: Callable[[], bool]) -> None:
        margin = _FIRST_MARGIN
        while True:
            self._control[:] = self._opening
            self._control[Control.PAUSE_AT] = self._entries - _FIRST_MARGIN
            self._workspace.provide_tape(self._entries - _FIRST_MARGIN + margin)
            self._opening[:] = self._control
            try:
                last = self._run()
                break
            except _Overflow:
                margin = 2 * int(self._control[Control.ENTRIES] - self._control[Control.PAUSE_AT])
        if has_failed():
            return
        self._workspace.sums.fill(0)
        self._do(Task.SEED)
        self._do(Task.SWEEP)
        for stretch in reversed(range(last)):
            self._tape_again(stretch)
            self._do(Task.SWEEP)
        self._do(Task.GATHER)

    def _run(self) -> int:
        """Returns the number of the last stretch, which is then on the tape."""
        self._checkpoints.clear()
        self._control[:], stretch, spacing = self._opening, 0, 1
        while self._tape_one():
            stretch += 1
            if stretch % spacing == 0 and len(self._checkpoints) >= self._most_checkpoints:
                spacing *= 2
                self._checkpoints = {at: saved for at, saved in self._checkpoints.items() if at % spacing == 0}
            if stretch % spacing == 0 and self._most_checkpoints:
                self._checkpoints[stretch] = self._workspace.snapshot()
        return stretch

    def _tape_again(self, wanted: int) -> None:
        nearest = max((at for at in self._checkpoints if at <= wanted), default=0)
        self._control[:] = self._opening
        if nearest:
            self._workspace.restore(self._checkpoints[nearest])
            self._control[Control.RESUMING] = True
        for _ in range(nearest, wanted + 1):
            self._tape_one()

    def _tape_one(self) -> bool:
        """Returns whether the run goes on after this stretch."""
        control = self._control
        control[Control.ENTRIES] = 0
        while (goes_on := self._enter()) and control[Control.ENTRIES] < control[Control.PAUSE_AT]:
            control[Control.BUDGET] = self._opening[Control.BUDGET]
        if control[Control.ENTRIES] >= control[Control.TAPE_SIZE]:
            raise _Overflow
        return bool(goes_on)

    def _do(self, task: Task) -> None:
        self._control[Control.TASK] = task
        self._enter()
