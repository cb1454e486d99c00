import re

import pytest

import dsl
from tests.support import model


def tables(result):
    return [[re.split(r" {3,}", line.strip()) for line in x.splitlines()] for x in str(result).split("\n\n")[1:]]


def pinned(sets, indices, value):
    """Returns the tables of a solution whose `let x` is a formula in its indices."""
    return tables(model(f"{sets}\nvar v in [1, 2]\nlet x[{indices}] = v * ({value})\nminimize v^2").solve())[1:]


def test_arrays_over_one_set_stand_side_by_side():
    text = 'set S = {a, "b,   c"}\nvar x[S] in [2, 3] integer\nlet y[s in S] = 2 * x[s]\nminimize sum(x[s] for s in S)'
    assert tables(model(text).solve()) == [[["S", "x", "y"], ["a", "2", "4"], ["b, c", "2", "4"]]]


def test_a_matrix_has_rows_and_columns():
    assert pinned("set I = 1..2\nset J = 4..6", "i in I, j in J", "10 * i + j") == [
        [["x[I, J]"], ["I", "4", "5", "6"], ["1", "14", "15", "16"], ["2", "24", "25", "26"]]
    ]


def test_a_short_set_goes_across_and_the_others_down():
    [[_, header, *rows]] = pinned(
        "set I = 1..2\nset J = 1..3\nset K = 1..13", "i in I, j in J, k in K", "1000*i+100*j+k"
    )
    assert header == ["I", "K", "1", "2", "3"] and len(rows) == 26
    assert all(cells == [str(1000 * int(i) + 100 * j + int(k)) for j in (1, 2, 3)] for i, k, *cells in rows)


def test_a_wide_matrix_is_wrapped():
    parts = pinned("set I = 1..20", "i in I, j in I", "j + 0.12345")
    assert len(parts) > 1 and [cell for part in parts for cell in part[2][1:]] == [f"{j}.12345" for j in range(1, 21)]


def test_a_large_sparse_array_shows_the_rows_that_are_not_zero():
    assert pinned("set I = 1..100", "i in I, j in I", "i == 7 and j > 98") == [
        [["I", "I", "x"], ["7", "99", "1"], ["7", "100", "1"], ["… and 9,998 rows of 0"]]
    ]
    assert pinned("set I = 1..100", "i in I", "0") == [[["x is 0 in all 100 elements"]]]


def test_a_long_array_shows_its_ends():
    [rows] = pinned("set I = 1..100", "i in I", "i")
    assert [row[0][:9] for row in rows[10:13]] == ["10", "… 80 more", "91"]


def test_tuples_have_a_column_for_each_part():
    arcs = {"tail": ["p", "q", "p"], "head": ["q", "r", "r"], "least": [3, 4, 5]}
    text = 'data d = "d" key tail, head\nset Arc = (d.tail, d.head)\nvar x[(i, j) in Arc] >= d.least[i, j]\n'
    [rows] = tables(model(text + "minimize sum(x[i, j] for (i, j) in Arc)", data={"d": arcs}).solve())
    assert rows[0] == ["tail", "head", "x", "reduced cost"] and rows[2] == ["q", "r", "4", "1"]


@pytest.mark.parametrize("size", [2, 30])
def test_duals_stand_by_their_indices(size):
    text = f'set I = 1..{size}\nset P = {{"Korea, South", Peru}}\nvar x[I, P]\n'
    text += "subject to c[i in I, p in P]: x[i, p] >= 1\n"
    found = tables(model(text + "minimize sum(i * x[i, p] for i in I, p in P)").solve())
    if size == 2:
        assert found[-1][3] == ["2", "Korea, South", "1", ">= 1", "yes", "2"]
    else:
        assert found[-2][1] == ["c", "60", "60"]
        assert found[-1][:4] == [["dual of c"], ["Korea, South", "Peru"], ["1", "1", "1"], ["2", "2", "2"]]


def test_estimates_have_their_errors_in_the_terminal_and_on_the_page(tmp_path):
    rows = {"g": ["<b>", "q"] * 4, "h": list("uuww") * 2, "y": [1, 2, 3, 4, 3, 4, 5, 6]}
    text = 'data d = "d"\nset G = d.g\nset H = d.h\nvar m[G, H]\nobserve d.y ~ normal(m[d.g, d.h])'
    result = model(text, data={"d": rows}).fit()
    values, errors, *_ = tables(result)
    assert values[2] == ["<b>", "2", "4"] and errors[0] == ["m[G, H]: std error"] and errors[3] == ["q", "1", "1"]
    result.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "<caption>m[G, H]</caption>" in page and '<th scope="row">&lt;b&gt;</th><td>2</td><td>4</td>' in page


def test_names_may_hold_dots(tmp_path):
    (tmp_path / "part.mdl").write_text(
        "set S = {a, b}\nvar x[S] in [1, 2]\nvar y in [1, 2]\nsubject to c[s in S]: x[s] >= y"
    )
    (tmp_path / "whole.mdl").write_text('use "part.mdl" as town\nminimize sum(town.x[s]^2 for s in town.S) + town.y')
    whole = dsl.compile(tmp_path / "whole.mdl")
    result = whole.solve()
    assert [table[0][:2] for table in tables(result)] == [["value"], ["town.S", "town.x"], ["town.c", "constraint"]]
    result.report(tmp_path / "whole.html", whole)
    assert '<th scope="col">town.x</th>' in (tmp_path / "whole.html").read_text()
