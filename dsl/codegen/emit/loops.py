"""This module emits loops over whole vectors: unrolled if they are short, and shared among threads if they are long."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Literal

from dsl.native.builder import Builder, LoopHint
from dsl.native.team import shared_loop
from dsl.native.values import INTEGER, Buffer, Value

UNROLLED_ITEMS = 16
SHARED_ITEMS = 4096  # from here on, a loop takes long enough to be worth sharing among threads
CACHE_LINE = 8  # doubles
_INTERLEAVED_ITEMS = 256  # with fewer, too many would be left over from the last whole turn
_FEWEST_STRIPES, _HIGHEST_STRIPE = 16, 16

Join = Literal["max", "or"]


class Loops:
    """A Loops chooses the form of each loop over a buffer from its length."""

    def __init__(self, builder: Builder, lanes: int, team: Value) -> None:
        self.builder = builder
        self.lanes = lanes
        self.shared_cells = 0
        """The cells of the largest grid, if threads may share its loops."""
        self._team = team

    @contextmanager
    def each(self, items: int | range, most_unrolled: int = UNROLLED_ITEMS) -> Iterator[Value]:
        """Emits the block as a loop over some items.

        A short one is unrolled, so that the buffer can live in registers.
        """
        span, builder = range(items) if isinstance(items, int) else items, self.builder
        with builder.unrolled(span) if len(span) <= most_unrolled else builder.loop(span.start, span.stop) as item:
            yield item

    def cold_loop(self, items: int) -> AbstractContextManager[Value]:
        """Emits a loop that is neither unrolled nor vectorised, as it runs too seldom to repay LLVM's time."""
        return self.builder.loop(0, items, form=LoopHint.SCALAR)

    def shares(self, items: int) -> bool:
        """Tells whether threads share a loop over so many items."""
        return bool(self.shared_cells) and items >= SHARED_ITEMS

    @contextmanager
    def share(self, turns: int, reach: int = 0) -> Iterator[tuple[Value, Value]]:
        """Emits the block as a parallel loop, and yields the range of turns for one thread.

        If turns that are up to `reach` apart write the same elements, the loop is cut into stripes, of which first
        the even ones are shared and then the odd ones. So sums have the same order for any number of threads.
        """
        builder, team = self.builder, self._team
        if not reach:
            with shared_loop(builder, team, turns) as bounds:
                yield bounds
            return
        height = max(min(turns // _FEWEST_STRIPES, _HIGHEST_STRIPE), reach)
        pairs = -(-turns // (2 * height))
        with builder.loop(0, 2) as parity, shared_loop(builder, team, pairs) as bounds, builder.loop(*bounds) as pair:
            start = (2 * pair + parity) * height
            yield start, (start + height).at_most(turns)

    @contextmanager
    def each_independent(self, items: int | range, form: LoopHint = LoopHint.VECTORS) -> Iterator[Value]:
        """Emits the block as a loop whose turns are independent, so that vectors and threads may take them."""
        span = range(items) if isinstance(items, int) else items
        if not self.shares(len(span)):
            with self._on_one_thread(span, form) as item:
                yield item
            return
        with self.share(self.shared_cells) as cells, self._in_each_field(cells, len(span), form) as item:
            yield item + span.start

    def _on_one_thread(self, span: range, form: LoopHint) -> AbstractContextManager[Value]:
        if form is LoopHint.SCALAR or (form is LoopHint.LIGHT and self.lanes == 1 and len(span) >= _INTERLEAVED_ITEMS):
            return self.builder.loop(span.start, span.stop, form=form)
        return self.each(span)

    @contextmanager
    def _in_each_field(self, cells: tuple[Value, Value], items: int, form: LoopHint, step: int = 1) -> Iterator[Value]:
        """Emits a loop over one thread's share of a vector.

        A long vector mostly holds fields end to end. A thread takes the cells of each that its cache has.
        """
        with self.builder.loop(0, items, self.shared_cells) as field:
            start, stop = (((field + cell).at_most(items) + (step - 1)) & -step for cell in cells)
            with self.builder.loop(start, stop, step, form) as item:
                yield item

    def reduce(
        self,
        items: int,
        join: Join,
        empty: Sequence[int],
        terms: Callable[[Value], Sequence[Value]],
        form: LoopHint = LoopHint.VECTORS,
    ) -> list[Value]:
        """Emits the maximum or the bitwise or of some integer terms, over independent turns.

        No order could change the results.
        """
        builder = self.builder

        def over(loop: AbstractContextManager[Value]) -> list[Value]:
            totals = [builder.variable(builder.constant(x, INTEGER, self.lanes)) for x in empty]
            with loop as item:
                for total, term in zip(totals, terms(item), strict=True):
                    total.set(builder.intrinsic("smax", total.value, term) if join == "max" else total.value | term)
            return [total.value for total in totals]

        if not self.shares(items):
            return over(self._on_one_thread(range(items), form))
        found = [builder.variable(builder.integer(x)) for x in empty]
        with self.share(self.shared_cells) as cells:
            for total, part in zip(found, over(self._in_each_field(cells, items, form)), strict=True):
                total.atomically(join, 0, part)
        return [total.value for total in found]

    def stream(self, source: Buffer, target: Buffer, items: int) -> None:
        """Emits a copy to the start of a cache line that is not needed again soon. A long copy goes past the caches."""
        streamed = items - items % CACHE_LINE if self.shares(items) else 0
        if streamed:
            with self.share(self.shared_cells) as cells:
                with self._in_each_field(cells, streamed, LoopHint.SCALAR, CACHE_LINE) as item:
                    self.builder.stream(source.neighbours(item, CACHE_LINE).value, target.address(item))
                self.builder.instruction("fence seq_cst")
        self.copy(source.after(streamed), target.after(streamed), items - streamed)

    def fill(self, buffer: Buffer, items: int, value: float, where: Value | None = None) -> None:
        """Emits the filling of a buffer with one number, in all lanes or those of a mask."""
        if items == 1:
            buffer.write(0, value, where)
            return
        with self.each_independent(items, LoopHint.LIGHT) as item:
            buffer.write(item, value, where)

    def copy(self, source: Buffer, target: Buffer, items: int, where: Value | None = None) -> None:
        """Emits a copy of some items, in all lanes or those of a mask."""
        if source is target:
            return
        if where is not None and where.lanes == 1 and items > UNROLLED_ITEMS:
            with self.builder.when(where):
                self.copy(source, target, items)
            return
        with self.each_independent(items, LoopHint.LIGHT) as item:
            target.write(item, source[item], where)
