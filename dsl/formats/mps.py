"""This module reads linear and mixed-integer programs in MPS: fixed or free form, plain or gzipped.

Where programs disagree about the format, this follows CPLEX, and warns that it did.
"""

import gzip
import io
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from dsl.diagnostics import Code, ModelError, Source, Span, error, limits, listing, suggestion
from dsl.formats.text import decode

_INFINITE = 1e20  # writers use 1e20 or 1e30 for "no bound"
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*")
_CARD_WIDTH = 61
_SENSE_IN_COMMENT = "*SENSE:Maximize"  # PuLP says it only there

_MAXIMIZES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "UI", "LI")
_BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS", "'SOSORG'"), "special ordered sets"),
    **dict.fromkeys(("SC", "SI"), "semi-continuous columns"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}


@dataclass(frozen=True, eq=False)
class Mps:
    """An Mps is the program to optimise `cost·x + offset` subject to `row_lower <= matrix·x <= row_upper` and `lower <=
    x <= upper`.
    """

    column_names: list[str]
    row_names: list[str]
    cost: NDArray[np.float64]
    offset: float
    matrix: csr_array
    row_lower: NDArray[np.float64]
    row_upper: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    integer: NDArray[np.bool_]
    maximizes: bool
    warnings: list[str]


def read_mps(content: bytes, path: str) -> Mps:
    """Parses an MPS file in free form, or else in fixed form.

    Free form also covers fixed form unless a name has a space in it; only then are fields cut by position.
    """
    source = Source(path, decode(_unpacked(content, path)))
    failures = []
    for split in (str.split, _card_fields):
        reader = _Reader(source, split)
        try:
            return reader.read()
        except ModelError as failure:
            failures.append((reader.position, failure))
    # The form that got further is the one that was meant.
    raise max(failures, key=lambda failure: failure[0])[1]


def _unpacked(content: bytes, path: str) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.UNPACKED.maximum + 1)
    except (OSError, EOFError, zlib.error):
        raise error(Code.BAD_MPS, f"`{path}` is a damaged gzip file", hint="copy or compress it again") from None
    if len(unpacked) > limits.UNPACKED.maximum:
        raise limits.UNPACKED.exceeded(f"`{path}` unpacks to")
    return unpacked


def _card_fields(line: str) -> list[str]:
    card = _CARD.fullmatch(line.ljust(_CARD_WIDTH))
    return [field for field in map(str.strip, card.groups()) if field] if card and "'" not in line else line.split()


@dataclass
class _Column:
    """A _Column holds what the file has said so far about one unknown."""

    index: int
    is_integer: bool
    lower: float | None = None
    upper: float | None = None
    bounded_at: Span | None = None


