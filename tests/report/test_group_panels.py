import itertools

import numpy as np
import pandas as pd
import pytest

from dsl.report.plotting import OFFSCREEN
from dsl.report.plotting.figures import render
from tests.support import model


def table(**levels):
    rows = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return rows.assign(y=np.random.default_rng(0).normal(5, 1, len(rows)))


def fitted(rows, lines):
    figure = model(f'data d = "d"\nvar k start 1\n{lines}', data={"d": rows}).fit().plot(OFFSCREEN)
    return figure, {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_two_columns_make_rows_and_columns_of_panels():
    rows = table(region=["North", "$\\a$", "South", "East"], age=["15-59", "0-14", "60+"], day=[3, 1, 2])
    rows = rows[(rows.region != "South") | (rows.age != "0-14")]
    lines = "set R = d.region\nset A = d.age\ntime 0..3\nvar m[R]\nparam s[A] = 1\n"
    figure, panels = fitted(rows, lines + "observe d.y ~ normal(m[d.region] * s[d.age] + k * t) at d.day")
    assert len(panels) == 11 and render(figure, "svg")
    axes = panels["South, age 60+"]
    data, curve = axes.lines
    assert list(data.get_ydata()) == rows.y[(rows.region == "South") & (rows.age == "60+")].tolist()
    assert list(curve.get_xdata()) == [1, 2, 3] and axes.collections
    assert axes.get_subplotspec().get_geometry() == (4, 3, 8, 8)
    assert panels["North, age 0-14"].get_subplotspec().num1 == 0


def test_too_many_groups_are_sampled_from_the_worst_fit_on_and_counted():
    rows = table(id=range(1, 101), x=[1, 2, 3])
    rows.loc[rows.id == 77, "y"] += 50
    figure, panels = fitted(rows, "set S = d.id\nparam s[S] = 1\nobserve d.y ~ normal(k * s[d.id] * d.x)")
    assert len(panels) == 24 and next(iter(panels)) == "id 77"
    assert "24 of 100 groups" in panels["id 77"].figure.get_suptitle()
    assert len(figure.axes[-2].lines[-1].get_ydata()) == 300


@pytest.mark.parametrize(("column", "count"), [("weather", 8), ("size", 8), ("dose", 24)])
def test_a_measured_column_parts_only_what_would_otherwise_overlap(column, count):
    rows = table(id=list("abcdefgh"), dose=[1, 2, 4], day=range(6))
    rows = rows.assign(weather=np.sin(rows.day), size=np.arange(len(rows)))
    lines = f"set S = d.id\ntime 0..5\nparam s[S] = 1\nobserve d.y ~ normal(k * s[d.id] + d.{column}) at d.day"
    assert len(fitted(rows, lines)[1]) == count


def test_lines_that_observe_one_column_say_which_rows_they_have():
    line = 'observe d.y ~ normal(k * d.x) if d.place == "{}" and d.x > 1\n'
    _, panels = fitted(table(place=["Alder", "Birch"], x=[1, 2, 3]), line.format("Alder") + line.format("Birch"))
    assert list(panels) == ["place = Alder", "place = Birch"]


def test_held_out_rows_are_hollow_in_the_overview():
    text = 'data d = "d"\nset S = d.id\ntime 0..3\nvar m[S]\nobserve d.y ~ normal(m[d.id]) at d.day'
    rows = table(id=list("abcdefgh"), day=[1, 2, 3])
    for axes in model(text, data={"d": rows}).fit(until=2).plot(OFFSCREEN).axes[-2:]:
        [hollow] = (line for line in axes.lines if line.get_markerfacecolor() == "none")
        assert len(hollow.get_ydata()) == 8 and hollow.get_markeredgewidth() > 0
    assert list(hollow.get_ydata()) == rows.y[rows.day == 3].tolist()
