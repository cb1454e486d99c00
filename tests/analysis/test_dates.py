"""Dates in a model's text and from outside it, and the rows that `until` holds out of a fit."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsl
from tests.support import mistakes, model

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("ignore::dsl.ModelWarning")]

MARCH = 'time 0..60 step 1 from "2020-03-01"\n'
CLOSING = MARCH + 'param closing = "2020-03-23"\nstate open = 0\nopen\' = t < closing\n'
GROWTH = f"""
data d = "d.csv"
{MARCH}
var r start 0.03
state x = 10
flow births: -> x at r * x
"""


def last(text, **options):
    return model(text, **options).simulate(outputs=["a"])["a"][-1]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('let a = "2020-03-23"', 22),
        ('let a = "2020-W14"', 29),
        ('let a = "2020-03-02 12:00" - "2020-02-28"', 3.5),
        ('let a = max("2020-03-05", 2) + (3 < "2020-03-05") + ("2020-03-05" < 3)', 5),
        ('let a = if "2020-W10" == "2020-03-02" then "2020-03-04" else 0', 3),
        ('param p[1..2] = ["2020-03-03", "2020-03-08"]\nlet a = p[2] - p[1]', 5),
        ('let after(day) = (t >= day) + (day > 3) + day\nlet a = after("2020-03-11")', 12),
        ('var a in ["2020-03-11", "2020-03-21"]', 15),
        ('state a = 0\nat "2020-03-11", "2020-03-13": a += t', 22),
        ('state a = 0\nwhen t > "2020-03-11": a += t', 10),
        ('set Day = {"2020-03-09", "2020-03-02"}\nparam n[Day] = [4, 7]\nlet a = n["2020-03-02"]', 7),
        ('set Day = {"2020-03-09", "2020-03-02"}\nlet a = sum(1 for k in Day if k == "2020-03-02")', 1),
    ],
)
def test_a_date_is_its_instant_unless_a_label_is_expected(lines, expected):
    assert last(MARCH + lines) == pytest.approx(expected)


def test_the_span_and_its_origin_take_dates_and_weeks():
    run = model('time "2020-04-01".."2020-W16" step 1 from "2020-W14"\nstate x = 1').simulate()
    assert (run.t[0], run.t[-1]) == (2, 14)


@pytest.mark.parametrize("time", ["time 0..1\n", MARCH])
@pytest.mark.parametrize(
    "rows",
    [
        "date,n\n2020-04-06,1\n2020-03-16,2\n2020-03-30,4\n",
        "date,n\n06/04/2020,1\n16/03/2020,2\n30/03/2020,4\n",
        "week,n\n2020-15,1\n2020-12,2\n2020-14,4\n",
    ],
)
@pytest.mark.parametrize(
    ("test", "total"), [('@ >= "2020-03-23"', 5), ('"2020-W14" == @', 4), ('"2020-03-01" < @ < "2020-W15"', 6)]
)
def test_a_column_of_dates_is_compared_by_date(time, rows, test, total):
    Path("d.csv").write_text(rows)
    condition = test.replace("@", f"d.{rows[:4]}")
    assert last(f'{time}data d = "d.csv" where {condition}\nlet a = sum(d.n[i] for i in 1..size(d))') == total


def test_a_date_among_words_is_still_a_label():
    Path("d.csv").write_text("visit,n\nbaseline,1\n2020-03-16,2\n")
    assert last('time 0..1\ndata d = "d.csv" where d.visit == "2020-03-16"\nlet a = d.n[1]') == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('time 0..9\nlet a = t > "2020-03-23"', "only if `time` has a `from`"),
        ('data d = "d.csv" where d.n > "2020-03-23"', "only if `time` has a `from`"),
        ('data d = "d.csv" where d.date > "18/03/2020"', "is not written as one"),
        (MARCH + 'let a = "2020-02-30"', "a date that exists"),
        (MARCH + 'let a = "2021-W53"', "a date that exists"),
    ],
)
def test_what_is_no_instant_is_refused(text, words):
    Path("d.csv").write_text("date,n\n17/03/2020,1\n16/03/2020,2\n")
    assert words in str(mistakes(text)[0])


@pytest.mark.parametrize(
    "day",
    ["2020-03-25", "2020-W13-3", date(2020, 3, 25), datetime(2020, 3, 25), np.datetime64("2020-03-25T00", "ns")],
    ids=repr,
)
def test_a_value_can_be_a_date(day):
    values = {"closing": day}
    model(CLOSING).save("m.mdlc")
    runs = [model(CLOSING).simulate(values), model(CLOSING, values=values).simulate()]
    runs.append(dsl.load("m.mdlc", values=values).simulate())
    assert_allclose([run["open"][-1] for run in runs], 24)


def test_members_and_output_times_can_be_dates():
    days = pd.date_range("2020-03-03", periods=3)
    assert_allclose(model(CLOSING).ensemble({"closing": days})["open"][:, -1], [2, 3, 4])
    assert_allclose(model(CLOSING).simulate(t=days).t, [2, 3, 4])
    with pytest.raises(dsl.ModelError, match="no `from`"):
        model("time 0..1\nparam p = 1\nstate x = p", values={"p": "2020-03-25"})


def test_the_command_line_takes_dates(dslc):
    Path("m.mdl").write_text(CLOSING)
    span = "2020-03-11..2020-W15 step 5"
    run = json.loads(dslc("simulate", "m.mdl", "--set", "closing=2020-03-25", "--time", span, "--json").out)
    assert (run["t"][0], run["t"][-1], run["values"]["open"][-1]) == pytest.approx((10, 36, 14))
    Path("members.csv").write_text("closing\n2020-03-03\n2020-03-05\n")
    for design in ("--vary=closing=2020-03-03,2020-03-05", "--vary=closing=2020-03-03..2020-03-05 step 2"):
        assert dslc("sweep", "m.mdl", design, "-o", "a.npz").code == 0
        assert_allclose(np.load("a.npz")["open"][:, -1], [2, 4])
    assert dslc("sweep", "m.mdl", "--table=members.csv", "-o", "b.npz").code == 0
    assert_allclose(np.load("b.npz")["open"][:, -1], [2, 4])


@pytest.mark.parametrize("text", ["2020-02-30", "2020-03-25+7", "25/03/2020", "2020/3/25", "03/25/20", "2020-03"])
def test_the_command_line_takes_no_date_for_arithmetic(dslc, text):
    Path("m.mdl").write_text(CLOSING)
    assert "looks like a date" in dslc("simulate", "m.mdl", "--set", f"closing={text}").err


@pytest.fixture
def weekly():
    days = pd.date_range("2020-03-08", periods=8, freq="7D")
    frame = pd.DataFrame({"date": days, "y": [15, 19, 30, None, 58, 70, 75, 77], "new": [4, 6, 8, 13, 15, 9, 5, 2]})
    frame[::-1].to_csv("d.csv", index=False)
    return frame


@pytest.mark.parametrize(
    "line",
    [
        "observe d.y ~ normal(x) at d.date",
        "at 21: x += 3\nobserve d.y ~ normal(x) before d.date",
        "observe d.new ~ poisson(incidence(births)) at d.date",
        "observe d.new ~ poisson(incidence(births, 14) / 2) at d.date",
        "observe d.y ~ normal(x + i) at d.date for i in 1..2",
    ],
)
def test_until_fits_as_if_later_rows_were_absent(weekly, line):
    whole = model(GROWTH + line)
    early, expected = whole.fit(until="2020-04-05"), model(GROWTH + line, data={"d": weekly[:5]}).fit()
    assert (early.objective, early["r"], early.rows) == pytest.approx(
        (expected.objective, expected["r"], expected.rows)
    )
    assert early.rows + early.held_out_rows == whole.fit().rows > early.rows
    assert whole.fit(until=35).objective == early.objective


def test_until_holds_in_saved_models_pickles_profiles_and_workers(weekly, dslc):
    whole = model(GROWTH + "observe d.y ~ normal(x) at d.date")
    early = whole.fit(until=date(2020, 4, 5))
    whole.save("m.mdlc")
    Path("d.csv").unlink()
    copy = pickle.loads(pickle.dumps(early))
    assert copy.held_out_rows == 3
    assert copy.profile().keys() == early.profile().keys()
    assert copy.to_json()["profiles"] == early.to_json()["profiles"]
    with ThreadPoolExecutor(1) as pool:
        assert whole.fit(until=35, starts=3, executor=pool).objective == pytest.approx(early.objective)
    assert "over 4 rows (1 skipped, 3 held out)" in dslc("fit", "m.mdlc", "--until", "2020-04-05").out
    assert json.loads(dslc("fit", "m.mdlc", "--until", "35", "--json").out)["held_out_rows"] == 3


def test_until_can_hold_out_a_whole_line_but_not_all_rows(weekly):
    both = model(GROWTH + "observe d.y ~ normal(x) at d.date\nobserve d.new ~ normal(x) at d.date if d.date > 40")
    assert both.fit(until=35).held_out_rows == 6
    with pytest.raises(dsl.ModelError, match="leaves no row"):
        both.fit(until="2020-03-02")
    with pytest.raises(dsl.ModelError, match="no `time`"):
        model('data d = "d.csv"\nvar m\nobserve d.y ~ normal(m)').fit(until=3)


def test_a_plot_shows_the_held_out_rows_apart(weekly):
    figure = model(GROWTH + "observe d.y ~ normal(x) at d.date").fit(until=35).plot()
    drawn = {line.get_label(): sorted(line.get_ydata()) for line in figure.axes[0].lines}
    assert (drawn["data"], drawn["held out"]) == ([15, 19, 30, 58], [70, 75, 77])


@pytest.mark.parametrize(
    ("value", "warnings"),
    [("2020-03-23", 1), ("t < 1 + 2020-11-10", 1), ("2020/03/23", 1), ("2020 - 11 - 10", 0), ("2020-50-10", 0)],
)
def test_a_date_without_quotes_gets_a_warning(value, warnings):
    assert len(model(f"{MARCH}let a = {value}").warnings) == warnings


@pytest.mark.parametrize(("name", "cell"), [("year", 2020), ("week_no", 14), ("dt", 20200331), ("clock", "1:00:00")])
def test_a_date_is_not_compared_with_numbers_that_are_not_days(name, cell):
    text = MARCH + 'data d = "d"\nlet a = d.{}[1] >= "2020-03-23"'
    assert last(text.format("day"), data={"d": {"day": [22, 1]}}) == 1
    with pytest.raises(dsl.ModelError, match="counts days since"):
        model(text.format(name), data={"d": {name: [cell, cell], "y": [1, 2]}})


@pytest.mark.parametrize(
    ("cells", "test", "expected"),
    [
        (["15/03/2020", "14/03/2020", "13/03/2020"], '>= "14/03/2020"', 3),
        (["2020-01", "2020-02", "2020-13"], '>= "2020-02"', 6),
        (["2014-W52", "2014-W53", "2015-W01"], '== "2014-W52"', 1),
        (["baseline", "2020-03-02", "2020-03-03"], '>= "2020-03-02"', 6),
        (["2020-03-02 00:00", "2020-03-02 08:00", "2020-03-03 08:00"], '== "2020-03-02 00:00"', 1),
    ],
)
def test_a_column_is_compared_with_one_of_its_cells_as_the_file_writes_it(cells, test, expected):
    text = f'data d = "d"\ntime 0..1\nlet a = sum(d.n[i] for i in 1..3 if d.week[i] {test})'
    assert last(text, data={"d": {"week": cells, "n": [1, 2, 4]}}) == expected


def test_times_of_day_are_not_tested_for_being_a_date():
    rows = {"date": ["2020-03-01 08:00", "2020-03-02 08:00"], "n": [1, 2]}
    with pytest.raises(dsl.ModelError, match="only its start is equal"):
        model('data d = "d" where d.date != "2020-03-02"', data={"d": rows})
