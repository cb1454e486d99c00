import csv
import json

import numpy as np
import pandas as pd
import pytest

from dsl.report.plotting import OFFSCREEN
from dsl.report.plotting.figures import render
from tests.support import model


def decay(span, origin="2020-02-27"):
    return model(f'time {span} from "{origin}"\nparam k = 0\nstate x = 1\nx\' = -k * x')


def ticks(result, place=0):
    figure = result.plot(OFFSCREEN)
    render(figure, "png")
    return {label.get_text(): label.get_position()[0] for label in figure.axes[place].get_xticklabels()}


@pytest.mark.parametrize(
    ("span", "origin", "dates"),
    [
        ("0..3 step 1", "2020-02-27", ["2020-02-27", "2020-02-28", "2020-02-29", "2020-03-01"]),
        ("-1.5..1.5 step 1.5", "1900-03-01", ["1900-02-27", "1900-03-01", "1900-03-02"]),
        ("0..0.5 step 1/3", "2020-12-31T18:00+01:00", ["2020-12-31T18:00", "2021-01-01T02:00", "2021-01-01T06:00"]),
        ("0..1/8640 step 1/8640", "2020-01-01", ["2020-01-01T00:00:00", "2020-01-01T00:00:10"]),
    ],
)
def test_dates_have_times_of_day_only_where_steps_are_shorter_than_a_day(span, origin, dates, tmp_path):
    run = decay(span, origin).simulate()
    run.to_csv(tmp_path / "run.csv")
    expected = pd.to_datetime(dates).tolist()
    assert run.to_json()["dates"] == dates and run.to_pandas()["date"].tolist() == expected
    assert pd.read_csv(tmp_path / "run.csv", parse_dates=["date"])["date"].tolist() == expected
    assert dates[-1].replace("T", " ") in str(run)


def test_the_date_comes_last_and_takes_no_name_of_the_model():
    assert list(decay("0..1").simulate().columns()) == ["t", "x", "date"]
    assert list(decay("0..1").ensemble({"k": [1, 2]}).columns()) == ["member", "k", "t", "x", "date"]
    columns = model('time 0..1 from "2020-01-01"\nstate date = 3').simulate().columns()
    assert list(columns) == ["t", "date", "(date)"] and columns["date"][0] == 3


def test_without_an_origin_there_are_no_dates():
    run = model("time 0..1\nstate x = 1").simulate()
    assert run.dates is None and "dates" not in run.to_json() and list(run.columns()) == ["t", "x"]


@pytest.mark.parametrize("span", ["0..3e6", "-8e5..0", "0..1e300"])
def test_a_span_that_leaves_the_calendar_keeps_its_days(span):
    run = decay(span).simulate()
    assert run.dates is None and list(run.columns()) == ["t", "x"] and "t = " in str(run)
    assert run.plot(OFFSCREEN).axes[0].get_xlabel() == "days since 2020-02-27"


@pytest.mark.parametrize(
    ("span", "text", "instant"),
    [
        ("0..1", "12:00", 0.5),
        ("0..40", "2 Mar\n2020", 4),
        ("0..365", "Jan\n2021", 309),
        ("0..2914000", "4000", (np.datetime64("4000-01-01") - np.datetime64("2020-02-27")).astype(int)),
        ("-737000..0", "1000", (np.datetime64("1000-01-01") - np.datetime64("2020-02-27")).astype(int)),
    ],
)
def test_ticks_stand_on_round_dates(span, text, instant):
    assert ticks(decay(span).simulate())[text] == instant


def test_a_single_instant_has_its_date():
    run = decay("0..9").simulate(t=[3])
    assert "2020-03-01" in str(run) and any("1 Mar" in text for text in ticks(run))


def test_an_ensemble_and_a_field_have_dates():
    rod = model('grid g: x in [0, 1] cells 2\ntime 0..9 step 3 from "2020-01-01"\nparam k = 1\nstate u on g = k')
    runs = rod.ensemble({"k": [1, 2]})
    assert "2020-01-10: 5%" in str(runs) and runs.to_json()["dates"][1] == "2020-01-04"
    assert runs.to_pandas()["date"].dt.day.tolist() == [1, 1, 4, 4, 7, 7, 10, 10] * 2
    assert rod.simulate().plot(OFFSCREEN).axes[1].get_legend().get_texts()[1].get_text() == "2020-01-04"


STEERED = 'time 0..14 step 7 from "2020-03-02"\ncontrol u every 7\nvar v\nstate x = v\nx\' = u\n'


def test_a_control_has_dates():
    result = model(STEERED + "minimize integral((u - 1)^2 over t) + v^2").solve()
    assert list(result.columns()) == ["t", "x", "u", "v", "date"] and "7..14   2020-03-09" in str(result)
    assert json.loads(json.dumps(result.to_json()))["control_dates"] == {"u": ["2020-03-02", "2020-03-09"]}


def test_a_fitted_control_has_dates_only_in_its_own_rows(tmp_path):
    rows = {"day": [0, 3, 7, 10, 14], "y": [0, 3, 7.1, 13, 21]}
    result = model(STEERED + 'data d = "d"\nobserve d.y ~ normal(x) at d.day', data={"d": rows}).fit()
    result.to_csv(tmp_path / "fit.csv")
    written = csv.reader((tmp_path / "fit.csv").read_text().splitlines())
    assert [row[-1] for row in written] == ["date", "", "2020-03-02", "2020-03-09"]
    assert any("Mar" in text for text in ticks(result, 1))
