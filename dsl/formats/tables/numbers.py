"""This module parses numbers with a decimal point or a decimal comma, and with or without thousands separators."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from dsl.formats.tables.sheet import CellError, StoredNumber

POINT, COMMA = ".", ","

_PLAIN = re.compile(r"[-+−]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)", re.IGNORECASE)
_BEYOND_PLAIN = re.compile(r"[^-+.0-9eE]")
_MARK = re.compile(r"[.,．，]")
_THREE_DIGITS = re.compile(r"-?[1-9][0-9]{2}")
_THREE_DECIMALS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_TYPESET = str.maketrans("−–’\u00a0\u2009\u202f０１２３４５６７８９．，－＋％", "--'   0123456789.,-+%")
_CURRENCY = re.compile(r"^([-+]?)[$€£¥₹] ?| ?[$€£¥₹]$")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?P<separator>[{thousands} '])\d{{3}}(?:(?P=separator)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == COMMA else ""
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>{in_threes}{in_lakhs}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d+))?(?:[eE](?P<exponent>[-+]?\d{{1,4}}))? ?(?P<percent>%?)",
        re.ASCII,
    )


_NUMBER_PATTERNS = {POINT: _number_pattern(POINT, COMMA), COMMA: _number_pattern(COMMA, POINT)}


def read_number(cell: str) -> float | None:
    """Parses a plain number such as `-1.5e3` or `inf`, and returns None for any other text."""
    return float(cell.replace("−", "-")) if _PLAIN.fullmatch(cell) else None


def read_with_mark(cell: str, mark: str) -> float | None:
    """Parses a number whose decimal mark is `mark`, and returns None for any other text.

    The number may have thousands separators, a currency sign or a per cent sign.
    """
    may_be_plain = mark == POINT or POINT not in cell or isinstance(cell, StoredNumber)
    if may_be_plain and (plain := read_number(cell)) is not None:
        return plain
    if not (parts := _NUMBER_PATTERNS[mark].fullmatch(_CURRENCY.sub(r"\1", cell.translate(_TYPESET), count=1))):
        return None
    whole = "".join(filter(str.isdigit, parts["whole"]))
    exponent = int(parts["exponent"] or 0) - 2 * bool(parts["percent"])
    return float(f"{parts['sign']}{whole}.{parts['fraction'] or ''}e{exponent}")


def is_number(cell: str) -> bool:
    """Returns whether a cell is a number with either decimal mark."""
    return any(read_with_mark(cell, mark) is not None for mark in _NUMBER_PATTERNS)


def read_plain_column(cells: Sequence[str]) -> NDArray[np.float64] | None:
    """Quickly parses a column of plain numbers and empty cells, and returns None if any cell is of another kind or its
    decimal mark is ambiguous.
    """
    if _BEYOND_PLAIN.search("".join(cells)):
        return None
    with_points = [cell for cell in cells if POINT in cell]
    if with_points and all(map(_THREE_DECIMALS.fullmatch, with_points)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells], float)
    except ValueError:
        return None


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """Returns each decimal mark that some cell can only be read with, and the first such cell."""
    shown: dict[str, str] = {}
    for cell in _with_marks(cells):
        for mark, other in ((POINT, COMMA), (COMMA, POINT)):
            if mark not in shown and read_with_mark(cell, other) is None and read_with_mark(cell, mark) is not None:
                shown[mark] = cell
    return shown


def decimal_mark(cells: Sequence[str], delimiter: str, shown_elsewhere: Callable[[], set[str]]) -> str:
    """Returns the decimal mark that a column shows, or else the one that the rest of its file shows."""
    shown = marks_shown(cells)
    if len(shown) > 1:
        (_, earlier), (_, later) = shown.items()
        raise CellError(later, f"has another decimal mark than `{earlier}`", "write all the numbers in one way")
    if shown:
        return next(iter(shown))
    ambiguous = list(filter(is_number, _with_marks(cells)))
    commas = [cell for cell in ambiguous if COMMA in cell]
    if not ambiguous or (delimiter == COMMA and not commas):
        return POINT
    if 0 < len(commas) < len(ambiguous):  # both marks are in use, so one of them is for thousands
        raise _ambiguity_error(commas[0])
    if len(elsewhere := shown_elsewhere()) == 1:
        return elsewhere.pop()
    # Counts that pass a thousand show as `980` beside `1,234`.
    passes_a_thousand = any(map(_THREE_DIGITS.fullmatch, cells))
    if commas and not (delimiter == COMMA and passes_a_thousand):
        raise _ambiguity_error(commas[0])
    if delimiter == ";":  # semicolons suggest a locale with a decimal comma
        raise _ambiguity_error(ambiguous[0])
    return POINT


def _with_marks(cells: Iterable[str]) -> Iterable[str]:
    return (cell for cell in cells if _MARK.search(cell) and not isinstance(cell, StoredNumber))


def _ambiguity_error(cell: str) -> CellError:
    small, large = sorted((read_with_mark(cell, mark) or 0.0 for mark in _NUMBER_PATTERNS), key=abs)
    name, other = ("comma", POINT) if COMMA in cell else ("point", COMMA)
    as_thousands, as_decimal = (re.sub(r"[.,]\d{3}", rf"\g<0>{tail}", cell) for tail in (f"{other}0", "0"))
    hint = (
        f"write this one cell as `{as_thousands}` if the {name} marks thousands, or as `{as_decimal}` if it marks "
        "decimals; the rest of the column follows"
    )
    return CellError(cell, f"could be {large:g} or {small:g}", hint)
