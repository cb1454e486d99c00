"""This module allocates the memory that one thread needs to call a kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsl.codegen.abi import Control, Sizes
from dsl.codegen.limits import ring_capacity
from dsl.ir.indices import Reals
from dsl.native.pointers import INT64, address

Snapshot = list[tuple[Reals, Any, Reals]]
"""Arrays, each with the index of a part and a copy of that."""

_ALIGNMENT = 64


def _aligned_zeros(size: int) -> Reals:
    """Returns zeros in cache lines of their own, for which no other thread competes."""
    zeros = np.zeros(size + _ALIGNMENT)
    return zeros[-address(zeros) % _ALIGNMENT // zeros.itemsize :][:size]


@dataclass(frozen=True)
class FailureState:
    """A FailureState holds the memory of a run at the instant at which it failed."""

    checkpoint: Reals
    """The content of the port `checkpoint`, which starts with the states."""
    memory: Reals
    history: Reals


class Workspace:
    """A Workspace holds the memory behind `abi.OWN_PORTS`, with `capacity` rows in the ring buffer that delays read."""

    def __init__(self, sizes: Sizes, capacity: int) -> None:
        self.capacity = capacity
        self.control = _aligned_zeros(len(Control)).view(np.int64)
        self.sums = _aligned_zeros(sizes.sums + capacity * sizes.sums_row)
        self.tape = np.empty((0, sizes.tape_entry))
        self._sizes = sizes
        self._work, self._checkpoint = _aligned_zeros(sizes.work), _aligned_zeros(sizes.checkpoint)
        self._history = np.zeros((capacity, sizes.history_row, sizes.lanes))
        self.snapshot_size = self._work.size + self._checkpoint.size + self._history.size
        self._note_addresses()

    def provide_tape(self, entries: int) -> None:
        """Makes room for a tape of so many entries, and lengthens the ring buffer by as many rows."""
        if len(self.tape) != entries:
            self.tape = _aligned_zeros(entries * self._sizes.tape_entry).reshape(entries, -1)
            self._history = np.zeros(
                (ring_capacity(self.capacity + entries, self._sizes.history_row), *self._history.shape[1:])
            )
            self._note_addresses()
        self.control[[Control.TAPE_SIZE, Control.TAPED_CAPACITY]] = entries, len(self._history)

    def snapshot(self) -> Snapshot:
        """Returns a checkpoint of a paused, taped run. Of the ring buffer it keeps what delays can still reach."""
        back, split = np.arange(1 - self.capacity, 1), self._sizes.break_row
        breaks = (self.control[Control.BREAKS] + 1 + back) % len(self._history), slice(split)
        steps = (self.control[Control.ROWS] + back) % len(self._history), slice(split, None)
        whole = [(array, ..., array.copy()) for array in (self._work, self._checkpoint)]
        return [*whole, *((self._history, part, self._history[part]) for part in (breaks, steps))]

    def restore(self, snapshot: Snapshot) -> None:
        """Puts a run back into the state of a checkpoint."""
        for array, part, saved in snapshot:
            array[part] = saved

    def failure_state(self) -> FailureState:
        """Returns the state of the first lane. That takes the memory over, so no call may follow."""
        lanes = self._sizes.lanes
        return FailureState(
            self._checkpoint[::lanes], self._work[: self._sizes.memory * lanes : lanes], self._history[..., 0]
        )

    def _note_addresses(self) -> None:
        reals = (self._work, self._checkpoint, self._history, self.tape, self.sums)
        self.addresses = (address(self.control, INT64), *map(address, reals))


class WorkspacePool:
    """A WorkspacePool keeps a kernel's idle workspaces for later calls, whose pages are then already mapped."""

    def __init__(self, sizes: Sizes) -> None:
        self._sizes = sizes
        self._idle: list[Workspace] = []

    def take(self, capacity: int) -> Workspace:
        """Returns a workspace for the caller alone, with so many rows in its ring. Those with others are freed."""
        try:
            while (workspace := self._idle.pop()).capacity != capacity:
                del workspace
        except IndexError:
            return Workspace(self._sizes, capacity)
        return workspace

    def put_back(self, workspaces: list[Workspace]) -> None:
        """Keeps workspaces that their caller has finished with."""
        self._idle += workspaces

    def clear(self) -> None:
        """Frees the idle workspaces."""
        self._idle.clear()
