"""This module chooses which rows an `observe` line uses, and at which instants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsl.analysis.arrays.columns import check_unit_of_instants, column_of, table_of
from dsl.analysis.arrays.guards import known_conditions, restricted
from dsl.analysis.arrays.loops import inside_each
from dsl.analysis.arrays.rows import bare_columns, inside_rows, split_filter, with_cells
from dsl.analysis.arrays.subscripts import numbering, tabulate
from dsl.analysis.dynamics.incidence import incidence_calls
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context, Row
from dsl.analysis.observations.distributions import DISTRIBUTIONS, Distribution
from dsl.diagnostics import Code, error, listing, suggestion
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Expr, Read, apply, index_value
from dsl.ir.indices import Affine, Array, Integers, Reals
from dsl.ir.programs import Update
from dsl.ir.system import TimeSpan

_ALIKE = 0.2  # relative: months are alike
_JUST_BEFORE = 4  # resolutions, which is another instant to a run


@dataclass(frozen=True)
class ObserveLine:
    """An ObserveLine is an `observe` line with its chosen rows. It has a term for each row and index."""

    node: tree.Observe
    arguments: dict[str, tree.Node]
    context: Context
    """The context inside the loop over the rows that are used."""
    term: Affine
    points: Points
    skipped: int
    times: Reals | None = None
    since: Reals | None = None
    """For a line with `incidence`, the instant from which each row counts."""
    at_start: int = 0
    """How many rows are left out because their `incidence` has no interval in the span."""

    def sampled(self, time: TimeSpan | None) -> Reals | None:
        """Returns the instants at which the run is read."""
        if self.times is None or time is None:
            return self.times
        return self.times - _JUST_BEFORE * time.resolution * self.node.is_before

    @property
    def distribution(self) -> Distribution:
        """Returns the distribution that the line names."""
        return DISTRIBUTIONS[self.node.distribution.text]

    @property
    def factors(self) -> dict[str, tree.Node]:
        """Returns the arguments whose product is the prediction."""
        return {name: self.arguments[name] for name in list(self.distribution.arguments)[: self.distribution.factors]}

    def varies(self, value: Expr) -> bool:
        """Tells whether a value is unknown before a fit."""
        return bool(self.context.builder.depends(value) & Depends.RUN)

    @property
    def rows(self) -> Integers:
        """Returns the table's row for each term."""
        row = self.context.row
        assert row is not None
        return row.numbers[self.context.builder.evaluator.index(row.index, self.points)]

    def place(self, point: int) -> str:
        """Describes where a term's row stands in its file, for a message."""
        return table_of(self.node.column, self.context).place(self.rows[point])

    def cells(self, columns: Sequence[tree.Column]) -> list[tuple[str, ...]]:
        """Returns the text of some columns for each term."""
        texts = [column_of(column, self.context).cells for column in columns]
        return [tuple(text[row] for text in texts) for row in self.rows.tolist()]

    def values(self, value: Expr) -> Reals:
        """Evaluates an expression for each term."""
        return np.array(self.context.builder.evaluator.value(value, self.points))

    def store(self, value: Expr) -> Read:
        """Stores a value for each term, in a new array."""
        builder = self.context.builder
        target = Read(Array(builder.unique("terms"), (self.points.count,)), (self.term,))
        builder.emit(self.context.domain, target, Update.SET, value, self.node.span)
        return target

    def add(self, total: Array, value: Expr) -> None:
        """Adds a value for each term to a scalar."""
        self.context.builder.emit(self.context.domain, Read(total, ()), Update.ADD, value, self.node.span)


def row_columns(node: tree.Node, line: tree.Observe) -> list[tree.Column]:
    """Finds the columns in a node that mean the line's current row."""
    return bare_columns(node, line.column.table.text)


def select_rows(node: tree.Observe, time: TimeSpan | None, context: Context) -> ObserveLine:
    """Applies a line's filter, skips its rows with gaps, and works out the instants of the rest."""
    if node.column.subscripts:
        hint = "an `observe` covers every row; add `if` to choose"
        raise error(Code.BAD_OBSERVATION, "the observed column takes no index", node.column.span, hint)
    rows, each, undecided = split_filter(node.column, node.each, context, skips_gaps=True)
    line = _line(node, rows, node, each, context)
    line = replace(line, skipped=line.skipped + undecided)
    if not node.instant:
        return _unless_empty(line)
    line = replace(line, times=_times(line, node.instant, time))
    calls = [call for argument in line.arguments.values() for call in incidence_calls(argument, context.model)]
    if time and calls:
        line = _with_intervals(line, node.instant, any(len(call.arguments) > 1 for call in calls), time)
        if any(len(call.arguments) == 1 for call in calls):
            everyone = _line(node, rows, node.instant, each and replace(each, condition=None), context)
            line = _since_previous_rows(line, everyone, node.instant, time)
    return _unless_empty(line)


