import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import differences, mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

DECAY = """
time 0..6 step 2
set G = {a, b}
var k start 0.3
param speed[G] = [1, 2]
state x[G] = 100
flow loss[g in G]: x[g] -> at k * speed[g] * x[g]
let reported[g in G] = 0.5 * incidence(loss[g])
at 3: x[a] += 0
"""
ROWS = {"t": [5, 0, 1, 2, 2, 4], "group": ["a", "a", "b", "a", "b", "a"], "n": [4, 0, 20, 9, 12, None]}


def lost(rate, start, end):
    return 100 * (np.exp(-rate * np.asarray(start)) - np.exp(-rate * np.asarray(end)))


@pytest.mark.parametrize("method", ["dopri5", "stiff"])
def test_an_output_counts_from_the_one_before(method):
    run = model(DECAY).simulate(t=[6, 1, 2.5], outputs=["reported"], method=method)
    assert_allclose(run["reported[b]"], 0.5 * lost(0.6, [2.5, 0, 1], run.t), rtol=1e-7)
    runs = model(DECAY).ensemble({"k": [0.1, 0.2]}, method=method)
    assert_allclose(runs["reported[a]"][1], [0, *0.5 * lost(0.2, [0, 2, 4], [2, 4, 6])], rtol=1e-7)


@pytest.mark.parametrize("prediction", ["reported[d.group]", "incidence(loss[d.group]) / 2"])
def test_a_row_counts_from_the_instant_before_it_even_if_that_row_is_skipped(prediction):
    counts = model(f'{DECAY}data d = "d"\nobserve d.n ~ normal({prediction}) at d.t', data={"d": ROWS})
    expected = 0.5 * lost(np.array([0.3, 0.6, 0.3, 0.6]), [4, 0, 1, 1], [5, 1, 2, 2])
    problem, result = counts.problem(), counts.fit()
    assert problem.objective(problem.x0) == pytest.approx(((expected - [4, 20, 9, 12]) ** 2).sum(), rel=1e-6)
    assert_allclose(problem.value_and_gradient(problem.x0)[1], differences(problem.objective, problem.x0), rtol=1e-5)
    assert "1 row at the start" in result.warnings[-1]
    assert "2 skipped" in str(result)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("x[a]' += reported[b]", "cannot use `incidence`"),
        ("when reported[a] > 1: x[a] = 0", "cannot use `incidence`"),
        ("let y = incidence(x[a])", "not a flow"),
        ("let y = incidence(2 * loss[a])", "name of a flow"),
        ("let y = incidence(loss[a], 0)", "width of this `incidence` is 0"),
        ("x[a]' += incidence(loss[b], 1)", "cannot use `incidence`"),
        ("let y = incidence(reported[a], 1)", "cannot count `reported`"),
        ("let y = incidence(loss[a], 1)\nstart at equilibrium", "with this width"),
    ],
)
def test_mistakes(line, says):
    [mistake] = mistakes(DECAY + line)
    assert says in mistake.message


@pytest.mark.parametrize(("days", "codes"), [([7, 14, 6, 13], ["W006"]), ([7, 14, 7, 14], [])])
def test_groups_that_report_on_different_days_are_warned_of(days, codes):
    text = """
        data d = "d"
        set A = d.group
        time 0..14
        var k[A]
        state c[A] = 0
        flow f[i in A]: -> c[i] at k[i]
        observe d.y ~ normal(incidence(f[d.group])) at d.t
    """
    warnings = model(text, data={"d": {"t": days, "group": list("aabb"), "y": [7, 7, 12, 14]}}).warnings
    assert [warning.code for warning in warnings] == codes


WINDOWS = {"t": [5, 1, 2, 6, 4], "width": [1, 2, 2, 3.5, 0.5], "group": list("ababa"), "n": [4, 30, 20, 9, 12]}


