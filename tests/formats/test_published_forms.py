"""Elapsed times, flags after numbers and cells divided by spaces, as instruments and offices publish them."""

from datetime import time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsl
from dsl.formats.tables import read_table
from tests.support import mistakes, model, value_of

pytestmark = pytest.mark.usefixtures("folder")

NAN = np.nan


def column(cells, heading="y"):
    text = "\n".join([f"id\t{heading}", *(f"{row}\t{cell}" for row, cell in enumerate(cells))])
    return read_table(text.encode(), "d.tsv").numbers(heading)


def warnings_of(text, lines):
    Path("d.csv").write_text(text)
    return [warning.code for warning in model(f'data d = "d.csv"\n{lines}').warnings]


@pytest.mark.parametrize(
    ("cells", "heading", "hours"),
    [
        (["0:09:00", "36:30:00", "NA", "-0:30:00", "0", "100:00:01.8"], "Time", [0.15, 36.5, NAN, -0.5, 0, 100.0005]),
        (["0:30", "36:15"], "Time (hh:mm)", [0.5, 36.25]),
        (["0:30", "36:15"], "time_h_mm", [0.5, 36.25]),
        (["30:00", "59:24", "1:30:00"], "Lap [mm:ss]", [0.5, 0.99, 1.5]),
        (["0 days 00:09:00", "1 day, 12:30:00"], "t", [0.15, 36.5]),
    ],
)
def test_an_elapsed_time_is_its_hours(cells, heading, hours):
    assert_allclose(column(cells, heading), hours)


def test_durations_in_a_workbook_and_a_frame():
    book = openpyxl.Workbook()
    for row in [("Time", "y"), (time(0, 9), 1), (timedelta(hours=36.5), 2), (1.25, 3)]:
        book.active.append(row)
    book.active["A4"].number_format = "h:mm:ss"
    book.save("d.xlsx")
    assert_allclose(read_table(Path("d.xlsx").read_bytes(), "d.xlsx").numbers("Time"), [0.15, 36.5, 30])
    pd.DataFrame({"Time": pd.to_timedelta([9, 2190], "min"), "y": [1, 2]}).to_csv("d.csv")
    assert value_of("d.Time[2]", 'data d = "d.csv"') == 36.5


@pytest.mark.parametrize(
    ("cells", "heading", "words"),
    [
        (["59:30", "1:00:30"], "Time", "`59:30` in column `Time`, line 2 of `d.tsv`, could be hours and minutes"),
        (["59:30", "1:00:30"], "Time (h:mm:ss)", "could be hours and minutes"),
        (["0:30:00", "45"], "Time", "`45` in column `Time`, line 3 of `d.tsv`, stands beside"),
        (["1:00:00", "2:30:00 PM"], "Time", "`2:30:00 PM`"),
        (["1", "5 k"], "y", "`5 k`"),
        (["1", "3 m"], "y", "`3 m`"),
        (["1 p", "12 mg"], "y", "`12 mg`"),
        (["1", "2 bn"], "y", "`2 bn`"),
        (["1", "200 cfu"], "y", "`200 cfu`"),
        (["30 s", "45 s"], "y", "could end in a unit or in a flag"),
        (["3 d", ":", "7 d"], "y", "could end in a unit or in a flag"),
        (["1,234 p", "2,500"], "y", "`1,234 p` in column `y`, line 2 of `d.tsv`, could be 1234 or 1.234"),
    ],
)
def test_an_open_reading_names_its_cell(cells, heading, words):
    with pytest.raises(dsl.ModelError, match=words):
        column(cells, heading)


