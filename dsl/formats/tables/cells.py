"""This module classifies a cell as a value (a number, a date or a duration), a gap (a missing value), or a word."""

import re
from collections.abc import Collection, Iterable

from dsl.formats.tables.dates import is_date, is_time_of_day, read_date
from dsl.formats.tables.durations import TWO_PARTS_HINT, has_two_parts, is_duration
from dsl.formats.tables.flags import spells_flagged_gap, without_flags
from dsl.formats.tables.numbers import is_number, read_number
from dsl.formats.tables.sheet import UNSAVED_FORMULA, CellError

CELL_FORMS = "write numbers as 1234.5, dates as 2020-03-31, and a gap as NA"

_DIGIT = re.compile(r"\d")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
_LONGEST_VALUE = 60
_GAPS = frozenset({"", "na", "nan", "n/a", "#n/a", "null"})
# These mark gaps only among values, since they could be labels.
_GAPS_AMONG_VALUES = _GAPS | {
    *("-", "--", "–", "—", ".", "..", "...", "…", "?"),
    *("n.a.", "n.a", "n. a.", "#na", "<na>", "nat", "\\n", "missing", "not available", "no data"),
    *("#nv", "#n/d", "#n/b"),  # `#N/A` in other languages' spreadsheets
}
_CODE = re.compile(r"[A-Z]{2,5}")
_PLACE = re.compile(r"countr|nation|continent|region|market|territor|\b(iso|geo|land|pays|pa[ií]s)", re.IGNORECASE)


def spells_gap(cell: str) -> bool:
    """Returns whether a cell marks a missing value in any column, as an empty cell or `NA` does."""
    return cell.lower() in _GAPS


def spells_gap_among_values(cell: str) -> bool:
    """Returns whether a cell marks a missing value in a column of numbers or dates, as `-` also does."""
    return cell.lower() in _GAPS_AMONG_VALUES or (cell[0] in ":[" and spells_flagged_gap(cell))


def are_codes(labels: Collection[str]) -> bool:
    """Returns whether all labels are short capitals such as `ZA` or `APAC`, among which `NA` may be a label too."""
    return bool(labels) and all(map(_CODE.fullmatch, labels))


def names_places(heading: str) -> bool:
    """Returns whether a heading suggests countries or regions, so that `NA` may be Namibia or North America."""
    return bool(_PLACE.search(heading))


def is_value(cell: str) -> bool:
    """Returns whether a cell holds a number, a date or an elapsed time, in any supported notation."""
    if read_number(cell) is not None:
        return True
    if len(cell) > _LONGEST_VALUE or not _DIGIT.search(cell):
        return False
    return is_number(cell) or is_duration(cell) or bool(without_flags(cell)) or is_date(cell)


def is_word(cell: str) -> bool:
    """Returns whether a cell holds neither a value nor a gap."""
    return not spells_gap_among_values(cell) and not is_value(cell)


def are_mostly_values(cells: Iterable[str]) -> bool:
    """Returns whether more than half of the cells that are not gaps hold values."""
    kinds = [is_value(cell) for cell in cells if not spells_gap_among_values(cell)]
    return 2 * sum(kinds) > len(kinds)


def are_meant_as_values(distinct: Collection[str]) -> bool:
    """Returns whether a column with these distinct cells is meant to hold values, and not labels.

    One plain number or date is enough, so that the words beside it are reported. `5%` could be one more label.
    """
    return any(read_number(cell) is not None or read_date(cell) for cell in distinct) or are_mostly_values(distinct)


def hint_for_text(cell: str) -> str:
    """Returns the advice for a column that is wanted as numbers, and holds labels such as this cell."""
    return TWO_PARTS_HINT if has_two_parts(cell) else CELL_FORMS


def not_a_number(cell: str, hint: str = CELL_FORMS) -> CellError:
    """Returns the error for a cell that should be a number, with a hint that suits what it holds instead."""
    if cell == UNSAVED_FORMULA:
        hint = "open the workbook in a spreadsheet program, let it calculate, and save it"
        return CellError(cell, "is a formula that was saved without its result", hint)
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return CellError(cell, "is a spreadsheet's error, not a number", "correct the cell in the spreadsheet")
    if is_time_of_day(cell):
        return CellError(cell, "is a time without a date", "write it as 2020-03-31 14:30, or as a number such as 14.5")
    return CellError(cell, "is not a number", hint)