def _line(node: tree.Observe, rows: Row, needed: tree.Node, each: tree.Each | None, context: Context) -> ObserveLine:
    """Opens the loop over those rows that have all of the cells in `needed`."""
    arguments, kept = _arguments(node), with_cells(rows, row_columns(needed, node), context)
    context = inside_each(each, inside_rows(kept, context))
    return ObserveLine(node, arguments, context, *numbering(context), len(rows.numbers) - len(kept.numbers))


def _unless_empty(line: ObserveLine) -> ObserveLine:
    if not line.points.count:
        column, hint = line.node.column, "a row is skipped if a cell that this line needs is empty"
        if line.at_start:
            hint = "a row is skipped if its `incidence` needs a time before the start; start `time` earlier"
        elif line.node.each and line.node.each.condition and not line.skipped:
            hint = "none meets the `if`"
        message = f"`{table_of(column, line.context).path}` has no row to observe"
        raise error(Code.BAD_OBSERVATION, message, column.span, hint)
    return line


def _with_intervals(line: ObserveLine, instant: tree.Node, has_widths: bool, time: TimeSpan) -> ObserveLine:
    """Leaves out the rows whose `incidence` has no interval in the span."""
    assert line.times is not None
    is_kept = line.times > time.start + time.resolution
    for inside, width in _windows(line) if has_widths else ():
        if not _terms_before_start(line, inside, width, time).size:
            continue
        for condition in known_conditions(inside):  # only now, as it makes their params structural
            inside = restricted(inside, condition, instant.span)
        is_kept[_terms_before_start(line, inside, width, time)] = False
    later = _with_terms(line, is_kept)
    return replace(later, since=later.times, at_start=line.points.count - later.points.count)


def _with_terms(line: ObserveLine, is_kept: NDArray[np.bool_]) -> ObserveLine:
    """Returns a line with only some of its terms."""
    keeps = tabulate(is_kept.astype(np.int64), line.points, line.points.indices, line.context)
    context = restricted(line.context, apply("less", 0, index_value(keeps)), line.node.span)
    term, points = numbering(context)
    times, since = (None if x is None else x[is_kept] for x in (line.times, line.since))
    return replace(line, context=context, term=term, points=points, times=times, since=since)


def up_to(lines: Sequence[ObserveLine], until: float, time: TimeSpan) -> list[ObserveLine]:
    """Holds out the terms after an instant, and the lines that have no others. A line without `at` stays whole."""
    kept, last = [], until + time.resolution
    for line in lines:
        if line.times is None or line.times.max() <= last:
            kept.append(line)
        elif line.times.min() <= last:
            kept.append(_with_terms(line, line.times <= last))
    if lines and not kept:
        first = min(line.times.min() for line in lines if line.times is not None)
        hint = f"it is t = {until:g}, and the first row is at t = {first:g}"
        raise error(Code.BAD_SETTING, "`until` leaves no row to fit", hint=hint)
    return kept


def _windows(line: ObserveLine) -> list[tuple[Context, Expr]]:
    """Lowers the line's arguments on trial, since a width may rest on a function's argument or a `let`'s index."""
    windows: list[tuple[Context, Expr]] = []
    replace(line.context, since=Affine(), windows=windows).numbers(line.arguments.values())
    return windows


def _terms_before_start(line: ObserveLine, inside: Context, width: Expr, time: TimeSpan) -> Integers:
    assert line.times is not None
    evaluator, points = inside.builder.evaluator, inside.builder.evaluator.points(inside.domain)
    terms, lengths = evaluator.index(line.term.substituted(inside.joined), points), evaluator.value(width, points)
    return terms[(line.times[terms] - lengths < time.start - time.resolution) & (lengths < np.inf)]


def _since_previous_rows(line: ObserveLine, everyone: ObserveLine, instant: tree.Node, time: TimeSpan) -> ObserveLine:
    """Sets the instant from which each row's `incidence` counts. A row that is skipped still ends an interval."""
    assert line.times is not None
    ends = np.unique(everyone.values(everyone.context.number(instant)))
    ends = np.r_[time.start, ends[ends > time.start + time.resolution]]
    line = replace(line, since=ends[np.searchsorted(ends, line.times - time.resolution) - 1])
    if not _warn_if_groups_differ(line, everyone, instant, time):
        _warn_if_uneven(line, np.diff(ends), instant)
    return line


