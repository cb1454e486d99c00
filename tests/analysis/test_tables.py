"""The clauses `where`, `stack` and `key` of a `data` line, against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsl
from tests.support import mistakes, model, value_of

LONG = "region,age,n\nNorth,young,10\nNorth,old,20\nNorth,all,n.d.\nSouth,old,400\nSouth,young,300\nSouth,,7\n"


@pytest.fixture(autouse=True)
def tables(folder):
    Path("long.csv").write_text(LONG)
    Path("wide.csv").write_text("Place,Lat,3/12/20,3/13/20\nAlder,51.2,2,\nBirch,48.9,3,9\nTotal,,5,9\n")


def total(lines, term="d.n[i]", **options):
    return value_of(f"sum({term} for i in 1..size(d))", lines, **options)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('data d = "long.csv" where d.age != "all"', 737),
        ('data d = "long.csv" where d.age != "all" and d.n > 15', 720),
        ('data d = "long.csv" where d.age == young or d.age == old', 730),
        ('data d = e where e.region == "South" and d.n < 350\ndata e = "long.csv"', 307),
        ('data e = "long.csv" where e.age != "all"\ndata f = e where e.n > 10\ndata d = f where d.n < 400', 320),
        ('data d = "long.csv" where d.age != "all" and d.n > 1000', 0),
    ],
)
def test_where_keeps_the_rows_that_meet_it(lines, expected):
    assert total(lines) == expected


def test_a_param_or_a_file_from_outside_changes_the_rows():
    lines = 'param least = 0\ndata e = "long.csv"\ndata d = e where e.age != "all" and e.n > least'
    assert total(lines, values={"least": 100}) == 700
    other = {"age": ["all", "old"], "n": [5, 3]}
    assert total(lines, data={"d": other}) == total(lines, data={"e": other}) == 3


def test_dropped_rows_still_show_how_the_file_is_written():
    Path("d.csv").write_text("country;n\nNA;1.200\nZA;0,5\n")
    assert total('data d = "d.csv" where d.country == "NA"') == 1200


@pytest.mark.parametrize(("test", "expected"), [('!= "Total"', 14), ('== "Total"', 14), ('!= "Alder"', 12)])
def test_where_can_name_a_row_of_totals(test, expected):
    assert total(f'data d = "wide.csv" where d.Place {test} and d.n > 0 stack date, n') == expected


def test_a_derived_table_picks_rows_by_the_column_of_its_sources_set():
    Path("d.csv").write_text("TIME,ID,AMT,EVID\n2,1,10,1\n1,2,20,1\n3,1,.,0\n")
    lines = 'data d = "d.csv"\ndata doses = d where d.EVID == 1\nset Id = d.ID'
    assert value_of("sum(doses.AMT[i] * (i == first(Id)) for i in Id)", lines) == 10


@pytest.mark.parametrize(
    ("headings", "name", "values"),
    [
        ("3/12/20,3/13/20", "date", [11, 12]),
        ("X3.12.20,X3.13.20", "date", [11, 12]),
        ("X2020.03.12,X2020.03.13", "date", [11, 12]),
        ("2020-W10,2020W11", "date", [1, 8]),
        ("2020-10,2020-11", "week", [1, 8]),
        ("2020,2019", "year", [2020, 2019]),
        ("X2019,X2020", "year", [2019, 2020]),
        ("2019 [YR2019],2020 (p)", "year", [2019, 2020]),
        ("0:30:00,1:00:00", "hour", [0.5, 1]),
    ],
)
@pytest.mark.parametrize("fixed", ["Place", "Place,Lat"])
def test_stack_reads_the_headings(headings, name, values, fixed):
    lat = ",5.5" * ("Lat" in fixed)
    Path("d.csv").write_text(f"{fixed},{headings}\nAlder{lat},1,2\nBirch{lat},3,4\n")
    lines = f'time 0..1 from "2020-03-01"\ndata d = "d.csv" stack {name}, n\n'
    run = model(lines + f"state x[i in 1..size(d)] = d.{name}[i]\nstate y[i in 1..size(d)] = d.n[i]").simulate(t=[0])
    assert (run["x"][0].tolist(), run["y"][0].tolist()) == (values * 2, [1, 2, 3, 4])


def test_a_stacked_table_keeps_its_gaps_and_repeats_its_other_columns():
    lines = 'time 0..20 from "2020-03-01"\ndata d = "wide.csv" stack date, n\nvar m\n'
    fit = model(lines + "observe d.n ~ normal(m * d.Lat[Alder] / 51.2) at d.date").fit()
    assert (fit["m"], fit.rows, fit.skipped_rows) == pytest.approx((14 / 3, 3, 1))


@pytest.mark.parametrize("seed", range(3))
def test_all_three_clauses_against_pandas(seed):
    random = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([list("ABC"), ["f", "m", "all"]], names=["region", "sex"])
    wide = pd.DataFrame(random.integers(1, 99, (9, 4)), index, range(2017, 2021)).sample(frac=1, random_state=seed)
    wide.to_csv("d.csv", sep=",;\t"[seed])
    run = model("""
        time 0..1
        data d = "d.csv" key region, sex, year where d.sex != "all" and d.year > 2017 stack year, n
        set Region = {A, B, C}
        set Sex = d.sex
        state x[r in Region, y in 2018..2020] = sum(d.n[r, s, y] for s in Sex)
    """).simulate(t=[0])
    assert run["x"][0].tolist() == wide.drop("all", level="sex").groupby("region").sum().loc[:, 2018:].values.tolist()


@pytest.mark.parametrize(
    ("cell", "lines", "expected"),
    [
        ("d.n[South, young]", 'data d = "long.csv" where d.age != "all" key region, age', 300),
        ('d.n["old", North]', 'data e = "long.csv" key Age, "region"\ndata d = e where e.age != "all"', 20),
        ("d.n[2]", 'data d = "long.csv" where d.age != "all" key region, age', 20),
        ("d.n[South]", 'data d = "long.csv" where d.age == "old" key region', 400),
        ("d.Place[2] == Birch", 'data d = "wide.csv" key Place, Lat', 1),
        ('d."3/12/20"[Total]', 'data d = "wide.csv" key Place', 5),
        ('d.n[Birch, "3/13/20"]', 'data d = "wide.csv" stack date, n key Place, date', 9),
    ],
)
def test_a_key_picks_the_row(cell, lines, expected):
    assert value_of(cell, lines) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('data d = "long.csv" key age key region', "already has its `key`"),
        ('data d = "long.csv" key age, Age', "in this key twice"),
        ('data d = "long.csv" key sex', "has no column `sex`"),
        ('data d = "long.csv" key region\nlet a = d.age[North] == old', "line 2 of `long.csv` and line 3"),
        (
            'data d = "long.csv" where d.age != "all" key region, age\nlet a = d.n[North, "all"]',
            "no row for `North, all`",
        ),
        ('data d = "long.csv" where d.age != "all"\nlet a = d.n[North]', "`key`"),
        ('data d = "long.csv" where d.age != "young"\nlet a = d.n[1]', "line 4 of `long.csv`"),
        ('data d = "long.csv" where d.age != "al"', "al is not in"),
        ('var k\ndata d = "wide.csv" where d.Lat > k', "cannot depend on a var"),
        ('data d[1..2] = "long.csv" where 1 > 0', "a matrix cannot take `where`"),
        ('grid g: x in [0, 1] cells 2\ndata d on g = "long.csv" key a', "a raster cannot take `key`"),
        ('data e = "long.csv"\ndata d[1..2] = e', "a matrix is read from a file"),
        ("data d = e\ndata e = d", "a cycle"),
        ("data d = d where d.n > 0", "a cycle"),
        ("param e = 1\ndata d = e", "not a table"),
        ('data d = "wide.csv" where Lat > 50', "write `d.Lat`"),
        ("data d = e", "in quotes"),
        ('data d = "long.csv" stack date, deaths', "nothing to stack"),
        ('data d = "wide.csv" stack date', "takes 2 names"),
        ('data d = "wide.csv" stack date, lat', "two columns named `Lat`"),
        ('data d = "wide.csv" stack date, n\nlet a = d.n[2]', "line 2 of `wide.csv` under `3/13/20`"),
    ],
)
def test_mistakes(text, words):
    assert words in str(mistakes(text)[0])


def test_the_order_of_stacked_dates_is_settled_in_the_model():
    Path("d.csv").write_text("Place,X3.4.20,X3.5.20\nAlder,1,2\n")
    text = 'time 0..1 from "2020-03-01"\ndata d = "d.csv" stack @, n\nstate x = d.date[2]'
    assert "after `stack`" in str(mistakes(text.replace("@", "date"))[0])
    assert model(text.replace("@", '"date (mm/dd/yy)"')).simulate()["x"][0] == 4


@pytest.mark.parametrize(
    "head",
    [
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-01-01",\n\nName,Code,2019,2020,2021,\n',
        "Deaths by year\nName,Code,2021,2020,2019\n",
        "Source: the office\nUpdated,2024-01-01\nName,Code,2020-03-01,2020-03-02,2020-03-03\n",
    ],
)
def test_a_wide_table_is_found_below_its_preamble(head):
    Path("bank.csv").write_text(head + "Alder,AL,1,2,4\nBirch,BI,8,16,32\n")
    assert total('data d = "bank.csv" stack year, n') == 63


def test_a_row_of_data_is_not_taken_for_the_names_of_a_wide_table():
    Path("plate.csv").write_text("Plate 1\nWell,0s,600s\nA1,2019,2020\nA2,3,4\n")
    with pytest.raises(dsl.ModelError, match=r"nothing to stack(?s:.*)unit after it in brackets"):
        model('data d = "plate.csv" stack time, n')


@pytest.mark.parametrize(
    ("hours", "warnings"), [([0, 6, 12, 18, 0, 6], 1), ([0, 6, 12, 18] * 2, 0), ([0, 1, 2, 20, 0, 1], 0)]
)
def test_a_clock_that_starts_again_after_a_day_gets_a_warning(hours, warnings):
    rows = {"clock": [f"{hour}:00:00" for hour in hours], "n": hours}
    assert len(model('data d = "d"\nlet a = d.clock[1]', data={"d": rows}).warnings) == warnings


@pytest.mark.parametrize("cells", [["5", "20", "100"], ["0:30:00", "2:00:00", "10:00:00"]])
def test_a_quoted_number_among_unsorted_ones_gets_a_warning(cells):
    text = f'data e = "e"\ndata d = e where e.x >= "{cells[1]}"'
    assert not model(text, data={"e": {"x": cells, "n": [1, 2, 3]}}).warnings
    [warning] = model(text, data={"e": {"x": cells[::-1], "n": [1, 2, 3]}}).warnings
    assert "compared by their order" in str(warning)
