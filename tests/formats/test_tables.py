"""Delimited text as people save it."""

from datetime import datetime
from math import nan

import pytest
from numpy.testing import assert_array_equal

import dsl
from dsl.formats.tables import read_matrix, read_table
from dsl.formats.text import decode
from tests.support import mistakes, model, value_of

ORIGIN = datetime(2020, 3, 1)
HEAD, BODY = "day,new_cases,rate\n", "2020-03-02,3,0.5\n2020-03-03,1200,1.25\n2020-03-14,7,2\n"


def table(text):
    return read_table(text.encode(), "t.csv")


def column(cells, heading="x", delimiter="\t"):
    rows = "".join(f'{number}{delimiter}"{cell}"\n' for number, cell in enumerate(cells))
    return table(f"n{delimiter}{heading}\n{rows}").numbers(heading, ORIGIN)


def refusal(read, *arguments, **options):
    with pytest.raises(dsl.ModelError) as raised:
        read(*arguments, **options)
    return raised.value.diagnostics[0].summary


@pytest.fixture
def file(tmp_path):
    def write(text, name="file"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY,
        "Outbreak report\n" + HEAD + BODY,
        "Outbreak report,,\n,,\n" + HEAD + BODY,
        "2020\n" + HEAD + BODY,
        "Measles, north ward, spring\n\n" + HEAD + BODY,
        "Measles, north ward, 2020, draft\n\n" + HEAD + BODY,
        "Measles, 2020\n" + HEAD + BODY,
        "Ward,north\nExported,2020-04-01\nVersion,2\n\n" + HEAD + BODY,
        "# Exported: 2020-04-01\n# by ward, day, and bed\n" + HEAD + BODY,
        "# " + HEAD + BODY,
        "sep=,\n" + HEAD + BODY,
        "```csv\n" + HEAD + BODY + "```\n",
        "When,Counts,\n" + HEAD + BODY,
        HEAD + ",people,1/day\n" + BODY,
        HEAD + "(date),(n),[1/d]\n" + BODY,
        HEAD + ",-,-\n" + BODY,
        HEAD + BODY + "Total,1210,3.75\nMean,403,1.25\n",
        HEAD + BODY + "\nSource: the ward's book, 2020\n* provisional\nChecked twice,,\n",
        (HEAD + BODY).replace("\n", "\r\r\n"),
        (HEAD + BODY).replace("\n", ",,\n") + ",,,,\n",
        "".join(f",{line}\n" for line in (HEAD + BODY).splitlines()),
        " DAY , New Cases ,Rate (1/d)\n" + BODY,
        "Day\u200b,NewCases,rate*\n" + BODY,
        "day;new.cases;rate\n02.03.2020;3;0,5\n03.03.2020;1.200;1,25\n14.03.2020;7;2\n",
        "Measles, north, 2020\nDay;New cases;Rate\n2/3/20;3;0,5\n3/3/20;1 200;1,25\n14/3/20;7;2",
        'day,new_cases,rate\n"March 2, 2020",3,0.5\n"March 3, 2020","1,200",1.25\n"March 14, 2020",7,2\n',
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(text):
    read = [table(text).numbers(name, ORIGIN).tolist() for name in ("day", "new_cases", "rate")]
    assert read == [[1, 2, 13], [3, 1200, 7], [0.5, 1.25, 2]]


@pytest.mark.parametrize(
    ("text", "name", "cells"),
    [
        ("name,y\nrye,about 3\noat,1\nrice,2\n", "y", ["about 3", "1", "2"]),
        ("name,y,z\nrye,ND,ND\noat,1,2\nrice,2,3\n", "name", ["rye", "oat", "rice"]),
        ("name,y,z\nrye,-,-\noat,1,2\nrice,2,3\n", "y", ["", "1", "2"]),
        ("dose,y\n1,1\n2,2\n3,2\nmax,3\n", "y", ["1", "2", "2", "3"]),
        ("day,y\n1,1\n2,2\n*3,3\n", "y", ["1", "2", "3"]),
        ("y,z\nNA,NA\n1,2\n", "y", ["", "1"]),
        ("y\nND\n1\n2\n", "y", ["ND", "1", "2"]),
        ("name,y\nrye,1\nwild rice,\n", "name", ["rye", "wild rice"]),
        ("name,y\nrye,1\nSource A,2\n", "name", ["rye", "Source A"]),
        ("name,y\nSource A,1\nSource B,2\n", "name", ["Source A", "Source B"]),
        ("name,y\na,1\nb,2\ntotal,9\n", "name", ["a", "b", "total"]),
        ("source,target\na,b\nc,d\n", "source", ["a", "c"]),
        ("source,2019,2020\na,1,2\nb,3,4\n", "2020", ["2", "4"]),
        ("Title\nregion,2019,2020\na,1,2\n", "2020", ["2"]),
        (",y\na,1\nb,2\n", "y", ["1", "2"]),
        ("y,\n1,a\n2,b\n", "y", ["1", "2"]),
        ("#,y\n1,5\n2,6\n", "y", ["5", "6"]),
        ("id,tags\na,1;2;3\nb,4;5;6\n", "tags", ["1;2;3", "4;5;6"]),
        ("name;y\nrye, dark;1\noat, rolled;2\n", "y", ["1", "2"]),
        ("y\n1,5\n2\n", "y", ["1,5", "2"]),
        ("s,S\n1,2\n", "S", ["2"]),
    ],
)
def test_what_may_be_data_is_kept(text, name, cells):
    assert table(text).cells(name) == cells


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1,234", "1.234,5"], [1.5, 1.234, 1234.5]),
        (["1,234", "1,234.5", "12,34,567"], [1234, 1234.5, 1234567]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "2"], [1.234, 2]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1\u202f234,5", "−2,5e-1", ",5"], [1234.5, -0.25, 0.5]),
        (["1’234.5", "１２"], [1234.5, 12]),
        (["7%", "12.5 %", "-$1,200.50", "3 €"], [0.07, 0.125, -1200.5, 3]),
        (["1", "NA", "n/a", "#N/A", "-", "n.a.", "..", "", "NULL"], [1, *[nan] * 8]),
        (["2020-03-02T12:00Z", "2020/3/2 6:00", "2020.03.02"], [1.5, 1.25, 1]),
        (["2 Mar 2020", "2-Mar-20", "02MAR2020", "Monday, March 2nd, 2020", "2020-Mar-02"], [1] * 5),
        (["2. März 2020", "2 de marzo de 2020", "2 mars 2020", "2020年3月2日"], [1] * 4),
        (["April 2020", "2020-04", "04/2020"], [31] * 3),
        (["3/2/2020 12:00 AM", "3/2/2020 12:00:00 PM", "3/13/2020 6 pm"], [1, 1.5, 12.75]),
        (["03/04/2020", "13/04/2020"], [33, 43]),
        (["03.04.2020"], [33]),
        (["03/03/2020", "04/04/2020"], [2, 34]),
    ],
)
def test_numbers_and_dates(cells, values):
    assert_array_equal(column(cells), values)


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (["2", "1,234"], "`1,234` in column `x`, line 3 of `t.csv`, could be 1234 or 1.234"),
        (["1.234", "1,234"], "could be"),
        (["1.5", "2,5"], "another decimal mark than `1.5`"),
        (["1", "1,23,4"], "is not a number"),
        (["1", "10²"], "is not a number"),
        (["1", "#DIV/0!"], "spreadsheet's error"),
        (["2:30 PM"], "a time without a date"),
        (["03/03/2020", "03/04/2020"], "line 3 of `t.csv`, could be 3 April 2020 or 4 March 2020"),
        (["13/03/2020", "03/14/2020"], "the other way round"),
        (["20/03/05", "20/03/15"], "could be 20 March 2005 or 5 March 2020"),
        (["2020-12-03", "13/03/2020"], "may be swapped"),
        (["31/02/2020"], "is not a number"),
        (["13/03/2020 25:00"], "is not a number"),
    ],
)
def test_a_doubtful_cell_is_named(cells, says):
    assert says in refusal(column, cells)


