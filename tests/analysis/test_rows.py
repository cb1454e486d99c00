"""Which rows of a table an `at` or an `observe` line uses, and when it reads the run, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from tests.support import differences, mistakes, model, value_of

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")
gradients = pytest.mark.parametrize("idle", ["", "\nvar idle[1..9]"], ids=["tangent", "adjoint"])

RECORDS = """\
"","ID","TIME","AMT","DV","EVID","place"
"1",7,0,.,0.1,0,Alder
"2",7,0,100,.,1,Alder
"3",7,2,.,60,0,Alder
"4",7,4,.,40,0,Birch
"5",7,4,50,dose,1,Birch
"6",2,0,80,.,1,Alder
"7",2,3,none,30,0,
"8",2,late,none,BLQ,2,Alder
"""
DOSED = """
data d = "d.csv"
time 0..6
set Id = d.ID
var k start 0.2
state A[Id] = 0
flow A[i] -> at k * A[i] for i in Id
at d.TIME: A[d.ID] += d.AMT if d.EVID == 1
"""
SAMPLED = DOSED + "observe d.DV ~ normal(A[d.ID]) before d.TIME if d.EVID == 0"
DECAY = 'data d = "d"\ntime 0..6\nvar k start 0.3\nstate x = 1\nflow x -> at k * x\n'


@pytest.fixture(autouse=True)
def records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.csv").write_text(RECORDS)


def assert_squares(compiled, misfits, unknowns=1, **options):
    """The objective and its gradient at the start must be those of the misfits, a function of the first unknowns."""
    problem = compiled.problem(**options)
    value, gradient = problem.value_and_gradient(problem.x0)

    def squares(x):
        return (np.asarray(misfits(*x)) ** 2).sum()

    x = problem.x0[:unknowns]
    assert [value, problem.objective(problem.x0)] == pytest.approx([squares(x)] * 2, rel=1e-6)
    expected = differences(squares, x)
    assert_allclose(gradient[:unknowns], expected, atol=1e-5 * abs(expected).max())


def codes(text, **data):
    return [warning.code for warning in model(text, data=data).warnings]


def sampled(k):
    return np.array([0, 100, 100, 80]) * np.exp(-k * np.array([0, 2, 4, 3])) - [0.1, 60, 40, 30]


# Filters


@gradients
def test_doses_and_samples_share_a_table_whose_other_cells_are_no_numbers(idle):
    assert_squares(model(SAMPLED + idle), sampled)


def test_the_fit_and_the_run_of_such_a_table():
    result = model(SAMPLED).fit()
    assert result.status == "optimal" and not result.warnings
    assert result["k"] == pytest.approx(least_squares(lambda x: sampled(*x), [0.2]).x[0], rel=1e-5)
    assert_allclose(
        model(DOSED).simulate(t=[5])["A"][0], [100 * np.exp(-1) + 50 * np.exp(-0.2), 80 * np.exp(-1)], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ('d.place == "Alder"', [0, 1]),
        ("d.place != Alder", [2]),
        ("d.ID == 2", [3]),
        ("d.DV > 35", [1, 2]),
        ("(d.TIME < 1 or d.TIME > 3)", [0, 2]),
    ],
)
def test_a_condition_sees_only_the_rows_that_those_before_it_leave(condition, rows):
    assert_squares(model(f"{SAMPLED} and {condition}"), lambda k: sampled(k)[rows])


def test_filtered_lines_are_drawn_as_curves():
    lines = "observe d.y ~ normal(x) at d.t if d.site == 1\nobserve d.y ~ normal(2 * x) at d.t if d.site == 2"
    result = model(DECAY + lines, data={"d": {"t": [1, 2, 1], "y": [0.5, 0.25, 1], "site": [1, 1, 2]}}).fit()
    drawn = (line.get_data() for axes in result.plot().axes for line in axes.lines)
    (t, first), (_, second) = (points for points in drawn if len(points[0]) > 50)
    assert_allclose([first, second], [0.5**t, 2 * 0.5**t], rtol=1e-5)


def test_a_filter_follows_its_param():
    compiled = model(f"param latest = 9\n{SAMPLED} and d.TIME <= latest")
    assert_squares(compiled, lambda k: sampled(k)[:2], values={"latest": 2})


def test_a_filter_needs_neither_time_nor_a_table():
    assert model('data d = "d.csv"\nvar m\nobserve d.DV ~ normal(m) if d.EVID == 0').fit()["m"] == pytest.approx(32.525)
    switched = model("time 0..2\nparam on = 0\nstate x = 0\nat 1: x += 1 if on")
    assert [switched.simulate({"on": on})["x"][-1] for on in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("observe d.DV ~ normal(k) if d.EVID == 9", "none meets the `if`"),
        ("observe d.DV ~ normal(k) if d.EVID != 1", "`BLQ` in column `DV`, line 9"),
        ('observe d.DV ~ normal(k) if d.place == "Aldr"', "`Alder` and `Birch`"),
        ("observe d.DV ~ normal(k) if k > 0", "cannot depend on a var"),
        ('at d.TIME: A[d.ID] += 1 if d.place == "Birch"', "no value in line 8"),
        ("at d.TIME: A[d.ID] += 1 if d.EVID == 1 and A[d.ID] < 5", "cannot depend on time"),
        ("at 1: A[7] += 1 if d.EVID == 1", "a whole column"),
    ],
)
def test_a_bad_filter(line, says):
    [mistake] = mistakes(DOSED + line)
    assert says in f"{mistake.message} {mistake.hint}"


# Before


@gradients
@pytest.mark.parametrize("options", [{}, {"method": "stiff"}, {"method": "rk4", "dt": 0.01}], ids=str)
def test_before_and_at_read_both_sides_of_a_jump_also_at_the_ends(idle, options):
    lines = "var dose start 2\nat 0..6 step 3: x += dose"
    lines += "\nobserve d.a ~ normal(x) before d.t\nobserve d.b ~ normal(x) at d.t"
    data = {"d": {"t": [3, 0, 6, 1], "a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}}

    def misfits(k, dose):
        times, since = np.array([3, 0, 6, 1]), np.subtract.outer([3, 0, 6, 1], [0, 3, 6])
        sides = (np.exp(-k * times) + dose * (np.exp(-k * since) * x).sum(1) for x in (since > 0, since >= 0))
        return np.concatenate(list(sides)) - np.arange(1, 9)

    assert_squares(model(DECAY + lines + idle, data=data), misfits, 2, **options)


@gradients
@pytest.mark.parametrize(
    ("lines", "first"),
    [
        ("", lambda k: 1),
        ("at 0: x = 9", lambda k: 1),
        ("when x > 0 with initial: x = 9", lambda k: 1),
        ("start at equilibrium\nflow -> x at 2\nat 0: x = 9", lambda k: 2 / k),
        ("flow -> x at x(t - 1)\nhistory x = 5\nat 0: x = 9", lambda k: 1),
    ],
)
def test_before_the_start_comes_the_initial_value(lines, first, idle):
    text = f"{DECAY}{lines}\nlet y = k * x^2\nobserve d.y ~ normal(y) before d.t{idle}"
    assert_squares(model(text, data={"d": {"t": [0], "y": [4]}}), lambda k: [k * first(k) ** 2 - 4])


@pytest.mark.parametrize("start", [0, -50, 2020, 1e6])
def test_before_holds_on_any_clock_and_in_an_ensemble(start):
    text = f"""
        data d = "d"
        time {start}..{start + 1}
        var dose start 1
        state x = 0
        at {start}..{start + 1} step 0.1: x += dose
        observe d.y ~ normal(x) before d.t
    """
    problem = model(text, data={"d": {"t": [start + n / 10 for n in range(11)], "y": list(range(11))}}).problem()
    assert problem.objective(np.ones(1)) == 0
    assert problem.evaluate_many(np.array([[1.0], [2.0], [3.0]])).objectives.tolist() == [0, 385, 1540]


@pytest.mark.parametrize("seed", range(12))
def test_random_records_against_superposition(seed):
    random = np.random.default_rng(seed)
    count = random.integers(8, 60)
    who, times = random.choice([3, 1, 2], count), random.integers(0, 9, count) * 0.7
    is_dose, numbers = random.permutation(count) % 2 == 0, random.uniform(1, 9, count).round(2)
    cells = (f"{x},-,dose" if dose else f"n.d.,{x},sample" for x, dose in zip(numbers, is_dose, strict=True))
    rows = (f"{n + 1},{who[n]},{times[n]},{text},{who[n] + 4}" for n, text in enumerate(cells))
    Path("d.csv").write_text("\n".join([",ID,TIME,AMT,DV,kind,V", *rows]))
    moment, idle = random.choice(["at", "before"]), "var idle[1..9]" * (seed % 2)
    text = f"""
        data d = "d.csv"
        time 0..5.6
        set Id = d.ID
        var k start 0.4
        var share start 0.8
        {idle}
        state A[Id] = 0
        flow A[i] -> at k / d.V[i] * A[i] for i in Id
        at d.TIME: A[d.ID] += share * d.AMT if d.kind == "dose"
        observe d.DV ~ normal(A[d.ID] / d.V) {moment} d.TIME if d.kind == "sample"
    """

    def misfits(k, share):
        since, volumes = np.subtract.outer(times, times), who + 4
        counts = np.equal.outer(who, who) & is_dose & (since >= 0 if moment == "at" else since > 0)
        amounts = (counts * share * numbers * np.exp(-k / volumes * since)).sum(1)
        return (amounts / volumes - numbers)[~is_dose]

    assert_squares(model(text), misfits, 2)


# Labels


@pytest.mark.parametrize("first", ['""', "X", "row"])
def test_a_label_picks_its_row_by_the_column_of_its_set(first):
    Path("d.csv").write_text(f"{first},Subject,Dose\n1,3,30\n2,3,30\n3,1,10\n4,2,20\n")
    Path("e.csv").write_text(f"{first},Subject,Weight\n1,2,62\n2,3,63\n3,1,61\n")
    text = """
        data d = "d.csv"
        data e = "e.csv"
        time 0..1
        set Id = d.Subject
        state x[i in Id] = d.Dose[i]
        state y[i in Id] = e.Weight[i]
    """
    run = model(text).simulate()
    assert (run["x"][0].tolist(), run["y"][0].tolist()) == ([30, 10, 20], [63, 61, 62])


@pytest.mark.parametrize("first", ['""', "X", "Unnamed: 0"])
def test_row_names_never_stand_in_for_a_key_of_another_name(first):
    Path("d.csv").write_text("Subject\n3\n1\n2\n")
    Path("e.csv").write_text(f"{first},patient,Weight\n1,2,62\n2,3,63\n3,1,61\n")
    text = 'data d = "d.csv"\ndata e = "e.csv"\ntime 0..1\nset Id = d.Subject\nstate y[i in Id] = e.Weight[i]'
    [mistake] = mistakes(text)
    assert "by `patient`, or by their row names" in mistake.message
    assert model(f"{text}\nset Patient = e.patient").simulate()["y"][0].tolist() == [63, 61, 62]
    Path("e.csv").write_text(f"{first},Weight\n1,61\n2,62\n3,63\n")
    assert model(text).simulate()["y"][0].tolist() == [63, 61, 62]


def test_a_label_with_several_values_is_refused():
    [mistake] = mistakes('data d = "d.csv"\nset Id = d.ID\nlet x[i in Id] = d.EVID[i]')
    assert "2 values of `EVID`" in mistake.message and "column `ID`" in mistake.hint


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("let x = d.level[1]", []),
        ("let x = d.level[south]", []),
        ("var m\nobserve d.level ~ normal(m)", []),
        ("let x = d.level[2]", ["W010"]),
        ("let x = sum(i * d.level[i] for i in 1..size(d))", ["W010"]),
    ],
)
def test_only_a_position_after_an_empty_record_is_warned_of(line, expected):
    Path("d.csv").write_text("place,level\nnorth,3\n,\nsouth,9\n")
    assert codes(f'data d = "d.csv"\n{line}') == expected


# Names


@pytest.mark.parametrize(
    ("line", "mean", "expected"),
    [
        ("observe level: d.y ~ normal(2 * m)", 1.5, []),
        ("observe d.y ~ normal(2 * m)", 1.8, ["W009"]),
        ("observe other: d.y ~ normal(2 * m)", 1.8, ["W009"]),
        ("observe d.y ~ normal(m) if d.y > 5", 4, []),
    ],
)
def test_a_name_replaces_a_used_line(line, mean, expected):
    Path("d.csv").write_text("y\n2\n4\n6\n")
    Path("used.mdl").write_text('data d = "d.csv"\nvar m\nobserve level: d.y ~ normal(m) if d.y < 5')
    compiled = model(f'use "used.mdl"\n{line}' + " if d.y < 5" * ("if" not in line))
    assert [warning.code for warning in compiled.warnings] == expected
    assert compiled.fit()["m"] == pytest.approx(mean)


def test_two_lines_of_one_file_cannot_share_a_name():
    [mistake] = mistakes(DOSED + "observe a: d.DV ~ normal(k) if d.EVID == 0\n" * 2)
    assert mistake.message == "two `observe` lines are called `a`"


# Warnings about events


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("at d.t: x += 1", ["W004"]),
        ("at d.t: x += 1 if d.t >= 0", []),
        ("at -2..4: x += 1", ["W004"]),
        ("at -1, 2: x += 1", ["W004"]),
        ("at 0..99: x += 1", []),
        ("param off = -1\nat off: x += 1", []),
    ],
)
def test_doses_before_the_start_are_warned_of(line, expected):
    assert codes(DECAY + line, d={"t": [2, -1, 9]}) == expected


def test_a_later_start_warns_of_the_doses_that_it_misses():
    compiled = model(DECAY + "at d.t: x += 1", data={"d": {"t": [1, 3]}})
    assert not compiled.simulate(span=(1, 6)).warnings
    assert "from t = 1 until then never fire" in compiled.simulate(span=(2, 6)).warnings[0]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("at 2: x += 1\nobserve d.y ~ normal(x) at d.t", ["W008"]),
        ("at 0..6 step 0.1: x += 1\nlet c = x / 5\nobserve d.y ~ normal(c) at d.t", ["W008"]),
        ("at 2: x += 1\nobserve d.y ~ normal(x) before d.t", []),
        ("at 0, 3: x += 1\nobserve d.y ~ normal(x) at d.t", []),
        ("state gut = 0\nflow gut -> x at gut\nat 2: gut += 1\nobserve d.y ~ normal(x) at d.t", []),
        ("at d.t: x += 1 if d.y == 3\nobserve d.y ~ normal(x) at d.t if d.y == 2", ["W008"]),
        ("at d.t: x += 1 if d.y == 2\nobserve d.y ~ normal(x) at d.t if d.y == 3", []),
        ("state z[1..2] = 1\nat 2: z[1] += 1\nobserve d.y ~ normal(z[1]) at d.t", ["W008"]),
        ("state z[1..2] = 1\nat 2: z[1] += 1\nobserve d.y ~ normal(z[2]) at d.t", []),
    ],
)
def test_a_sample_that_is_read_after_its_dose_is_warned_of(lines, expected):
    assert codes(DECAY + lines, d={"t": [0, 2, 2], "y": [1, 2, 3]}) == expected


@pytest.mark.parametrize(
    ("condition", "total"),
    [('d.note != "p"', 14), ("d.x > 1", 8), ("not d.x > 1", 7), ('d.note == "e" or d.x == 1', 7), ("d.x != 1", 12)],
)
def test_a_gap_in_a_where_differs_from_everything(condition, total):
    data = {"d": {"note": ["p", "", "e", ""], "x": [1, 1, None, 2], "y": [1, 2, 4, 8]}}
    assert value_of("sum(d.y[i] for i in 1..size(d))", f'data d = "d.csv" where {condition}', data=data) == total
