import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

METHODS = [{"method": "dopri5"}, {"method": "stiff"}, {"method": "rk4", "dt": 0.01}]
BALL = """
    time 0..8
    param keep = 0.85
    state h = 3
    state v = 0
    state bounces = 0
    h' = v
    v' = -9.81
    when h < 0: v = -keep * v, bounces += 1
"""


def ball(keep, t):
    """Its height and its number of bounces."""
    landed, speed, bounces = math.sqrt(6 / 9.81), keep * math.sqrt(6 * 9.81), 1
    while landed + 2 * speed / 9.81 < t:
        landed, speed, bounces = landed + 2 * speed / 9.81, keep * speed, bounces + 1
    return speed * (t - landed) - 9.81 * (t - landed) ** 2 / 2, bounces


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_doses_from_lists_ranges_and_tables(options):
    table = pd.DataFrame({"hour": [7.25, 1, 7.25, -3, 99], "mg": [5, 7, 11, 1000, 1000]})
    dosing = model("""
        data d = "doses.csv"
        time 0..12 step 0.5
        param every = 4
        state x = 0
        x' = -0.3 * x
        at -8..12 step every: x += 100
        at 2.5, 0.123: x += 10
        at d.hour: x += d.mg
    """, data={"d": table})  # fmt: skip
    run = dosing.simulate(**options)
    doses = [(0, 100), (4, 100), (8, 100), (12, 100), (2.5, 10), (0.123, 10), (1, 7), (7.25, 16)]
    assert_allclose(run["x"], sum(mg * np.exp(-0.3 * (run.t - at)) * (run.t >= at) for at, mg in doses), rtol=1e-7)


def test_events_due_together_run_in_file_order_and_see_the_values_from_before():
    run = model("""
        time 0..0.7 step 0.1
        state x = 1
        state y = 5
        at 0.3: x = y, y = x
        when t >= 0.1 + 0.2: x = 2 * x
        at 3 * 0.1: x += 3, x -= 1
    """).simulate()
    assert (run["x"].tolist(), run["y"][-1]) == ([1] * 3 + [12] * 5, 1)


def test_rows_act_one_after_the_other_on_the_elements_that_they_name():
    table = pd.DataFrame({"at": [1, 1, 1, 2], "who": ["b", "a", "b", "a"], "add": [1, 2, 3, 4]})
    text = 'data d = "d.csv"\ntime 0..2\nset W = {a, b}\nstate x[W] = 1\nat d."at": x[d.who] = 10 * x[d.who] + d.add'
    assert model(text, data={"d": table}).simulate(t=[1, 2])["x"].tolist() == [[12, 113], [124, 113]]


def test_a_long_table_of_events_in_lanes_that_drift_apart():
    random, rates = np.random.default_rng(0), np.geomspace(0.01, 30, 20)
    hours, amounts = random.uniform(-5, 105, 3000).round(1), random.uniform(size=3000)
    text = 'data d = "d.csv"\ntime 0..100\nparam k = 1\nstate x = 0\nx\' = -k * x\nat d.hour: x += d.mg'
    runs = model(text, data={"d": {"hour": hours, "mg": amounts}}).ensemble({"k": rates}, t=[100])
    given = (hours >= 0) & (hours <= 100)
    assert_allclose(runs["x"][:, 0], np.exp(-np.outer(rates, 100 - hours[given])) @ amounts[given], rtol=1e-7)


def test_each_element_has_its_own_events():
    run = model("""
        time 0..10.1
        set I = 1..4
        state x[I] = 0
        state resets[I] = 0
        x[i]' = i for i in I
        when x[i] > 2: x[i] = 0, resets[i] += 1 + 0 * sum(x[j] for j in I if j != i) for i in I if i != 3
        at i, i + 0.5: resets[i] += 100 * i for i in I
    """).simulate()
    assert run["resets"][-1].tolist() == [205, 410, 600, 820]


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_a_ball_makes_every_bounce(options):
    run = model(BALL).simulate(t=[1, 4, 8], **options)
    assert_allclose(np.transpose([run["h"], run["bounces"]]), [ball(0.85, t) for t in run.t], atol=1e-7)


