"""This module lowers dates in quotes, and their comparison with each other and with columns of dates."""

import re
from collections.abc import Callable
from datetime import datetime
from itertools import pairwise

from dsl.analysis.arrays.cells import cell_number
from dsl.analysis.arrays.columns import Column, filtered_column
from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Date, Label, as_number
from dsl.diagnostics import Code, Span, error
from dsl.formats.tables import days_since, read_duration, read_iso, read_number
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr
from dsl.ir.indices import Affine
from dsl.ir.sets import IndexSet

_UNQUOTED = re.compile(r"(19|20)\d\d([-/])\d\d\2\d\d")
_OTHER_UNIT = re.compile(r"(?<![a-z])(iso|epi)?(year|quarter|month|week|hour|minute)s?(?![a-z])|yearweek")
_ANY_ORIGIN = datetime(2000, 1, 1)
_LEAST_CODE = 100_000  # no count of days is as large as `202014` or `20200331`


def quoted(text: str, context: Context) -> Label:
    """Returns the label that a text in quotes stands for, which for a date can also serve as a number."""
    if (date := read_iso(text)) is None:
        return Label.written(text)
    origin = context.model.origin
    return Date(IndexSet((text,)), Affine(), date, days_since(origin, date) if origin else None)


def written_label_at(node: tree.Node, context: Context) -> Label | None:
    """Returns what a node stands for if it is a text in quotes, or a function's argument that is a date."""
    if isinstance(node, tree.Text):
        return quoted(node.text, context)
    value = context.bound.get(node.text) if isinstance(node, tree.Name) and not node.subscripts else None
    return value if isinstance(value, Date) else None


def compared_as_dates(first: tree.Node, second: tree.Node, is_ordered: bool, context: Context) -> list[Expr] | None:
    """Lowers both sides of a comparison to days, if the second is a date and the first a date or a column of values.

    Which of two dates is later does not depend on the date of t = 0, so that needs no `from`.
    """
    date, other = written_label_at(second, context), written_label_at(first, context)
    if isinstance(date, Date) and isinstance(other, Date):
        return [Const(days_since(date.date, other.date)), ZERO]
    if date is None or not isinstance(first, tree.Column) or not (is_ordered or isinstance(date, Date)):
        return None
    column, text = filtered_column(first, context), str(date.members.members[0])
    is_a_cell = text in column.table.spellings(first.column, first.span)
    # Labels serve beside words such as `baseline`, and for equal weeks, which need not be those of ISO 8601.
    if (column.has_words and (is_a_cell or not is_ordered)) or (is_a_cell and not is_ordered and column.holds_weeks):
        return None
    if isinstance(date, Date):
        origin = context.model.origin or (date.date if column.holds_dates else None)
        day = Const(days_since(origin, date.date)) if origin else as_number(date, second)
    elif not column.holds_dates:
        return None
    elif is_a_cell:
        origin = context.model.origin or _ANY_ORIGIN
        day = Const(float(column.counted_from(origin).numbers[column.cells.index(text)]))
    else:
        message = f"column `{first.column}` holds dates, and `{second.span.text}` is not written as one"
        raise error(Code.BAD_TIME, message, second.span, 'write it as "2020-03-31", or a week as "2020-W14"')
    if not column.holds_dates:
        _check_counts_days(column.counted_from(origin), first, second)
    elif not is_ordered and ":" not in text and isinstance(day, Const):
        _check_whole_day(column.counted_from(origin), day.value, second)
    return [guarded_read(lambda inside: cell_number(first, inside, origin), context), day]


def _check_whole_day(column: Column, day: float, date: tree.Node) -> None:
    """Refuses to test whether times of day equal a date, which only midnight would."""
    if ((column.numbers > day) & (column.numbers < day + 1)).any():
        message = f"column `{column.heading}` has times of day on `{date.span.text}`, and only its start is equal to it"
        hint = "for the whole day, use `>=` with it and `<` with the next; for its start, add `00:00`"
        raise error(Code.BAD_TIME, message, date.span, hint)


def _check_counts_days(column: Column, node: tree.Column, date: tree.Node) -> None:
    """Refuses to compare a date with numbers that are evidently not days since t = 0, such as years."""
    is_in_hours = column.table.holds_durations(node.column, node.span)
    if is_in_hours or _OTHER_UNIT.search(column.heading.casefold()) or (column.numbers >= _LEAST_CODE).any():
        message = (
            f"`{date.span.text}` counts days since t = 0, and the numbers in column `{node.column}` do not seem to"
        )
        raise error(Code.BAD_TIME, message, date.span, "compare the column with a number like its own, without quotes")


def warn_if_unquoted(node: tree.Chain, context: Context) -> None:
    """Warns of arithmetic that is written just like a date."""
    for first, third in zip(node.operands, node.operands[2:], strict=False):
        if isinstance(first, tree.Number) and isinstance(third, tree.Number):
            span = Span(first.span.source, first.span.start, third.span.end)
            if _UNQUOTED.fullmatch(span.text) and (date := read_iso(span.text.replace("/", "-"))):
                hint = f'write a date as "{date.date()}"; for arithmetic, put spaces around the signs'
                context.lowering.warn(Code.UNQUOTED_DATE, f"`{span.text}` is arithmetic, and not a date", span, hint)


def warn_if_out_of_order(members: IndexSet, node: tree.Node, context: Context) -> None:
    """Warns where a date, a time or a number is ordered among labels that do not rise."""
    label = Label.written(f"{node.value:g}") if isinstance(node, tree.Number) else written_label_at(node, context)
    if label is None:
        return
    for kind, (read, example) in _ORDERED_KINDS.items():
        if read(str(label.members.members[0])) is not None:
            values = [value for member in members.members if (value := read(str(member))) is not None]
            if any(later < earlier for earlier, later in pairwise(values)):
                message = f"labels are compared by their order in {members}, and not by {kind}"
                hint = f"sort the set or its table, or compare a column, as in `{example}`"
                context.lowering.warn(Code.LABELS_OUT_OF_ORDER, message, node.span, hint)


def _day_number(text: str) -> float | None:
    return days_since(_ANY_ORIGIN, date) if (date := read_iso(text)) else None


_ORDERED_KINDS: dict[str, tuple[Callable[[str], float | None], str]] = {
    "date": (_day_number, 'd.date[k] >= "2020-03-23"'),
    "time": (read_duration, "d.hours[k] >= 1.5"),
    "size": (read_number, "d.dose[k] >= 10"),
}