def test_the_ways_out_of_a_doubt_work():
    assert "`1,234.0`" in (said := refusal(column, ["1,234", "2,345"])) and "`1,2340`" in said
    assert column(["1,234.0", "2,345"]).tolist() == [1234, 2345]
    assert column(["1,2340", "2,345"]).tolist() == [1.234, 2.345]
    assert table("Date (dd/mm/yyyy)\n03/04/2020\n").numbers("date", ORIGIN) == [33]
    assert table("Date (mm/dd/yyyy)\n03/04/2020\n").numbers("date", ORIGIN) == [3]
    assert table("Date (yy/mm/dd)\n20/03/15\n").numbers("date", ORIGIN) == [14]


def test_other_columns_settle_a_doubt():
    assert table("a;b\n1,234;0,5\n").numbers("a") == [1.234]
    assert table('a,b\n"1,234",0.5\n').numbers("a") == [1234]
    assert table('a,b\n1.234,"1,5"\n').numbers("a") == [1.234]
    assert table("a,b\n03/04/2020,03/14/2020\n").numbers("a", ORIGIN) == [3]


def test_counts_that_pass_a_thousand():
    assert column(["980", "1,234"], delimiter=",").tolist() == [980, 1234]
    assert column(["980", "1.234"], delimiter=",").tolist() == [980, 1.234]
    assert "could be 1234 or 1.234" in refusal(column, ["980", "1.234"], delimiter=";")