@pytest.mark.parametrize("keep", [0.8, 0.5, 0.1, 1e-3, 1e-9])
@pytest.mark.parametrize("floor", [0, 1000])
def test_bounces_that_pile_up_fail_there_and_keep_the_output(keep, floor):
    run = model(BALL.replace("h = 3", f"h = {floor + 3}").replace("h < 0", f"h < {floor}")).simulate({"keep": keep})
    end = math.sqrt(6 / 9.81) * (1 + keep) / (1 - keep)
    assert run.status == "failed"
    assert float(re.search("t = ([0-9.]+)", run.message)[1]) == pytest.approx(end, abs=2e-5)
    assert "<source>:9" in run.message and "ever faster" in run.message
    assert end - 0.08 < run.t[-1] < end and run["h"].min() >= floor


def test_an_ensemble_has_the_bits_of_single_runs():
    balls, keeps = model(BALL), np.linspace(0.6, 1, 21)
    runs, alone = balls.ensemble({"keep": keeps}, t=[3, 8]), [balls.simulate({"keep": x}, t=[3, 8]) for x in keeps]
    assert runs.ok.tolist() == [run.status == "ok" for run in alone] and not runs.ok.all()
    assert_array_equal(runs["h"][runs.ok], [run["h"] for run in alone if run.status == "ok"])


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("x > 0", 1),  # false at the start, and true at once
        ("t > 0", 1),
        ("t >= 0", 0),
        ("t >= 1000", 1),  # at the very end
        ("(x - 400)^2 < 1e-6", 1),  # true for a sliver of one step
        ("abs(x - 400) < 1e-6", 1),
        ("sin(2 * pi * t) > 0.999", 1000),
        ("mod(t, 7) < 1e-9", 142),
        ("x > 100 and not t > 200 or x > 900", 2),
    ],
)
def test_when_fires_each_time_that_its_condition_turns_true(condition, count):
    run = model(f"time 0..1000\nstate x = 0\nstate n = 0\nx' = 1\nwhen {condition}: n += 1")
    assert run.simulate()["n"][-1] == count


@pytest.mark.parametrize("condition", ["abs(x - c) < w", "max(c - x, 3 * (x - c)) < w", "(x - c)^2 < w^2"])
def test_a_sliver_is_found_wherever_it_lies(condition):
    text = f"time 0..1000\nparam c = 1\nparam w = 1\nstate x = 0\nstate n = 0\nx' = 1\nwhen {condition}: n += 1"
    rng = np.random.default_rng(0)
    runs = model(text).ensemble({"c": rng.uniform(1, 999, 300), "w": 10 ** rng.uniform(-7, -1, 300)}, t=[1000])
    assert (runs["n"] == 1).all()


def test_a_jump_fires_a_when_at_the_same_instant():
    run = model("""
        time 0..2 step 1
        state x = 0
        state y = 0
        state z = 0
        when y > 1: z = x + y
        when x > 5: y = 2
        at 1: x = 10
    """).simulate()
    assert run["z"].tolist() == [0, 12, 12]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("at 1: x = 1\nwhen x > 0: x = -1\nwhen x < 0: x = 1", ["t = 1:", "ever faster"]),
        ("at 1: x = 1 / x", ["t = 1:", "`x` is inf", "<source>:3"]),
        ("x' = if x < 1 then 1 else -1", ["t = 1:", "back and forth", "<source>:3"]),
    ],
)
def test_a_run_that_cannot_pass_a_stop_says_why(text, says):
    run = model(f"time 0..2 step 0.4\nstate x = 0\n{text}").simulate()
    assert run.status == "failed" and len(run.t) == 3
    assert all(words in run.message for words in says), run.message