@pytest.mark.parametrize("idle", ["", "var idle[1..9]"], ids=["tangent", "adjoint"])
@pytest.mark.parametrize(
    ("lines", "prediction", "widths"),
    [
        ("", "incidence(loss[d.group], 2)", 2),
        ("", "incidence(loss[d.group], d.width)", WINDOWS["width"]),
        ("let rate[g in G] = loss[g] / 4", "4 * incidence(rate[d.group], 2)", 2),
        ("let count[g in G] = incidence(loss[g], 3 * speed[g] / 2)", "count[d.group]", [1.5, 3, 1.5, 3, 1.5]),
        ("param w = 3\nlet count(g, w) = incidence(loss[g], w) + 0 * w", "count(d.group, w - 2)", 1),
        ("", "if d.group == a then incidence(loss[a], 3) else incidence(loss[b], 1)", [3, 1, 3, 1, 3]),
    ],
)
def test_a_width_sets_the_interval_and_skips_the_rows_that_begin_too_early(lines, prediction, widths, idle):
    text = f'{DECAY}data d = "d"\n{lines}\n{idle}\nobserve d.n ~ normal({prediction}) at d.t'
    counts, ends = model(text, data={"d": WINDOWS}), np.array(WINDOWS["t"])

    def squares(x):
        misfits = lost(x[0] * np.array([1, 2, 1, 2, 1]), ends - widths, ends) - WINDOWS["n"]
        return (misfits[ends >= widths] ** 2).sum()

    problem = counts.problem()
    value, gradient = problem.value_and_gradient(problem.x0)
    assert not counts.warnings and value == pytest.approx(squares(problem.x0), rel=1e-6)
    assert gradient[0] == pytest.approx(differences(squares, problem.x0[:1])[0], rel=1e-5)


def test_rows_that_all_begin_too_early():
    text = f'{DECAY}data d = "d"\nobserve d.n ~ normal(incidence(loss[a], 7)) at d.t if d.n > 0'
    [mistake] = mistakes(text, data={"d": WINDOWS})
    assert "start `time` earlier" in mistake.hint


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_an_output_with_a_width_ignores_the_other_outputs(method):
    windowed = model(DECAY + "let recent = incidence(loss[b], 2)")
    run = windowed.simulate(t=[0.5, 2, 2.1, 6], outputs=["recent"], method=method)
    assert_allclose(run["recent"], lost(0.6, [0, 0, 0.1, 4], run.t), rtol=1e-6)
    runs = windowed.ensemble({"k": [0.1, 0.2]}, t=[5], outputs=["recent"], method=method)
    assert_allclose(runs["recent"][:, 0], lost(np.array([0.2, 0.4]), 3, 5), rtol=1e-6)


def test_a_width_counts_from_an_equilibrium():
    text = """
        data d = "d"
        time 0..6
        start at equilibrium
        var inflow
        state x = 1
        flow -> x at inflow
        flow loss: x -> at x
        observe d.n ~ normal(incidence(loss, 2)) at d.t
    """
    assert model(text, data={"d": {"t": [2, 5], "n": [6, 8]}}).fit()["inflow"] == pytest.approx(3.5, rel=1e-6)


@pytest.mark.parametrize(
    ("days", "width", "codes"),
    [
        ([7, 14, 21, 28], "", []),
        ([31, 59, 90, 120], "", []),
        ([7, 14, 28, 35], "", ["W007"]),
        ([21, 28, 35, 42], "", ["W007"]),
        ([21, 28, 42, 49], ", 7", []),
    ],
)
def test_a_missing_week_or_a_late_first_one_is_warned_of(days, width, codes):
    text = f'data d = "d"\ntime 0..120\nvar k\nlet f = k * t\nobserve d.y ~ normal(incidence(f{width})) at d.t'
    assert [warning.code for warning in model(text, data={"d": {"t": days, "y": [1] * 4}}).warnings] == codes


def test_rows_outside_a_filter_end_no_interval():
    text = f'{DECAY}data d = "d"\nobserve d.n ~ normal(incidence(loss[b])) at d.t if d.group == b'
    problem = model(text, data={"d": WINDOWS}).problem()
    assert problem.objective(problem.x0) == pytest.approx(((lost(0.6, [0, 1], [1, 6]) - [30, 9]) ** 2).sum(), rel=1e-6)
