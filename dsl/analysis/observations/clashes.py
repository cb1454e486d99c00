"""This module warns of `observe` lines that clash with each other, or with an event."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dsl.analysis.arrays.columns import column_of
from dsl.analysis.dynamics.timed_jumps import KnownJumps
from dsl.analysis.lowering.context import Lowering
from dsl.analysis.lowering.time_axis import Sampling
from dsl.analysis.observations.rows import ObserveLine
from dsl.diagnostics import Code, error
from dsl.ir.expressions import Expr, free_indices, reads
from dsl.ir.indices import Array, Integers
from dsl.ir.system import TimeSpan


def check_lines_differ(lines: Sequence[ObserveLine], lowering: Lowering) -> None:
    """Refuses two lines with one name, and warns of rows that a used file observes too."""
    named: dict[str, ObserveLine] = {}
    by_column: dict[object, list[ObserveLine]] = {}
    for line in lines:
        by_column.setdefault(column_of(line.node.column, line.context), []).append(line)
        if (name := line.node.name) and named.setdefault(name.text, line) is not line:
            hint = f"it is also used at {named[name.text].node.span}"
            lowering.mistakes.add(
                error(Code.DECLARED_TWICE, f"two `observe` lines are called `{name.text}`", name.span, hint)
            )
    for used, own in (pair for group in by_column.values() for pair in itertools.combinations(group, 2)):
        if used.node.span.source.name != own.node.span.source.name and np.isin(own.rows, used.rows).any():
            shared = used.node.name.text if used.node.name else "cases"
            message = f"the `observe` at {used.node.span} has these rows too, so they count twice"
            hint = f"to replace it, give both lines one name, as in `observe {shared}: {own.node.column.span.text} ~ …`"
            lowering.warn(Code.OBSERVED_TWICE, message, own.node.span, hint)


def warn_if_read_after_event(line: ObserveLine, predictions: Sequence[Expr], time: TimeSpan) -> None:
    """Warns of an observation at the instant of an event that changes what it reads.

    A blood sample is mostly drawn before its dose. There is no warning if its row stands below the dose's in the same
    table, or if both are at the start.
    """
    lowering, instant = line.context.lowering, line.node.instant
    if line.times is None or instant is None or line.node.is_before or not lowering.feature(KnownJumps):
        return
    assert line.context.row is not None
    for states, elements in _states_read(line, predictions):
        for jumps in (jumps for jumps in lowering.feature(KnownJumps) if jumps.state in states):
            points, tables = jumps.coincidences(line.times, time.resolution)
            if jumps.rows and jumps.rows[0] is line.context.row.table:
                is_first = line.rows[points] <= jumps.rows[1][tables]
            else:
                is_first = line.times[points] > time.start
            if elements is not None and states[jumps.state]:
                is_first &= elements[points] == jumps.elements[tables]
            for point in np.sort(points[is_first])[:1]:
                message = (
                    f"{line.place(point)} is read after the event at {jumps.span} has changed `{jumps.state.name}`"
                )
                hint = f"for a sample that was drawn first, write `before {instant.span.text}` in place of `at`"
                lowering.warn(Code.READ_AFTER_EVENT, message, instant.span, hint)
                return


def _states_read(line: ObserveLine, predictions: Sequence[Expr]) -> Iterator[tuple[dict[Array, bool], Integers | None]]:
    """Yields for each sample the arrays behind it, with whether they have its shape, and the element of each row."""
    builder = line.context.builder
    sources = {sample.values: sample.source for sample in line.context.lowering.feature(Sampling).samples.values()}
    direct = {read.array: read for read in reads(*predictions)}
    delayed = {x.target.array for x in builder.statements if x.is_delay}
    for array in (array for array in builder.dependencies(direct) if array in sources):
        source, read, elements = sources[array], direct.get(array), None
        if read and free_indices(read) <= line.points.indices.keys():
            elements = builder.evaluator.index(read.offset, line.points) % source.size
        yield {x: x.shape == source.shape for x in builder.dependencies([source], delayed)}, elements
