"""This module warns where reading a column as numbers loses or assumes something."""

import numpy as np

from dsl.analysis.lowering.context import Lowering
from dsl.diagnostics import Code
from dsl.formats.tables import Table, names_epidemiological_weeks
from dsl.grammar import tree
from dsl.ir.indices import Reals

_HOURS_IN_A_DAY = 24


def warn_of_flags(table: Table, node: tree.Column, lowering: Lowering) -> None:
    """Warns that flags after numbers are dropped, once for each file."""
    if flagged := table.first_flagged(node.column, node.span):
        cell, row = flagged
        message = f"flags after numbers are dropped, as from `{cell}` in {table.place(row)}"
        hint = "these numbers count like the others; the file's publisher says what its flags mean"
        lowering.once(
            (Code.FLAGS_DROPPED, table.path), lambda: lowering.warn(Code.FLAGS_DROPPED, message, node.span, hint)
        )


def warn_if_not_iso_weeks(table: Table, node: tree.Column, lowering: Lowering) -> None:
    """Warns of weeks whose column is named for a numbering that may not be that of ISO 8601."""
    if names_epidemiological_weeks(table.heading(node.column)) and table.holds_weeks(node.column):
        message = f"the weeks in column `{node.column}` are read as ISO weeks, which the CDC's and PAHO's are not"
        hint = "give the date on which each starts; if they are ISO weeks, add `(ISO)` to the column's name"
        lowering.warn(Code.NOT_ISO_WEEKS, message, node.span, hint)


def warn_if_past_midnight(table: Table, hours: Reals, node: tree.Column, lowering: Lowering) -> None:
    """Warns of elapsed times that look like times of day which pass midnight."""
    if not table.holds_durations(node.column, node.span):
        return
    rows = np.flatnonzero(~np.isnan(hours))
    given = hours[rows]
    if given.max() >= _HOURS_IN_A_DAY:
        return
    # A next subject's times also drop, but to where the first one's began, and then they get as far.
    steps = np.diff(given)
    is_earlier = given[1:] < given[0] - 1
    keeps_step = np.isclose(steps + _HOURS_IN_A_DAY, np.r_[0, steps[:-1]], rtol=0.05) & (given[-1] < given.max() - 1)
    for row in rows[1:][(steps < -_HOURS_IN_A_DAY / 2) & (is_earlier | keeps_step)][:1]:
        message = f"the times in column `{node.column}` seem to pass midnight in {table.place(row)}"
        hint = "they are read as elapsed hours; go on counting, as in 25:30:00, or give each its date"
        lowering.warn(Code.PAST_MIDNIGHT, message, node.span, hint)
