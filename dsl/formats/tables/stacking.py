"""This module makes a wide table long: each column that is named by a date or a number becomes rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

from dsl.diagnostics import Code, Span, error, listing
from dsl.formats.tables.cells import is_value
from dsl.formats.tables.flags import without_flags
from dsl.formats.tables.headings import plain_name, without_remark
from dsl.formats.tables.sheet import Row, cell_at
from dsl.formats.tables.table import Table
from dsl.formats.tables.weeks import names_weeks, spells_week

_FROM_R = re.compile(r"X(\d.*)")
_YEAR_AND_PART = re.compile(r"([12]\d{3})\.(\d\d)")
_STARTS_LIKE_A_VALUE = re.compile(r"[<>≤≥]?=? ?\d")


def stacked_columns(header: Row, name: str) -> dict[int, str]:
    """Returns the date, week or number that each heading spells, by its position. `name` is to head them."""
    for spelling in (without_remark, _as_before_r):
        cells = {position: spelling(heading) for position, heading in enumerate(header)}
        if found := {
            at: x
            for at, x in cells.items()
            if (is_value(x) and not without_flags(x)) or spells_week(x, names_weeks(name))
        }:
            return found
    return {}


def _as_before_r(heading: str) -> str:
    """Undoes what R does to a name such as `3/12/20`. The points that it puts in say nothing of the date's order."""
    if not (name := _FROM_R.fullmatch(heading)):
        return ""
    if month := _YEAR_AND_PART.fullmatch(name[1]):
        return "-".join(month.groups())
    return name[1] if re.fullmatch(r"\d+\.\d+", name[1]) else name[1].replace(".", "/")


def passed_over(header: Row, name: str) -> list[str]:
    """Returns the headings that are not stacked though they may belong with those that are, as `85+` does."""
    chosen = stacked_columns(header, name)
    is_from_r = any(_FROM_R.fullmatch(header[position]) for position in chosen)
    pattern = _FROM_R if is_from_r else _STARTS_LIKE_A_VALUE
    return [heading for position, heading in enumerate(header) if position not in chosen and pattern.match(heading)]


def stacked(table: Table, names: tuple[str, str], span: Span | None) -> Table:
    """Returns a table with a row for each cell under a date or a number, and the other columns repeated beside it.

    `names` head the two new columns: that of the former headings, and that of their cells.
    """
    chosen, body = stacked_columns(table.header, names[0]), table.body
    kept = [position for position in range(len(table.header)) if position not in chosen]
    _check_columns(table, chosen, span)
    _check_names(names, [table.header[position] for position in kept], table.path, span)
    fixed = (tuple(row[position] for position in kept) for row in body.rows)
    long = replace(
        body,
        rows=tuple((*same, x, row[at]) for same, row in zip(fixed, body.rows, strict=True) for at, x in chosen.items()),
        lines=tuple(line for line in body.lines for _ in chosen),
        stacked_from=tuple(table.header[position] for position in chosen) * len(body.rows),
    )
    header, *others = (tuple(cell_at(row, position) for position in kept) for row in table.headings)
    return Table(long, ((*header, *names), *others), table.with_total and stacked(table.with_total, names, span))


def _check_columns(table: Table, chosen: dict[int, str], span: Span | None) -> None:
    if not chosen:
        message = f"`{table.path}` has no column whose name is a date or a number, so there is nothing to stack"
        hint = f"the columns are {listing(filter(None, table.header))}"
        if any(map(str.isdigit, "".join(table.header))):
            hint += "; write a name as `2020-03-31` or `600`, with any unit after it in brackets"
        raise error(Code.BAD_TABLE, message, span, hint)
    first: dict[str, int] = {}
    for position, cell in chosen.items():
        if first.setdefault(cell, position) != position:
            hint = "rename or remove one, since their rows could not be told apart"
            raise error(Code.BAD_TABLE, f"`{table.path}` has two columns for `{cell}`", span, hint)


def _check_names(names: tuple[str, str], others: Sequence[str], path: str, span: Span | None) -> None:
    taken = {plain_name(heading): heading for heading in others}
    for name in names:
        if plain_name(name) in taken:
            message = f"stacked, `{path}` would have two columns named `{taken[plain_name(name)]}`"
            raise error(Code.BAD_TABLE, message, span, "choose another name after `stack`")
        taken[plain_name(name)] = name