def test_hours_are_not_taken_for_days_or_past_midnight():
    assert warnings_of("t,y\n22:00:00,1\n23:30:00,2\n01:00:00,3\n", "let a = d.t[3]") == ["W013"]
    for line in ("var m\nobserve d.y ~ normal(m) at d.t", "state x = 0\nat d.t: x += d.y"):
        assert "d.t / 24" in str(mistakes(f'data d = "d.csv"\ntime 0..30 from "2020-03-01"\n{line}')[0])
    assert not warnings_of("t,y\n0:05:00,1\n23:30:00,2\n0:02:00,3\n", "let a = d.t[3]")
    Path("d.csv").write_text("t,y\n0:30,1\n1:00,2\n")
    assert "`(h:mm)` or `(mm:ss)`" in str(mistakes('data d = "d.csv"\nlet a = d.t[1]')[0])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5 p", "2 bep", ":", ": c", "4 s", "5"], [1.5, 2, NAN, NAN, 4, 5]),
        (["1 234,5 e", "7,25 (p)", "3 [r]", "[x]", "9*"], [1234.5, 7.25, 3, NAN, 9]),
        (["1 p", "2 p"], [1, 2]),
        (["1 [d]", "2 d"], [1, 2]),
    ],
)
def test_flags_are_dropped(cells, values):
    assert_allclose(column(cells), values)


def test_a_file_has_one_warning_of_flags_and_only_if_they_are_read():
    text = "geo,a,b,c\nAT,1 p,2 e,3\nBE,4,5 b,6\n"
    assert warnings_of(text, "let x = d.a[1] + d.b[2]\ndata e = d where d.b > 0\nlet z = e.a[1]") == ["W012"]
    assert not warnings_of(text, "let x = d.c[1]")


@pytest.mark.parametrize(
    "text",
    [
        "ID TIME DV\n1 0 .\n1 2.5 7\n",
        "  ID   TIME\t DV\r\n   1    0\t  .\r\n\r\n   1  2.5\t  7\r\n",
        "#ID TIME DV\n1 0 .\n1 2.5 7\n",
        "# made by hand today\n# ID TIME DV\n1 0 .\n# a remark, in between\n1 2.5 7\n",
        "TABLE NO.  1\n ID TIME DV\n 1.0E+00 0.0E+00 0.0E+00\n 1.0E+00 2.5E+00 7.0E+00\n",
        "Study 12\nID TIME DV\n1 0 0\n1 2.5 7\n",
        '"ID" "TIME" "DV" "site"\n"1" 1 0 NA "New York"\n"2" 1 2.5 7 "Oslo"\n',
        "ID TIME DV\n1 0,5 1\n1 2,5 7\n",
        "#ID,TIME,DV\n1,0,.\n1,2.5,7\n",
        "# ID,TIME,DV\n1,0,.\n1,2.5,7\n",
    ],
)
def test_spaces_divide_cells_and_a_hash_may_open_the_header(text):
    Path("d.txt").write_bytes(text.encode())
    assert value_of("e.ID[2] * e.TIME[2] * e.DV[2] + size(d)", 'data d = "d.txt"\ndata e = d') == 19.5


def test_spaces_divide_nothing_if_the_column_is_found_otherwise():
    Path("d.txt").write_text("new cases\n1 200\n3 400\n")
    assert value_of("d.new_cases[2]", 'data d = "d.txt"') == 3400
    assert value_of("d.cases[2]", 'data d = "d.txt"') == 400


def test_a_short_row_among_spaces_is_refused():
    Path("d.txt").write_text("ID AMT DV\n1 5 2\n1   7\n2 5 3\n")
    assert "line 3 of `d.txt` has 2 cells" in str(mistakes('data d = "d.txt"\nlet a = d.AMT[1]')[0])


def test_names_that_look_like_flagged_numbers_head_a_table_below_a_title():
    assert read_table(b"Title\n30 s,60 s\n3,4\n5,6\n", "t.csv").numbers("30 s").tolist() == [3, 5]


def test_a_time_stamp_below_a_table_is_no_row():
    assert read_table(b"t,v\n1,1\n2,2\n3,4\n\n12:30:00\n", "t.csv").numbers("t").tolist() == [1, 2, 3]
