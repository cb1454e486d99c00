"""C programs that were written against a released header must still compile, and mean the same."""

import re

import dsl

STATUSES = {
    "OK": 0,
    "NOT_FINITE": 2,
    "STEP_TOO_SMALL": 3,
    "TOO_MANY_STEPS": 4,
    "UNSOLVED": 5,
    "PILED_UP": 6,
    "LOOKS_AHEAD": 7,
    "PAST_LOST": 8,
    "UNDERFLOW": 10,
    "BAD_TIMES": 100,
    "BAD_OPTIONS": 101,
    "OUT_OF_MEMORY": 102,
}


def test_each_status_keeps_its_name_and_its_number():
    declared = re.findall(r"\bSIR_(\w+) = (\d+)", dsl.compile("sir").emit("header"))
    assert STATUSES.items() <= {(name, int(number)) for name, number in declared}
