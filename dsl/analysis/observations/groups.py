"""This module divides the rows of an `observe` line into series, and chooses what to plot them against."""

from collections.abc import Sequence

import numpy as np

from dsl.analysis.arrays.cells import cell_number
from dsl.analysis.arrays.columns import column_of, holds_words
from dsl.analysis.arrays.subscripts import bound_members
from dsl.analysis.observations.rows import ObserveLine, row_columns
from dsl.grammar import tree
from dsl.ir.indices import Integers, Reals

_FEW_GROUPS = 20


def abscissa(line: ObserveLine) -> tuple[Reals, str]:
    """Returns what to plot the rows against, and its name: the time, the one measured column, or the row's number."""
    if line.times is not None:
        return line.times, "t"
    columns = row_columns(list(line.factors.values())[-1], line.node)
    if len(columns) > 1:
        columns = list({x.column: x for x in columns if not _is_label(x, line)}.values())
    if len(columns) == 1 and not holds_words(columns[0], line.context):
        return line.values(cell_number(columns[0], line.context)), columns[0].column
    return np.arange(1.0, line.points.count + 1), "row"


def groups(line: ObserveLine, along: Reals, along_name: str) -> tuple[dict[str, tuple[str, ...]], Integers]:
    """Groups the rows by the `for`, and by the columns that the prediction reads but is not drawn against.

    It returns each group's label in each of those, and each row's group. A column is passed over if it adds nothing,
    as a region's population does, or if it would cut the series to pieces, as a sample's size or the weather would.
    """
    node, count, rows = line.node, line.points.count, line.rows
    drawn = {x.column for x in row_columns(node.instant, node)} if node.instant else {along_name}
    read = {x.column: x for factor in line.factors.values() for x in row_columns(factor, node) if x.column not in drawn}
    cells = {name: np.array(column_of(x, line.context).cells, object)[rows].tolist() for name, x in read.items()}
    indices = bound_members(line.context, line.points)
    labels = {name: cells[name] for name, x in read.items() if _is_label(x, line)} | indices
    kept, group_of, total = {}, np.zeros(count, np.int64), 1
    for name, texts in (labels | cells).items():
        finer, firsts = _refined(group_of, _numbered(texts))
        makes_series = 2 * len(firsts) <= count and (name in labels or _parts_ties(group_of, finer, along))
        if len(firsts) > total and (len(firsts) <= _FEW_GROUPS or makes_series):
            kept[name], group_of, total = texts, finer, len(firsts)
    first_rows = np.unique(group_of, return_index=True)[1].tolist()
    return {name: tuple(kept[name][row] for row in first_rows) for name in cells | indices if name in kept}, group_of


def selection(line: ObserveLine) -> str:
    """Describes which rows a line has: by the cells that its `if` holds fixed, or else by the name of its table."""
    node, rows, fixed = line.node, line.rows.tolist(), {}
    for column in row_columns(node.each.condition, node) if node.each and node.each.condition else ():
        cells = column_of(column, line.context).cells
        if all(cells[row] == cells[rows[0]] for row in rows):
            fixed[column.column] = cells[rows[0]]
    return ", ".join(map("{} = {}".format, fixed, fixed.values())) or node.column.table.text


def _is_label(column: tree.Column, line: ObserveLine) -> bool:
    """Tells whether a column names things and does not measure them: it holds words, makes a set, or is an index."""
    names = (x for factor in line.factors.values() for x in factor.walk() if isinstance(x, tree.Name))
    indices = (x.column for name in names for x in name.subscripts if isinstance(x, tree.Column) and not x.subscripts)
    return (
        column.column in indices or column_of(column, line.context).is_made_a_set or holds_words(column, line.context)
    )


def _numbered(texts: Sequence[str]) -> Integers:
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))


def _refined(group_of: Integers, kinds: Integers) -> tuple[Integers, Integers]:
    """Splits groups by the kind of their rows. It returns each row's new group, and the first row of each, in order."""
    _, firsts, finer = np.unique(group_of * len(kinds) + kinds, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[finer], np.sort(firsts)


def _parts_ties(group_of: Integers, finer: Integers, along: Reals) -> bool:
    """Tells whether finer groups separate most rows from others that stand at the same place along the axis."""
    places = np.unique(along, return_inverse=True)[1]
    before, after = (len(_refined(x, places)[1]) for x in (group_of, finer))
    return after >= 2 * before and after >= 3 * (finer.max() + 1)
