"""This module lists the codes of errors and warnings. `codes.md` explains each, for the manual and `dslc explain`."""

import re
from enum import StrEnum
from pathlib import Path


class Code(StrEnum):
    """A Code identifies a kind of error (E001, ...) or warning (W001, ...)."""

    SYNTAX = "E001"
    UNCLOSED = "E002"
    MISSING_OPERATOR = "E003"
    UNREADABLE_FILE = "E004"
    NOT_AVAILABLE = "E005"
    TOO_LARGE = "E006"

    DECLARED_TWICE = "E010"
    CYCLE = "E011"
    UNKNOWN_NAME = "E012"
    WRONG_KIND = "E013"
    WRONG_ARGUMENTS = "E014"
    NOT_A_NUMBER = "E015"

    BAD_SET = "E020"
    INDEX_COUNT = "E021"
    INDEX_OUTSIDE_SET = "E022"
    WRONG_SHAPE = "E023"
    NOT_KNOWN_IN_ADVANCE = "E024"

    NO_TIME = "E030"
    BAD_TIME = "E031"
    DEPENDS_ON_TIME = "E032"
    RATE_CONFLICT = "E033"
    BAD_FLOW = "E034"
    BAD_METHOD = "E035"
    BAD_EVENT = "E036"
    BAD_DELAY = "E037"
    BAD_COMPOSITION = "E038"

    BAD_BOUNDS = "E040"
    BAD_CONSTRAINT = "E041"
    TWO_PROBLEMS = "E042"
    BAD_OBSERVATION = "E043"

    UNKNOWN_COLUMN = "E050"
    BAD_TABLE = "E051"
    ROW_OUTSIDE_SPAN = "E052"
    BAD_MPS = "E053"
    CANNOT_IMPORT = "E054"
    BAD_TABLE_CLAUSE = "E055"

    BAD_SETTING = "E060"
    WRONG_TASK = "E061"
    BAD_COMPILED_FILE = "E062"
    UNWRITABLE_FILE = "E063"

    BAD_GRID = "E080"
    BAD_BOUNDARY = "E081"
    FIELD_AS_NUMBER = "E082"

    START_MOVED = "W001"
    BOUNDARY_IGNORED = "W002"
    UNUSED = "W003"
    EVENT_OUTSIDE_SPAN = "W004"
    DISTINCT_COUNTED = "W005"
    SHARED_INTERVALS = "W006"
    UNEVEN_INTERVALS = "W007"
    READ_AFTER_EVENT = "W008"
    OBSERVED_TWICE = "W009"
    ROWS_SHIFTED = "W010"
    NOT_STACKED = "W011"
    FLAGS_DROPPED = "W012"
    PAST_MIDNIGHT = "W013"
    LABELS_OUT_OF_ORDER = "W014"
    DOUBTFUL_FLOW = "W015"
    UNQUOTED_DATE = "W016"
    NOT_ISO_WEEKS = "W017"

    @property
    def is_warning(self) -> bool:
        """Returns whether the code is that of a warning, and not of an error."""
        return self.startswith("W")

    @property
    def explanation(self) -> str:
        """Returns the section of the manual that explains this code, in Markdown."""
        manual = Path(__file__).with_name("codes.md").read_text(encoding="utf-8")
        sections = re.split(r"^## ", manual, flags=re.MULTILINE)
        return next(section for section in sections if section.startswith(self)).strip()
