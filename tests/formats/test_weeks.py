"""Weeks in tables."""

from datetime import datetime, timedelta

import pytest

import dsl
from dsl.formats.tables import read_table
from tests.support import model

ORIGIN = datetime(2021, 1, 4)  # the Monday of week 1


def days(name, *cells, origin=ORIGIN):
    text = f"{name},y\n" + "".join(f"{cell},1\n" for cell in cells)
    return read_table(text.encode(), "t.csv").numbers(name, origin).tolist()


@pytest.mark.parametrize("form", ["%G-%V", "%G/%V", "%G_%V", "%V/%G", "%G-W%V", "%GW%V", "%G w%V"])
def test_every_week_of_ten_years_is_its_monday(form):
    offsets = list(range(-1820, 1820, 7))
    assert days("YearWeek", *((ORIGIN + timedelta(x)).strftime(form) for x in offsets)) == offsets


def test_only_a_column_of_weeks_takes_a_month_for_a_week():
    assert days("ISO WEEK", "2020-53", "2021-2", "2021-03") == [-7, 7, 14]
    assert days("month", "2021-02") == [28]
    assert days("period", "2021-W02", "2021-W02-3") == [7, 9]
    assert days("week_ending", "2021-02-01", "2021-02-08") == [28, 35]
    assert days("week", "1", "2") == [1, 2]
    assert read_table(b"Weekly,\nmonth,y\n2021-02,1\n2021-03,2\n", "t.csv").numbers("month", ORIGIN)[0] == 28


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (
            ["2021-52", "2021-53"],
            "`2021-53` in column `week`, line 3 of `t.csv`, is no week: 2021 has the ISO weeks 1 to 52",
        ),
        (["2021-00"], "line 2 of `t.csv`, is no week"),
        (["2020-W54"], "1 to 53"),
        (["2021-12-01", "2021-13"], "a week that was taken for a month"),
    ],
)
def test_a_doubtful_week_is_named(cells, says):
    with pytest.raises(dsl.ModelError, match=says):
        days("week", *cells)


def test_weeks_need_the_date_of_the_start():
    with pytest.raises(dsl.ModelError, match='from "2021-03-29"'):
        days("week", "2021-13", origin=None)


def test_a_last_week_without_a_value_is_no_note():
    assert len(read_table(b"week,y\n2021-11,1\n2021-12,2\n2021-13,\n", "t.csv").rows) == 3


@pytest.mark.parametrize("weeks", [["2021-20", "2021-22"], ["2021-W20", "2021-W22"]])
def test_weeks_serve_a_model_as_instants_and_as_labels(weeks):
    text = f"""
        data d = "d"
        time 0..1 from "2021-01-04"
        set W = d.week
        param p[W] = [3, 4]
        let instant = d.week[2]
        let indexed = p[d.week[2]]
        let named = sum(d.y[i] for i in 1..2 if d.week[i] == "{weeks[1]}")
        let compared = sum(p[w] for w in W if d.week[2] == w)
    """
    expected = {"instant": 147, "indexed": 4, "named": 6, "compared": 4}
    run = model(text, data={"d": {"week": weeks, "y": [5, 6]}}).simulate(outputs=expected)
    assert {name: run[name][0] for name in expected} == expected


@pytest.mark.parametrize("name", ["Meldewoche", "KW", "semana_epi", "yearweek", "weekending"])
def test_names_for_weeks(name):
    assert days(name, "2021-01", "2021-02") == [0, 7]


@pytest.mark.parametrize("name", ["month (weekly mean)", "weekday_month", "backward"])
def test_names_that_are_not_for_weeks(name):
    assert days(name, "2021-01", "2021-02") == [-3, 28]


@pytest.mark.parametrize(("name", "warnings"), [("epiweek", 1), ("MMWR week", 1), ("epiweek (ISO)", 0), ("week", 0)])
def test_weeks_that_may_start_on_a_sunday_get_a_warning(name, warnings):
    text = f'data d = "d"\ntime 0..9 from "2026-01-01"\nlet a = d."{name}"[1]'
    assert len(model(text, data={"d": {name: ["2026-01", "2026-02"], "y": [1, 2]}}).warnings) == warnings
