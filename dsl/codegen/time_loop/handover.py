"""This part lets an implicit kernel go on from where an explicit one has found a run to be stiff.

Only a smooth run is handed over. What stops, delays and a tape keep has the form of one method, so those start again.
"""

from collections.abc import Sequence

from dsl.codegen.abi import Control, RunStatus
from dsl.codegen.emit.batch import Batch
from dsl.codegen.time_loop.hooks import LoopPart, RunProgress
from dsl.native.values import Buffer


class Handover(LoopPart):
    """A Handover writes a stiff run's variables to the port `handover`, or in the implicit kernel reads them."""

    def __init__(self, batch: Batch, progress: RunProgress, items: Sequence[tuple[Buffer, int]], gives: bool) -> None:
        self._batch, self._frame, self._progress, self._items, self._gives = batch, batch.frame, progress, items, gives
        self.size = sum(count for _, count in items)
        # By way of a copy, so that the variables can stay in registers.
        self._row = self._frame.allocate(self.size, self._frame.lanes)

    def start(self) -> None:
        if not self._gives:
            with self._frame.builder.when(self._frame.ports["control"][Control.HANDED_OVER].differs(0)):
                self._batch.load(self._frame.ports["handover"], self._row, self.size)
                self._frame.exchange(self._items, self._row, saving=False)

    def finish(self) -> None:
        if self._gives:
            with self._frame.builder.when(self._progress.status.value.equals(RunStatus.STIFF).any()):
                self._frame.exchange(self._items, self._row, saving=True)
                self._batch.store(self._row, self._frame.ports["handover"], self.size)
