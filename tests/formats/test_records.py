"""Quotes, ditto marks, long cells and empty records in delimited text."""

import csv
import io
import random

import pytest

import dsl
from dsl.formats.tables import read_table
from dsl.formats.tables.records import records

DELIMITERS = ",\t;"


def table(text):
    return read_table(text.encode(), "t.csv")


def rows_of(text, delimiter):
    return [list(row) for _, row in records(text, delimiter) if any(row)]


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ('x|y|site/1|1|N/2|10|"/3|100|"/4|1000|S', "1|1|N/2|10|N/3|100|N/4|1000|S"),
        ('site|y/N|1/"|10/"|100/S|1000', "N|1/N|10/N|100/S|1000"),
        ('x|site/1|N/2|"/3|S', "1|N/2|N/3|S"),
        ('x|site/1|N/2|"/3|"S| E"', "1|N/2|N/3|S| E"),
        ('x|a|b|y/1|N|p|5/2|"|"|6', "1|N|p|5/2|N|p|6"),
        ('x|a|y/1|N|5/2| " |6/3|S|7//4| " |8', "1|N|5/2|N|6/3|S|7/4|S|8"),
        ('x|size/1|4/2|"/3|5"', '1|4/2|4/3|5"'),
        ('x|a|y|note/1|N|5|ok/2|"|6/3|"|7|ok', "1|N|5|ok/2|N|6|/3|N|7|ok"),
        ('a|b/p|N/q|"/r|"', "p|N/q|N/r|N"),
        ('site/N/"/"/S', "N/N/N/S"),
    ],
)
def test_a_ditto_mark_repeats_the_cell_above(text, meant, delimiter):
    read = table(text.replace("|", delimiter).replace("/", "\n"))
    assert "/".join(map("|".join, read.rows)).replace(delimiter, "|") == meant


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_ditto_marks_anywhere_lose_no_row(delimiter):
    draw = random.Random(1)
    for _ in range(300):
        kinds = draw.choices([("1", "2.5", "30"), ("North", "South", "wild rice")], k=draw.randint(1, 5))
        meant = [[f"c{place}" for place in range(len(kinds))], *(list(map(draw.choice, kinds)) for _ in range(8))]
        typed = [
            ['"' if cell == above and draw.random() < 0.7 else cell for cell, above in zip(row, previous, strict=True)]
            for row, previous in zip(meant[1:], meant, strict=False)
        ]
        text = "\n".join(map(delimiter.join, [meant[0], *typed]))
        assert rows_of(text, delimiter) == meant, text


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_what_the_csv_module_writes_is_read_back(delimiter, quoting):
    draw = random.Random(2)
    pieces = ["\n", "\n", f"{delimiter} and", '"', " ", "seen twice", "ok", "5 mg"]
    for _ in range(300):
        width = draw.randint(1, 3)
        rows = [["n", *"abc"[:width]]]
        rows += (
            [str(n), *("".join(draw.choices(pieces, k=draw.randint(0, 4))) for _ in range(width))] for n in range(5)
        )
        rows.append(["5", *[delimiter] * width])
        written = io.StringIO()
        csv.writer(written, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
        assert rows_of(written.getvalue(), delimiter) == [list(map(str.strip, row)) for row in rows], written.getvalue()


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_cell_may_be_of_any_length(quote):
    limit, note = csv.field_size_limit(), ("ACGT;\n" if quote else "ACGT") * 50_000 + "A"
    read = table(f"y;note\n1;{quote}{note}{quote}\n2;short\n")
    assert (read.numbers("y").tolist(), read.cells("note")) == ([1, 2], [note, "short"])
    assert csv.field_size_limit() == limit


def test_an_open_quote_is_placed_however_much_follows():
    with pytest.raises(dsl.ModelError, match="a quote in line 4"):
        table('x,note\n1,ok\n\n2,"torn\n' + "3,ok\n" * 50_000)


@pytest.mark.parametrize(
    ("text", "row", "line"),
    [
        ("y,z\n1,1\n,\n2,2\n,\n3,3\n", 1, 3),
        ("y,z\n,\n1,1\n2,2\n", 0, 2),
        ("y\tz\n1\t1\n2\t2\n\t\n\t\n3\t3\n", 2, 4),
        ('y\n1\n""\n2\n', 1, 3),
        ("y\n1\n\n2\n", 1, 3),
        ('sep=;\ny;z\n1;"a\n\nb"\n;\n2;c\n', 1, 6),
        ("Title,\n,\ny,z\n1,1\n2,2\n,\n,\n", None, None),
        ("y,z\n1,1\n2,2\n,\nSource: a survey,\n", None, None),
        ("y,z\n1,1\n\n2,2\n", None, None),
        ("y\r\r\n1\r\r\n2\r\r\n", None, None),
        ("y,z\n1,1\nNA,\n2,2\n", None, None),
        ("y,z\n,\n", None, None),
    ],
)
def test_a_table_tells_where_an_empty_record_shifts_its_rows(text, row, line):
    read = table(text)
    assert (read.first_shifted_row, read.first_empty_line) == (row, line)
    assert all(map(any, read.rows))
