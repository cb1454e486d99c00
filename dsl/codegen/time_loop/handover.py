"""Lets an implicit kernel go on from where an explicit one has found a run to be stiff.

Only a smooth run is handed over. What stops, delays and a tape keep has the form of one method, so those start again.
"""

from collections.abc import Sequence

from dsl.codegen.abi import Control
from dsl.codegen.emit.batch import Batch
from dsl.native.values import Buffer, Value


class Handover:
    def __init__(self, batch: Batch, parts: Sequence[tuple[Buffer, int]]) -> None:
        """`parts` are what a run needs to go on, each with its number of items."""
        self._batch, self._frame, self._parts = batch, batch.frame, parts
        self.size = sum(items for _, items in parts)
        # By way of a copy, so that the parts can stay in registers.
        self._row = self._frame.allocate(self.size, self._frame.lanes)

    @property
    def is_given(self) -> Value:
        return self._frame.ports["control"][Control.HANDED_OVER].differs(0)

    def give(self) -> None:
        self._frame.exchange(self._parts, self._row, saving=True)
        self._batch.store(self._row, self._frame.ports["handover"], self.size)

    def take(self) -> None:
        self._batch.load(self._frame.ports["handover"], self._row, self.size)
        self._frame.exchange(self._parts, self._row, saving=False)
