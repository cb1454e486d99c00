"""This module runs the adjoint of an integration within a budget of memory, by checkpointing.

The run is taped in segments. If the first is all of it, one reverse sweep ends the work. Otherwise each earlier segment
is run again from the nearest checkpoint. The checkpoints are evenly spaced, and as many as the budget holds.
"""

from collections.abc import Callable

from dsl.codegen.abi import Control, Sizes, Task
from dsl.runtime.kernels.workspace import Snapshot, Workspace

_TAPE_SHARE = 0.8  # of the budget; the rest is for checkpoints
_MOST_ENTRIES = 2**20  # only the pages that are written take memory, but address space is limited too
_FIRST_MARGIN = 8  # entries: a run can pause only between steps, and a stop writes several


class _TapeOverflow(Exception):
    """A _TapeOverflow says that one step wrote more entries than the tape's margin holds."""


class CheckpointedAdjoint:
    """A CheckpointedAdjoint leads one call of an adjoint kernel through its forward and reverse tasks."""

    def __init__(self, workspace: Workspace, sizes: Sizes, budget: float, enter: Callable[[], int]) -> None:
        """Takes `enter`, which calls the kernel, and a `budget` of memory in doubles."""
        self._workspace, self._control, self._enter = workspace, workspace.control, enter
        self._initial_control = workspace.control.copy()
        affordable = int(_TAPE_SHARE * budget / (sizes.tape_entry + sizes.history_row))
        self._entries = max(min(affordable, _MOST_ENTRIES), 2 * _FIRST_MARGIN)
        self._most_checkpoints = int((1 - _TAPE_SHARE) * budget / workspace.snapshot_size)
        self._checkpoints: dict[int, Snapshot] = {}

    def differentiate(self, has_failed: Callable[[], bool]) -> None:
        """Runs forward and, unless the run has failed, sweeps back to leave the gradient in the results."""
        margin = _FIRST_MARGIN
        while True:
            self._control[:] = self._initial_control
            self._control[Control.PAUSE_AT] = self._entries - _FIRST_MARGIN
            self._workspace.provide_tape(self._entries - _FIRST_MARGIN + margin)
            self._initial_control[:] = self._control
            try:
                last = self._run_forward()
                break
            except _TapeOverflow:
                margin = 2 * int(self._control[Control.ENTRIES] - self._control[Control.PAUSE_AT])
        if has_failed():
            return
        self._workspace.sums.fill(0)
        self._perform(Task.SEED)
        self._perform(Task.SWEEP)
        for segment in reversed(range(last)):
            self._retape(segment)
            self._perform(Task.SWEEP)
        self._perform(Task.GATHER)

    def _run_forward(self) -> int:
        """Runs to the end, and returns the number of the last segment, which is then on the tape."""
        self._checkpoints.clear()
        self._control[:], segment, spacing = self._initial_control, 0, 1
        while self._tape_segment():
            segment += 1
            if segment % spacing == 0 and len(self._checkpoints) >= self._most_checkpoints:
                spacing *= 2
                self._checkpoints = {at: saved for at, saved in self._checkpoints.items() if at % spacing == 0}
            if segment % spacing == 0 and self._most_checkpoints:
                self._checkpoints[segment] = self._workspace.snapshot()
        return segment

    def _retape(self, wanted: int) -> None:
        nearest = max((at for at in self._checkpoints if at <= wanted), default=0)
        self._control[:] = self._initial_control
        if nearest:
            self._workspace.restore(self._checkpoints[nearest])
            self._control[Control.RESUMING] = True
        for _ in range(nearest, wanted + 1):
            self._tape_segment()

    def _tape_segment(self) -> bool:
        """Tapes the next segment, and returns whether the run goes on after it."""
        control = self._control
        control[Control.ENTRIES] = 0
        while (continues := self._enter()) and control[Control.ENTRIES] < control[Control.PAUSE_AT]:
            control[Control.BUDGET] = self._initial_control[Control.BUDGET]
        if control[Control.ENTRIES] >= control[Control.TAPE_SIZE]:
            raise _TapeOverflow
        return bool(continues)

    def _perform(self, task: Task) -> None:
        self._control[Control.TASK] = task
        self._enter()