def _warn_if_uneven(line: ObserveLine, intervals: Reals, instant: tree.Node) -> None:
    """Warns of an interval that differs from most.

    Where most intervals are alike, another is likely a missing report, or a start that does not fit the data.
    """
    assert line.times is not None and line.since is not None
    usual = np.sort(intervals)[(len(intervals) - 1) // 2] if len(intervals) else 0
    alike = np.count_nonzero(abs(intervals - usual) <= _ALIKE * usual)
    if alike < max(2, len(intervals) / 2):
        return
    lengths = line.times - line.since
    for point in np.flatnonzero(abs(lengths - usual) > _ALIKE * usual)[:1]:
        message = f"the `incidence` for {line.place(point)} covers {lengths[point]:g}, and most cover {usual:g}"
        hint = f"it counts from the previous row or the start; give its width, as in `incidence(…, {usual:g})`"
        line.context.lowering.warn(Code.UNEVEN_INTERVALS, message, instant.span, hint)


def _warn_if_groups_differ(line: ObserveLine, everyone: ObserveLine, instant: tree.Node, time: TimeSpan) -> bool:
    """Warns of a group whose intervals are cut at another group's instants, and returns whether it has.

    A group is the rows that pick the same elements.
    """
    names = (x for argument in line.factors.values() for x in argument.walk() if isinstance(x, tree.Name))
    columns = [column for name in names for x in name.subscripts for column in row_columns(x, line.node)]
    if not columns or line.since is None:
        return False
    own = set(zip(everyone.cells(columns), everyone.values(everyone.context.number(instant)).tolist(), strict=True))
    for point, (group, since) in enumerate(zip(line.cells(columns), line.since.tolist(), strict=True)):
        if since != time.start and (group, since) not in own:
            message = f"{line.place(point)} counts from t = {since:g}, where `{', '.join(group)}` has no row"
            hint = "intervals are those of the whole column; if its groups report on other days, give each its width"
            line.context.lowering.warn(Code.SHARED_INTERVALS, message, instant.span, hint)
            return True
    return False


def _arguments(node: tree.Observe) -> dict[str, tree.Node]:
    name = node.distribution
    if name.text not in DISTRIBUTIONS:
        spellings = {x: known for known, found in DISTRIBUTIONS.items() for x in (known, *found.known_as)}
        hint = suggestion(name.text, spellings, spellings) or f"choose {listing(DISTRIBUTIONS, 'or')}"
        raise error(Code.UNKNOWN_NAME, f"unknown distribution `{name.text}`", name.span, hint)
    formals = list(DISTRIBUTIONS[name.text].arguments)
    required = formals[:1] if name.text == "normal" else formals
    forms = dict.fromkeys(f"{name.text}({', '.join(names)})" for names in (required, formals))
    hint = f"write {listing(forms, 'or')}, with `weight=…` if you wish"
    found: dict[str, tree.Node] = {}
    for place, argument in enumerate(node.arguments):
        if isinstance(argument, tree.Keyword):
            key, value = argument.name, argument.value
        else:
            key, value = formals[place] if place < len(formals) else "", argument
        if key not in (*formals, "weight") or key in found:
            raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` cannot take this argument", argument.span, hint)
        found[key] = value
    for missing in (formal for formal in required if formal not in found):
        raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` needs its {missing}", name.span, hint)
    return found


def _times(line: ObserveLine, instant: tree.Node, time: TimeSpan | None) -> Reals:
    context = line.context
    if not context.model.has_time:
        raise error(Code.NO_TIME, "`at` needs a `time` span", instant.span, "add one, or remove the `at`")
    check_unit_of_instants(instant, context)
    times = line.values(context.builder.fold(context.number(instant), instant.span, "an observation's instant"))
    if time is None:
        return times
    outside = ~((times >= time.start - time.resolution) & (times <= time.end + time.resolution))
    for point in np.flatnonzero(outside)[:1]:
        message = f"{line.place(point)} is at t = {times[point]:g}, outside the span {time.start:g}..{time.end:g}"
        raise error(Code.ROW_OUTSIDE_SPAN, message, instant.span, "widen `time`, or remove the row")
    return np.clip(times, time.start, time.end)
