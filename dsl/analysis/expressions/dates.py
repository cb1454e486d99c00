"""This module lowers dates in quotes, and their comparison with each other and with columns of dates."""

from itertools import pairwise

from dsl.analysis.arrays.cells import cell_number
from dsl.analysis.arrays.columns import filtered_column
from dsl.analysis.arrays.guards import guarded_read
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Date, Label, as_number
from dsl.diagnostics import Code, error
from dsl.formats.tables import days_since, read_iso
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr
from dsl.ir.indices import Affine
from dsl.ir.sets import IndexSet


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
    column = filtered_column(first, context)
    if not isinstance(date, Date):
        if column.holds_dates:
            message = f"column `{first.column}` holds dates, and `{second.span.text}` is not written as one"
            raise error(Code.BAD_TIME, message, second.span, 'write it as "2020-03-31", or a week as "2020-W14"')
        return None
    if not is_ordered and column.has_words:  # such as `baseline` among the dates of visits
        return None
    origin = context.model.origin or (date.date if column.holds_dates else None)
    day = Const(days_since(origin, date.date)) if origin else as_number(date, second)
    return [guarded_read(lambda inside: cell_number(first, inside, origin), context), day]


def warn_if_out_of_order(members: IndexSet, node: tree.Node, context: Context) -> None:
    """Warns where a date is ordered among the labels of a set whose dates do not rise."""
    if not isinstance(written_label_at(node, context), Date):
        return
    dates = filter(None, (read_iso(str(member)) for member in members.members))
    if any(days_since(earlier, later) < 0 for earlier, later in pairwise(dates)):
        message = f"labels are compared by their order in {members}, and not by date"
        hint = 'sort the set or its table, or compare a column, as in `d.date[k] >= "2020-03-23"`'
        context.lowering.warn(Code.DATES_OUT_OF_ORDER, message, node.span, hint)
