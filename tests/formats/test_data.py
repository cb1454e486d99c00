import numpy as np
import pandas as pd
import pytest

import dsl
from dsl.formats.files import atomic_write
from tests.support import mistakes, model, value_of

TABLE = "name,cost €,day\nrye,1.5,2020-03-02\noat,NA,2020-03-04T12:00\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_model_reads_alike_from_any_editor(file, encoding, line_end):
    text = "time 0..1\nparam é = 2\u00a0×\n\t3\nstate x = é\nx’ = 0\n".replace("\n", line_end)
    assert dsl.compile(file(text, encoding)).simulate()["x"][0] == 6


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " , "])
def test_cells_by_row_and_by_label(file, delimiter):
    data = {"d": file("\n" + TABLE.replace(",", delimiter) + delimiter + "\n", "utf-8-sig")}
    assert value_of('d."cost €"[1] + d."cost €"[rye]', 'data d = "d"', data=data) == 3


def test_dates_count_days(file):
    dated = model('time 0..9 from "2020-03-01"\ndata d = "d"\nstate x[i in 1..2] = d.day[i]', data={"d": file(TABLE)})
    assert dated.kernels.y0.tolist() == [1, 3.5]


@pytest.mark.parametrize(
    ("text", "expression", "says"),
    [
        (TABLE, 'd."cost €"[oat]', "no value in line 3"),
        ("a;b\n1,500;2\n", "d.a[1]", "1,500"),
        ("a,b\n1,5,2\n", "d.a[1]", "has 3 cells"),
        ("a,a\n1,2\n", "d.a[1]", "two columns"),
        ("a,b\nx,1\nx,2\n", "d.b[x]", "2 values"),
        ("a\n1\n1_0\n", "d.a[1]", "1_0"),
        ("", "1", "empty"),
    ],
)
def test_a_doubtful_table_is_refused(file, text, expression, says):
    [found] = mistakes(f'data d = "d"\nlet v = 2 * {expression}', data={"d": file(text)})
    assert says in found.message


@pytest.mark.parametrize(
    "matrix",
    [
        "1,2\n3,4\n",
        "a,b\n1,2\n3,4\n",
        ",b,a\nb,4,3\na,2,1\n",
        "from,a,b\nb,3,4\na,1,2\n",
        "Contacts\nfrom,B,A,Total\n,-,-,-\nA,2,1,3\nB,4,3,7\nTotal,6,4,10\n",
        np.array([[1, 2], [3, 4]]),
        np.array([[1.0, 3], [2, 4]]).T,
        [[1, 2], [3, 4]],
        pd.DataFrame([[1, 2], [3, 4]]),
        pd.DataFrame([[4, 3], [2, 1]], index=["b", "a"], columns=["b", "a"]),
    ],
)
def test_matrix(file, matrix):
    text = 'time 0..1\nset G = {a, b}\ndata C[G, G] = "c"\nstate x[i in G, j in G] = C[i, j]'
    assert model(text, data={"C": file(matrix) if isinstance(matrix, str) else matrix}).kernels.y0.tolist() == [
        1,
        2,
        3,
        4,
    ]


@pytest.mark.parametrize("matrix", ["1,2,3\n4,5,6\n", "1,2\n3\n", "1,\n3,4\n", "a,c\n1,2\n3,4\n"])
def test_a_matrix_that_does_not_fit(file, matrix):
    assert mistakes('set G = {a, b}\ndata C[G, G] = "c"', data={"C": file(matrix)})[0].code in ("E023", "E051")


def test_a_data_frame_keeps_every_digit_and_its_dates():
    frame = pd.DataFrame({"y": [1 / 3, np.nan]}, index=pd.to_datetime(["2020-03-02", "2020-03-03"]).rename("date"))
    text = 'time 0..9 from "2020-03-01"\ndata d = "d"\nstate x = d.y[1]\nstate day = d.date[2]'
    assert model(text, data={"d": frame}).kernels.y0.tolist() == [1 / 3, 2]


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize(
    "matrix", [",2,1\n2,4,3\n1,2,1\n", "id,1,2\n2,3,4\n1,1,2\n", pd.DataFrame([[4, 3], [2, 1]], [2, 1], [2, 1])]
)
def test_labels_that_are_numbers_order_a_matrix(file, matrix):
    text = 'time 0..1\ndata C[1..2, 1..2] = "c"\nstate x[i in 1..2, j in 1..2] = C[i, j]'
    data = {"C": file(matrix) if isinstance(matrix, str) else matrix}
    assert model(text, data=data).kernels.y0.tolist() == [1, 2, 3, 4]


def test_a_series_is_matched_by_its_labels(file):
    series = pd.Series({"b": 2, "a": 1})
    text = """
        time 0..1
        set G = {a, b}
        data v[G] = "v"
        data w[1..2] = "w"
        param p[G] = 0
        state x = 100 * v[a] + 10 * p[a] + w[1]
    """
    assert model(text, data={"v": series, "w": file("id,w\n2,2\n1,1\n")}, values={"p": series}).kernels.y0 == [111]


def test_a_quote_that_is_never_closed(file):
    assert "line 3" in mistakes('data d = "d"', data={"d": file('x,note\n1,ok\n2,"torn\n3,ok\n')})[0].message


def test_a_join_by_numbers_is_never_guessed():
    data = {"d": {"id": [1, 2]}, "s": {"id": [2, 1], "dose": [20, 10]}}
    head = 'data d = "d"\ndata s = "s"\n'
    assert value_of("s.dose[d.id[1]]", head + "set Id = d.id", data=data) == 10
    assert value_of("s.dose[0 + d.id[1]]", head, data=data) == 20
    assert "could count rows" in mistakes(head + "let a = s.dose[d.id[1]]", data=data)[0].message
