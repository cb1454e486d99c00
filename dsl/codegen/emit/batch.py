"""This module moves numbers between the lanes of a kernel and the caller's arrays, which have a row for each member."""

from dataclasses import dataclass

from dsl.codegen.abi import Control
from dsl.codegen.emit.frame import Frame, Storage
from dsl.codegen.plan.kernel_plan import Plan
from dsl.ir.indices import Layout
from dsl.native.values import Buffer, Value


@dataclass(frozen=True)
class Batch:
    """A Batch is the members that occupy the lanes now."""

    frame: Frame
    first: Value

    def member(self, lane: Value) -> Value:
        """Returns the number of the member in a lane.

        Spare lanes repeat the last member, so they need no mask: they write the same numbers again.
        """
        place = (self.first + lane).at_most(self.frame.ports["control"][Control.STOP_MEMBER] - 1)
        return self.frame.ports["order"][place] if self.frame.lanes > 1 else place

    def load(self, rows: Buffer, target: Buffer, items: int) -> None:
        """Emits a copy of each member's row into its lane of a buffer."""
        with self.frame.builder.loop(0, self.frame.lanes) as lane:
            start = self.member(lane) * items
            with self.frame.each(items) as item:
                target.by_lane()[item * target.lanes + lane] = rows[start + item]

    def store(self, source: Buffer, rows: Buffer, items: int) -> None:
        """Emits a copy of each lane of a buffer into its member's row."""
        with self.frame.builder.loop(0, self.frame.lanes) as lane:
            self.store_lane(source, lane, rows, self.member(lane), items)

    def store_lane(self, source: Buffer, lane: Value, rows: Buffer, row: Value, items: int) -> None:
        """Emits a copy of one lane of a buffer into one row."""
        with self.frame.each(items) as item:
            rows[row * items + item] = source.by_lane()[item * source.lanes + lane]

    def load_samples(self, plan: Plan, storage: Storage) -> None:
        """Emits a copy of the samples that the run has left in the caller's trace, into their arrays."""
        frame, row, loop = self.frame, Layout(plan.records), self.frame.builder.loop
        count = frame.ports["control"][Control.INSTANTS]
        for sample in plan.samples:
            values = storage[sample.values] = frame.allocate(sample.values.size, frame.lanes)
            with loop(0, frame.lanes) as lane, loop(0, sample.values.shape[0]) as number:
                rank = frame.ports["instants"][count + 1 + sample.first + number].to_integer()
                start = (self.member(lane) * count + rank) * row.size + row.offsets[sample.source]
                with frame.each(sample.source.size) as item:
                    place = (number * sample.source.size + item) * frame.lanes + lane
                    values.by_lane()[place] = frame.ports["trace"][start + item]