def test_an_event_splits_a_fixed_step_and_the_grid_resumes():
    growth = model("time 0..2\nstate x = 1\nx' = x\nat 0.25: x += 1\nintegrate with euler(dt=1)")
    assert growth.simulate(t=[1, 2])["x"].tolist() == [2.25 * 1.75, 2.25 * 1.75 * 2]


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("when x == 1: x = 0", "exact equality"),
        ("at x: x = 0", "cannot depend on time"),
        ("at 1: k = 0", "not a state"),
        ("at 0..5 step 0: x = 0", "not above 0"),
        ("at 1, [2, 3]: x = 0", "a list stands"),
    ],
)
def test_mistakes(line, says):
    [mistake] = mistakes(f"time 0..1\nparam k = 1\nstate x = 0\n{line}")
    assert says in mistake.message


def final(lines, *names):
    run = model(f"time 0..10\nstate x = 0\nstate y = 0\nstate z = 0\nx' = 1\n{lines}").simulate()
    assert run.status == "ok", run.message
    return [run[name][-1] for name in names]


@pytest.mark.parametrize(
    ("lines", "y", "z"),
    [
        ("when x > 1 after 2: y = x, z = t", 3, 3),
        ("when x > 1 after 2 * x with early: y = x, z += x", 1, 1),
        ("when x > 1 after 0: y = x", 1, 0),
        ("when mod(x, 1) > 0.5 after 3: y += 1, z += x", 7, 45.5),  # three are under way at once
        ("when x > 1 and x < 2 after 3: y = 1\nwhen x > 1 and x < 2 after 3 with cancellable: z = 1", 1, 0),
        ("when x >= 0: y = 1\nwhen x >= 0 with initial: z = 1", 0, 1),
        ("when 1 with initial: z = 1", 0, 1),
        ("when x > 1 with priority = 1: y = 10 * y + 1\nwhen x > 1 with priority = 2 * x: y = 10 * y + 2", 21, 0),
        ("when x > 1: y = 5\nwhen x > 1 with early: z = y + 1", 5, 1),
        ("when x > 1 with priority = 1: y = 5\nwhen x > 1 and y < 1 with cancellable: z = 1", 5, 0),
        ("at end: y = x\nat 2, end: z += t", 10, 12),
    ],
)
def test_options(lines, y, z):
    assert final(lines, "y", "z") == pytest.approx([y, z], rel=1e-12)


def test_more_events_under_way_than_there_is_room_for():
    run = model("time 0..10\nstate y = 0\nwhen mod(t, 0.01) > 0.005 after 5: y += 1").simulate()
    assert run.status == "failed" and "t = 0.645" in run.message and "more than 64 times" in run.message


@pytest.mark.parametrize(
    ("options", "times", "has_room"),
    [("with", 100, True), ("with early,", 4, True), ("with early,", 5, False), ("after 0 with", 65, False)],
)
def test_an_event_that_is_triggered_again_before_its_turn_is_never_lost(options, times, has_room):
    run = model(f"""
        time 0..2
        state x = 0
        state rounds = 0
        state hits = 0
        at 1: x = 1
        when x > 0.5 with priority = 5: x = 0, rounds += 1
        when x < 0.5 and 0 < rounds < {times} with priority = 5: x = 1
        when x > 0.5 {options} priority = 0: hits += 1
    """).simulate()
    if has_room:
        assert run.status == "ok" and run["hits"][-1] == times
    else:
        assert run.status == "failed" and f"more than {times - 1} times" in run.message


def test_an_event_on_a_date_and_a_step_that_is_set_to_zero():
    text = 'time 0..9 step 1 from "2020-02-27"\nparam k = 1\nstate x = 0\nat "2020-03-01"..4 step k: x += 1'
    assert model(text).simulate()["x"][2:6].tolist() == [0, 1, 2, 2]
    assert "must be above 0" in model(text).simulate({"k": 0}).message