def test_semicolons_leave_a_point_before_three_digits_in_doubt():
    assert "could be 1234 or 1.234" in refusal(column, ["1.234", "12.500"], delimiter=";")
    assert table("a;b\n1.234;0.5\n").numbers("a") == [1.234]
    assert table("a;b\n1.234;0,5\n").numbers("a") == [1234]
    assert column(["1.234", "0.500"], delimiter=";").tolist() == [1.234, 0.5]


def test_only_a_column_called_a_date_holds_coded_dates():
    assert_array_equal(column(["43892", "", "43893.5"], "Date"), [1, nan, 2.5])
    assert column(["20200302"], "onset_date") == [1]
    assert column(["43892"], "cases") == [43892]
    assert column(["3"], "date") == [3]


def test_names_that_differ_only_in_spelling_are_not_guessed():
    assert "any of the columns" in refusal(table("dose (mg),dose (ml)\n1,2\n").cells, "dose")
    assert "no column" in refusal(table("CD4-,CD4+\n1,2\n").cells, "CD4")


@pytest.mark.parametrize(
    ("text", "declarations", "size"),
    [
        ("id,y\nZA,1\nNA,2\nBW,NA\n", "", 3),
        ("y,country\n1,ZA\n2,NA\n3,ZA\n", "", 2),
        ("y,id\n1,IV\n2,NA\n3,PO\n", "", 2),
        ("id,y\nrye,1\nNA,2\n", "", 1),
        ("y,id\n1,Europe\n2,NA\n", "set Listed = {Europe, NA}", 2),
        ("id,y\n-,1\n10,2\n", "", 2),
    ],
)
def test_na_is_a_label_where_that_is_clear(file, text, declarations, size):
    name = "country" if "country" in text else "id"
    assert value_of("size(S)", f'data d = "d"\nset S = d.{name}\n{declarations}', data={"d": file(text)}) == size


def test_a_row_labelled_na_is_observed(file):
    text = 'data d = "d"\nset R = d.region\nvar m[R]\nobserve d.y ~ normal(m[d.region])'
    fitted = model(text, data={"d": file("region,y\nEU,1\nNA,2\nEU,3\nNA,6\nEU,-\n")}).fit()
    assert fitted.rows == 4 and fitted["m"].tolist() == pytest.approx([2, 4])


def test_a_total_is_no_row_but_can_be_asked_for(file):
    data, head = {"d": file("name,y\nrye,1\noat,2\nTotal,3\n")}, 'data d = "d"\nset S = d.name'
    assert value_of("10 * size(S) + d.y[Total]", head, data=data) == 23


def test_tables_are_joined_by_dates_as_labels(file):
    data = {"d": file("day\n14/03/2020\n", "d"), "s": file("day,y\n13/03/2020,5\n14/03/2020,7\n", "s")}
    assert value_of("s.y[d.day[1]]", 'data d = "d"\ndata s = "s"', data=data) == 7


def test_a_word_among_numbers_is_reported_with_its_line(file):
    [found] = mistakes('data d = "d"\nlet v = 2 * d.y[1]', data={"d": file("x;y\n1;1,5\n2;2,5\n3;lost\n")})
    assert "`lost` in column `y`, line 4" in found.message


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1,5;2\n3;4\n", None),
        ("Contacts\n\n1.5,2,\n3,4,\n", None),
        ("# Exported: 2020-04-01, 12\n1.5,2\n3,4\nSource: a survey\n", None),
        ("Contacts;;\n;;\n;EU;NA\nEU;1,5;2\nNA;3;4\n\nper person and day\n", ("EU", "NA")),
        ("Contacts, 2020\n,,0-4,5+\n,0-4,1.5,2\n,5+,3,4\n", ("0-4", "5+")),
    ],
)
def test_matrices_share_the_reader(text, labels):
    matrix = read_matrix(text.encode(), "m.csv")
    assert (matrix.values.tolist(), matrix.row_labels, matrix.column_labels) == ([[1.5, 2], [3, 4]], labels, labels)


def test_a_doubtful_matrix_is_refused():
    assert "`1,234` in line 2 of `m.csv` could be" in refusal(read_matrix, b"1;2\n1,234;4\n", "m.csv")


@pytest.mark.parametrize(
    ("raw", "says"), [(b"<html><table>", "HTML"), (b"a,b\n1,\x002\n3,4\n", "line 2"), (b" \n,,\n", "empty")]
)
def test_what_is_no_table(raw, says):
    assert says in refusal(read_table, raw, "t.csv")


def test_mixed_and_foreign_encodings():
    assert decode("Zürich São ".encode() + "Genève".encode("cp1252")) == "Zürich São Genève"
    assert decode("“CAFÉ” é è".encode("cp1252")) == "“CAFÉ” é è"
    assert decode(b"\x81") != decode(b"\x8d")
    assert "save the file as UTF-8" in refusal(read_table("день,y\n1,2\n".encode("cp1251"), "t.csv").cells, "день")
