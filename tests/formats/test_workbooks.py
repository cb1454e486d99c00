import io
import subprocess
import sys
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import dsl
from dsl.formats.tables import read_matrix, read_table
from tests.support import PROJECT, mistakes, value_of

ORIGIN = datetime(2020, 3, 1)
CASES = [["day", "cases"], [date(2020, 3, 2), 3], [datetime(2020, 3, 3, 12), 1.234]]
NOTES = [["About these data"], ["Collected on the north ward"], ["Version", 2], ["Status", "draft"]]


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return made


def saved(made, old=b"", new=b""):
    """With a replacement in its XML, for what only other programs write."""
    written, edited = io.BytesIO(), io.BytesIO()
    made.save(written)
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(edited, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return edited.getvalue()


def numbers(raw, name="cases"):
    return read_table(raw, "b.xlsx").numbers(name, ORIGIN).tolist()


def refusal(raw):
    with pytest.raises(dsl.ModelError) as raised:
        numbers(raw)
    return raised.value.diagnostics[0].summary


def test_dates_in_both_systems():
    made = book(Data=CASES)
    assert numbers(saved(made), "day") == [1, 2.5]
    made.epoch = CALENDAR_MAC_1904
    assert numbers(saved(made), "day") == [1, 2.5]


def test_a_report_with_a_merged_title_a_remark_and_a_footer():
    rows = [["North ward"], [], *CASES[:2], [*CASES[2], None, "checked"], ["Total", "=SUM(C5:C6)"], [], ["Source: us"]]
    made = book(Report=[[], *([None, *row] for row in rows)])
    made.active.merge_cells("B2:C3")
    assert numbers(saved(made)) == [3, 1.234]


def test_a_label_merged_down_holds_for_each_row():
    made = book(Data=[["ward", "cases"], ["north", 1], [None, 2], ["south", 3]])
    made.active.merge_cells("A2:A3")
    assert read_table(saved(made), "b.xlsx").cells("ward") == ["north", "north", "south"]


def test_a_stored_number_is_not_read_like_the_text_beside_it():
    assert numbers(saved(book(Data=[["cases"], [1.234], ["2,5"], ["1.000,5"]]))) == [1.234, 2.5, 1000.5]
    assert "could be" in refusal(saved(book(Data=[["cases"], [0.5], ["1,234"]])))


def test_a_wrong_declared_size_is_ignored():
    assert numbers(saved(book(Data=CASES), b'ref="A1:B3"', b'ref="A1"')) == [3, 1.234]


def test_notes_and_empty_and_hidden_sheets_are_passed_over():
    made = book(Notes=NOTES, Empty=[], Old=[["cases"], [9], [9]], Data=CASES)
    made["Old"].sheet_state = "hidden"
    assert numbers(saved(made)) == [3, 1.234]


def test_choosing_among_sheets(folder):
    book(North=CASES, South=[["day", "cases"], [1, 8]]).save("b.xlsx")
    assert value_of("d.cases[1]", 'data d = "b.xlsx#south"') == 8
    assert value_of("north.cases[1]", 'data north = "b.xlsx"') == 3
    assert '"b.xlsx#North"' in mistakes('data d = "b.xlsx"')[0].hint
    assert "did you mean `South`" in mistakes('data d = "b.xlsx#Suoth"')[0].hint


def test_formulas():
    made = book(Data=[["day", "cases"], [1, 3], [2, "=B2*2"]])
    assert numbers(saved(made), "day") == [1, 2]
    assert numbers(saved(made, b"</f><v />", b"</f><v>6</v>")) == [3, 6]
    assert read_table(saved(made, b'"B3">', b'"B3" t="str">'), "b.xlsx").cells("cases") == ["3", ""]
    for raw in (saved(made), saved(made, b"</f><v />", b"</f><v>0</v>")):
        assert "row 3 of sheet `Data` of `b.xlsx`, is a formula that was saved without its result" in refusal(raw)


def test_a_matrix():
    rows = [["Contacts"], [], [None, None, "a", "b"], [None, "a", 1, 2.125], [None, "b", 3, 4]]
    matrix = read_matrix(saved(book(Data=rows)), "b.xlsx")
    assert (matrix.values.tolist(), matrix.row_labels) == ([[1, 2.125], [3, 4]], ("a", "b"))


def test_files_that_cannot_be_read():
    made = book(Data=CASES)
    assert "save it as .xlsx" in refusal(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    assert "damaged" in refusal(saved(made)[:-100])
    assert "damaged" in refusal(saved(made, b"</sheetData>", b""))
    assert "not xlsx" in refusal(saved(made).replace(b"xl/workbook.xml", b"xl/workbook.bin"))
    assert "is empty" in refusal(saved(book(Data=[])))


def test_a_cached_model_needs_no_openpyxl(tmp_path):
    book(Data=CASES).save(tmp_path / "b.xlsx")
    (path := tmp_path / "m.mdl").write_text('data d = "b.xlsx"\nvar m\nobserve d.cases ~ normal(m)')
    script = f"import sys, dsl; dsl.compile({str(path)!r}).fit(); print('openpyxl' in sys.modules)"
    runs = [subprocess.check_output([sys.executable, "-c", script], cwd=PROJECT, text=True) for _ in range(2)]
    assert runs == ["True\n", "False\n"]


@pytest.mark.parametrize("shown", ["yyyy-mm", "mmm-yy", "[$-de-DE]yyyy\\-mm"])
def test_a_week_that_the_spreadsheet_took_for_a_month(shown):
    made = book(s=[["week", "month"], [date(2020, 12, 1)] * 2, ["2020-13", date(2021, 1, 1)]])
    for cell in made["s"][2]:
        cell.number_format = shown
    assert (numbers(saved(made), "week"), numbers(saved(made), "month")) == ([15, 22], [275, 306])


def test_a_date_in_a_column_of_weeks_stays_a_date():
    assert numbers(saved(book(s=[["week"], [date(2020, 6, 1)], [date(2020, 6, 8)]])), "week") == [92, 99]


def test_an_empty_row_shifts_the_later_ones():
    read = read_table(saved(book(s=[["Title"], [], ["y", "z"], [1, 1], [], [2, 2]])), "b.xlsx")
    assert (read.first_shifted_row, read.place_of_line(read.first_empty_line)) == (1, "row 5 of sheet `s` of `b.xlsx`")