class _Reader:
    """A _Reader parses an MPS file line by line, and cuts each line into fields with `split`."""

    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.position = 0
        self._source = source
        self._split = split
        self._line = ""
        self._maximizes: bool | None = None
        self._last_column = ""
        self._objective = ""
        self._row_kinds: dict[str, str] = {}
        self._columns: dict[str, _Column] = {}
        self._entries: dict[tuple[str, int], float] = {}
        self._right_sides: dict[str, float] = {}
        self._ranges: dict[str, float] = {}
        self._among_integers = False
        self._first_sets: dict[str, str] = {}
        self._warnings: dict[str, None] = {}
        self._sections: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._stray_line,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda fields: self._row_values("RHS", fields, self._right_sides),
            "RANGES": lambda fields: self._row_values("RANGES", fields, self._ranges),
            "BOUNDS": self._bound,
        }

    def read(self) -> Mps:
        """Returns the program that the lines up to `ENDATA` describe."""
        section, start = "NAME", 0
        for line in self._source.text.split("\n"):
            words = line.split()
            if words and not line.startswith("*"):
                self.position, self._line = start, line
                if not self._is_heading(words, section):
                    self._sections[section](self._without_comment(self._split(line)))
                elif (section := words[0].upper()) == "ENDATA":
                    self._refuse_sections_after(start)
                    return self._program()
                else:
                    self._open(section, words)
            start += len(line) + 1
        raise self._error("the file ends without `ENDATA`", "it may have been cut short; if not, add that line")

    def _is_heading(self, words: list[str], section: str) -> bool:
        """Returns whether a line opens a section. Headings start in the first column, but in free form so may data."""
        first = words[0].upper()
        if self._line[0].isspace() or (section == "OBJSENSE" and first in _MAXIMIZES):
            return False
        if len(words) == 1:
            return section != "OBJNAME" or first in self._sections
        if first in ("NAME", "OBJSENSE", "OBJNAME"):
            return not self._row_kinds or len(words) == 2
        return first in ("QSECTION", "QCMATRIX", "CSECTION")

    def _open(self, section: str, words: list[str]) -> None:
        self._refuse_unsupported(words[0])
        if section not in self._sections:
            hint = suggestion(section, [*self._sections, "ENDATA"]) or f"the sections are {listing(self._sections)}"
            raise self._error(f"`{words[0]}` is not a section of an MPS file", hint, words[0])
        if section != "NAME" and words[1:]:
            self._sections[section](words[1:])

    def _refuse_sections_after(self, end: int) -> None:
        """Refuses unsupported sections after `ENDATA`, where some writers put the quadratic part."""
        for heading in re.compile(r"^\w+", re.MULTILINE).finditer(self._source.text, end):
            self.position, self._line = heading.start(), heading[0]
            self._refuse_unsupported(heading[0])

    # One line of each section

    def _stray_line(self, fields: list[str]) -> None:
        raise self._error("this line is in no section", "an MPS file has `NAME`, `ROWS` and `COLUMNS`, not indented")

    def _sense(self, fields: list[str]) -> None:
        if (sense := " ".join(fields).upper()) not in _MAXIMIZES:
            raise self._error("this is not a direction for the objective", "write `MIN` or `MAX`")
        self._maximizes = _MAXIMIZES[sense]

    def _objective_name(self, fields: list[str]) -> None:
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise self._error("this is not a row", "write `N`, `L`, `G` or `E`, and then a name")
        kind, name = fields[0].upper(), fields[1]
        if name in self._row_kinds:
            raise self._error(f"the row `{name}` is declared twice", "rename one", name)
        self._row_kinds[name] = kind
        if kind == "N" and not self._objective:
            self._objective = name

    def _column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            self._marker(fields[-1])
            return
        if len(fields) in (2, 4) and self._last_column and self._line[:14].isspace() and fields[0] in self._row_kinds:
            fields = [self._last_column, *fields]  # in fixed form, a blank name repeats the one above
        name, pairs = fields[0], self._pairs(fields[1:], "a column")
        self._last_column = name
        column = self._columns.setdefault(name, _Column(len(self._columns), self._among_integers))
        column.is_integer |= self._among_integers
        for row, word in pairs:
            if (row, column.index) in self._entries:
                raise self._error(f"`{name}` has two entries in the row `{row}`", "remove one, or add them up", row)
            self._entries[row, column.index] = self._finite(word)

    def _marker(self, kind: str) -> None:
        self._refuse_unsupported(kind)
        if kind not in ("'INTORG'", "'INTEND'"):
            raise self._error(f"unknown marker {kind}", "integer columns lie between 'INTORG' and 'INTEND'", kind)
        self._among_integers = kind == "'INTORG'"

    def _row_values(self, section: str, fields: list[str], values: dict[str, float]) -> None:
        named = len(fields) % 2
        pairs = self._pairs(fields[named:], "the name of a set")
        if not self._is_first_set(section, fields[:named]):
            return
        for row, word in pairs:
            if row in values:
                raise self._error(f"the row `{row}` has two entries in `{section}`", "remove one", row)
            kind = self._row_kinds[row]
            value = values[row] = self._finite(word) if row == self._objective else self._limit(word)
            if section == "RHS" and kind != "N" and math.isinf(value) and kind != ("L" if value > 0 else "G"):
                raise self._error(f"the row `{row}` can never reach {word}", "that counts as infinite; rescale", word)

    def _bound(self, fields: list[str]) -> None:
        kind, names = fields[0].upper(), fields[1:]
        self._refuse_unsupported(fields[0])
        if kind not in (kinds := _BOUNDS_WITH_VALUE + _BOUNDS_WITHOUT_VALUE):
            raise self._error(f"`{fields[0]}` is not a kind of bound", f"write {listing(kinds, 'or')}", fields[0])
        # Some writers give a value to the kinds that need none.
        has_spare = len(names) == 3 or (len(names) == 2 and names[0] in self._columns and names[1] not in self._columns)
        value = self._limit(names.pop()) if names and (kind in _BOUNDS_WITH_VALUE or has_spare) else math.nan
        if len(names) not in (1, 2):
            raise self._error("this is not a bound", "write its kind, the name of a set, a column and a value")
        if (column := self._columns.get(names[-1])) is None:
            hint = suggestion(names[-1], self._columns) or "give it an entry in `COLUMNS`"
            raise self._error(f"there is no column `{names[-1]}`", hint, names[-1])
        if not self._is_first_set("BOUNDS", names[:-1]):
            return
        lowers = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        uppers = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
        column.lower, column.upper = lowers.get(kind, column.lower), uppers.get(kind, column.upper)
        column.is_integer |= kind in ("LI", "UI", "BV")
        column.bounded_at = self._span()

    # Fields

    def _without_comment(self, fields: list[str]) -> list[str]:
        """Drops a comment, which starts at a `$` from the third field on, unless that field is a name."""
        for place, field in enumerate(fields[2:] if "$" in self._line else (), 2):
            if field.startswith("$") and field not in self._row_kinds and field not in self._columns:
                return fields[:place]
        return fields

    def _pairs(self, fields: list[str], leader: str) -> list[tuple[str, str]]:
        if len(fields) not in (2, 4):
            raise self._error("this line has the wrong number of fields", f"write {leader}, then a row and a value")
        for row in fields[::2]:
            if row not in self._row_kinds:
                hint = suggestion(row, self._row_kinds) or "declare it in `ROWS`"
                raise self._error(f"there is no row `{row}`", hint, row)
        return list(zip(fields[::2], fields[1::2], strict=True))

    def _is_first_set(self, section: str, name: list[str]) -> bool:
        """Returns whether a line belongs to the first variant of its section, as a line without a name does."""
        if not name or self._first_sets.setdefault(section, name[0]) == name[0]:
            return True
        self._warn(f"`{section}` has several sets; `{self._first_sets[section]}` is used, and `{name[0]}` is not")
        return False

    def _number(self, word: str) -> float:
        if not _NUMBER.fullmatch(word):
            raise self._error(f"`{word}` is not a number", "write one such as `-1.5` or `2e3`", word)
        return float(word.lower().replace("d", "e"))

    def _finite(self, word: str) -> float:
        if math.isinf(value := self._number(word)):
            raise self._error("a coefficient cannot be infinite", "only a bound can", word)
        return value

    def _limit(self, word: str) -> float:
        value = self._number(word)
        return value if abs(value) < _INFINITE else math.copysign(math.inf, value)

    # The result

    def _program(self) -> Mps:
        if not self._columns:
            raise self._error("the file has no columns", "list the unknowns and their entries under `COLUMNS`")
        if self._objective and self._row_kinds.get(self._objective) != "N":
            raise self._error(f"there is no `N` row `{self._objective}`", "`OBJNAME` must name one")
        if unused := [name for name, kind in self._row_kinds.items() if kind == "N" and name != self._objective]:
            self._warn(f"the objective is `{self._objective}`; other `N` rows are left out: {listing(unused)}")
        names = [name for name, kind in self._row_kinds.items() if kind != "N"]
        places = {name: place for place, name in enumerate([*names, self._objective])}
        entries = [(places[row], j, value) for (row, j), value in self._entries.items() if value and row in places]
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        table = csr_array((values, (rows.astype(int), columns.astype(int))), (len(places), len(self._columns)))
        row_lower, row_upper = np.array([self._row_bounds(name) for name in names]).reshape(-1, 2).T.copy()
        lower, upper = np.array([_column_bounds(*named) for named in self._columns.items()]).T.copy()
        maximizes = self._is_maximized()
        self._warn_of_implied_bounds()
        return Mps(
            column_names=list(self._columns),
            row_names=names,
            cost=table[-1:].toarray().ravel(),
            offset=0.0 - self._right_sides.get(self._objective, 0.0),
            matrix=table[:-1],
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=np.array([column.is_integer for column in self._columns.values()]),
            maximizes=maximizes,
            warnings=list(self._warnings),
        )

    def _is_maximized(self) -> bool:
        if self._maximizes is None and self._source.text.startswith(_SENSE_IN_COMMENT):
            self._warn(
                f"the objective is maximised, as the comment `{_SENSE_IN_COMMENT}` says; `OBJSENSE` overrules it"
            )
            return True
        return bool(self._maximizes)

    def _row_bounds(self, name: str) -> tuple[float, float]:
        kind, side = self._row_kinds[name], self._right_sides.get(name, 0.0)
        if math.isinf(side):
            return -math.inf, math.inf
        width = self._ranges.get(name, 0.0 if kind == "E" else math.inf)
        return (side - abs(width), side) if kind == "L" or (kind == "E" and width < 0) else (side, side + abs(width))

    def _warn_of_implied_bounds(self) -> None:
        columns = self._columns.items()
        if names := [name for name, column in columns if column.is_integer and not column.bounded_at]:
            self._warn(f"integer columns without a bound are taken as binary: {listing(names)}; `PL` lifts the limit")
        if names := [name for name, column in columns if column.lower is None and (column.upper or 0) < 0]:
            self._warn(f"columns whose only bound is a negative upper one have no lower bound: {listing(names)}")

    # Diagnostics

    def _warn(self, message: str) -> None:
        self._warnings[message] = None

    def _refuse_unsupported(self, word: str) -> None:
        if feature := _UNSUPPORTED.get(word.upper()):
            message = f"dslc does not read {feature} (`{word}`) from MPS"
            raise self._error(message, "write the problem as a model instead", word)

    def _error(self, message: str, hint: str, word: str = "") -> ModelError:
        return error(Code.BAD_MPS, message, self._span(word), hint)

    def _span(self, word: str = "") -> Span:
        """Returns the span of a word in the current line, or else of the whole line."""
        word = word or self._line.strip()
        start = self.position + max(self._line.rfind(word), 0)
        return Span(self._source, start, start + len(word))


def _column_bounds(name: str, column: _Column) -> tuple[float, float]:
    if column.is_integer and not column.bounded_at:
        return 0.0, 1.0
    upper = math.inf if column.upper is None else column.upper
    lower = (0.0 if upper >= 0 else -math.inf) if column.lower is None else column.lower
    if lower > upper or lower == math.inf or upper == -math.inf:
        message = f"no value of `{name}` lies between its bounds, {lower:g} and {upper:g}"
        raise error(Code.BAD_MPS, message, column.bounded_at, "correct one of them")
    return lower, upper
