import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dsl
from dsl.ir.methods import METHODS, Tableau
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

# The solution is x = 1 / (2 - sin t).
FORCED = "time 0..2\nstate x = 0.5\nx' = cos(t) * x^2"


def error_of(run):
    return abs(run["x"] - 1 / (2 - np.sin(run.t))).max()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("crank_nicolson", 2), ("rk4", 4)])
@pytest.mark.parametrize("t", [[2], np.linspace(0, 2, 173)], ids=["at_the_end", "between_steps"])
def test_order_of_fixed_steps(method, order, t):
    coarse, fine = (error_of(model(FORCED).simulate(t=t, method=method, dt=dt)) for dt in (1 / 32, 1 / 64))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("method", "order"), [("dopri5", 5), ("vern7", 7)])
def test_order_of_adaptive_steps(method, order):
    circle = model("time 0..20\nstate x = 1\nstate v = 0\nx' = v\nv' = -x")
    runs = [circle.simulate(method=method, rtol=tolerance, atol=tolerance) for tolerance in (1e-7, 1e-11)]
    coarse, fine = (abs(run["x"] - np.cos(run.t)).max() for run in runs)
    assert math.log(coarse / fine) / math.log(runs[1].steps / runs[0].steps) == pytest.approx(order, rel=0.06)
    assert fine < 1e-9


def trees(order):
    """Rooted ones, each as the sorted tuple of its subtrees."""
    grafts = ((*rest, branch) for k in range(1, order) for branch in trees(k) for rest in trees(order - k))
    return {tuple(sorted(graft)) for graft in grafts} or {()}


@pytest.mark.parametrize(
    ("nodes", "stages"),
    [((0, 1), ((1,), (0.5, 0.5))), ((1,), ((1,),)), ((1,), ((1,), (0.5, 0.5))), ((0.5,), ((0.5,),))],
)
def test_a_tableau_in_another_layout_is_refused(nodes, stages):
    dense = (1, -0.5), (0, 0.5)
    assert Tableau(2, (1, 1), ((1,), (0.5, 0.5)), dense).final == 1
    with pytest.raises(AssertionError):
        Tableau(2, nodes, stages, dense)


@pytest.mark.parametrize("name", [name for name, x in METHODS.items() if isinstance(x, Tableau) and x.is_adaptive])
def test_butchers_conditions_hold_at_the_end_of_a_step_and_inside_it(name):
    tableau = METHODS[name]

    def padded(rows, width):
        return np.array([[*row, *[0] * (width - len(row))] for row in rows])

    def weights_and_share(tree):
        """Of the stages; the tree's order; and what the exact solution makes of it."""
        weights, order, share = np.ones(len(stages)), 1, 1
        for inner, inner_order, inner_share in map(weights_and_share, tree):
            weights, order, share = weights * (stages @ inner), order + inner_order, share * inner_share
        return weights, order, share / order

    stages = padded(((), *tableau.stages), len(tableau.dense))
    inside = padded(tableau.dense, tableau.degree) @ 0.37 ** np.arange(1, tableau.degree + 1)
    assert_allclose(stages.sum(axis=1)[1:], tableau.nodes, atol=1e-13)
    for weights, order, share in (weights_and_share(x) for k in range(tableau.order) for x in trees(k + 1)):
        assert stages[tableau.final + 1] @ weights == pytest.approx(share, abs=1e-13)
        if order < tableau.order:
            assert inside @ weights == pytest.approx(share * 0.37**order, abs=1e-12)
            assert padded([tableau.error], len(stages))[0] @ weights == pytest.approx(0, abs=1e-13)
        if order < tableau.order - 1:
            assert padded([tableau.second_error], len(stages))[0] @ weights == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("rate", "method"),
    [
        ("-exp(2) * x^2", "taylor"),
        ("-x^2 / (1 + x)", "vern7"),
        ("-x * t", "vern7"),
        ("-x\nlet late = x(t - 1)", "vern7"),
        ("-x^2 * cos(t)", "vern7"),
        ("-abs(x)", "dopri5"),
        ("-x * (t > 1)", "dopri5"),
        ("-x(t - 1)", "dopri5"),
        ("0\nat 1: x = 2", "dopri5"),
    ],
)
def test_auto_takes_the_high_order_for_smooth_models(rate, method):
    assert model(f"time 0..2\nstate x = 1\nx' = {rate}").simulate().method == method


def test_a_stage_without_a_value_shortens_a_step_of_high_order():
    """A long step can take a stage just under 0."""
    run = model("time 0..400\nstate x = 1\nx' = -x - x^1.5").simulate(method="vern7", rtol=1e-4)
    assert run.status == "ok"
    assert_allclose(run["x"], (2 * np.exp(run.t / 2) - 1) ** -2, atol=1e-5)


@pytest.mark.parametrize("method", ["taylor", "vern7", "dopri5", "stiff"])
def test_dilution_is_accurate_between_the_steps(method):
    """Some explicit pairs are exact at the ends of such a step, however long it is."""
    run = model("time 0..500\nstate V = 1\nstate c = 1\nV' = 2\nc' = -2 * c / V").simulate(method=method)
    assert_allclose(run["c"], 1 / (1 + 2 * run.t), rtol=1e-7)


def test_outputs_do_not_change_the_steps_of_high_order():
    few, many = (model(FORCED).simulate(t=np.linspace(0, 2, count), method="vern7") for count in (2, 200))
    assert (few.steps, few["x"][-1]) == (many.steps, many["x"][-1])


def test_fixed_steps_lie_on_their_grid_and_the_last_is_shortened():
    growth = model("time 1..2\nstate x = 1\nx' = x\nintegrate with euler(dt=0.4)")
    assert_allclose(growth.simulate(t=[1.2, 1.4, 2])["x"], [1.2, 1.4, 1.4 * 1.4 * 1.2], rtol=1e-14)
    assert growth.simulate(dt=0.1).steps == 10


def test_against_scipy():
    times = np.linspace(0, 30, 61)
    k, run = dsl.compile("lotka_volterra").kernels, dsl.compile("lotka_volterra").simulate(t=times, rtol=1e-11)

    def rates(_, y):
        return [(0.55 - 0.028 * y[1]) * y[0], (0.024 * y[0] - 0.8) * y[1]]

    expected = solve_ivp(rates, (0, 30), k.y0, "DOP853", times, rtol=1e-13, atol=1e-13).y
    assert_allclose([run["prey"], run["predator"]], expected, rtol=1e-9)


def test_outputs_do_not_change_the_steps():
    sir = dsl.compile("sir")
    assert sir.simulate(t=[40])["I"][0] == sir.simulate()["I"][40] == sir.simulate(t=[90, 40, 3])["I"][1]


@pytest.mark.parametrize("amount", [1e-14, 1, 1e14])
def test_default_accuracy_does_not_depend_on_units(amount):
    head = "time 0..10\nparam a = 1\nstate B = 0\nflow A -> B at 0.3 * A\n"
    decayed = model(head + "state A = a").simulate({"a": amount}, t=[10])["A"][0]
    filled = model(head + "state A = 0\nflow -> A at 0.3 * a").simulate({"a": amount}, t=[10])["A"][0]
    assert [decayed / amount, filled / amount] == pytest.approx([math.exp(-3), 1 - math.exp(-3)], rel=1e-7)


@pytest.mark.parametrize(("rate", "total"), [("t^8", 1e9 / 9), ("if t > 4 then 2 else 0", 12), ("0", 0)])
def test_starting_from_nothing(rate, total):
    assert model(f"time 0..10\nstate x = 0\nx' = {rate}").simulate()["x"][-1] == pytest.approx(total, rel=1e-7)


def test_a_late_start():
    late = model("time 1.7e9..1.7e9 + 10\nstate A = 1\nstate B = 0\nflow A -> B at 0.3 * A")
    assert late.simulate()["A"][-1] == pytest.approx(math.exp(-3), rel=1e-6)


def test_a_smooth_pulse_in_a_quiet_run_is_seen():
    pulse = model("time 0..1000\nstate x = 1\nx' = exp(-((t - 637) / 3)^2)")
    assert pulse.simulate()["x"][-1] == pytest.approx(1 + 3 * math.sqrt(math.pi), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "says", "outputs"),
    [
        ("state x = 0.3\nx' = x^2", {}, ["t = 3.33", "`x`", "<source>:3"], 4),
        ("state x = 1\nlet root = sqrt(2.5 - t)\nx' = root", {}, ["t = 2.5", "sqrt(-", "<source>:3"], 3),
        ("param k = 0\nstate x = 1\nx' = x / k", {}, ["t = 0", "1 / 0", "<source>:4"], 1),
        ("param k = -1\nstate x = log(k)", {}, ["t = 0", "log(-1)", "<source>:3"], 0),
        ("state x = 1\nx' = -1e9 * (x - cos(t))", {"method": "dopri5", "max_steps": 1000}, ["1,000 steps", "stiff"], 1),
        ("state x = 1\nx' = -1e9 * x", {"method": "euler", "dt": 0.1}, ["t = 3.8", "<source>:3"], 4),
    ],
)
def test_a_failed_run_says_when_and_where(text, options, says, outputs):
    with pytest.warns(dsl.ModelWarning):
        run = model(f"time 0..5 step 1\n{text}").simulate(**options)
    assert run.status == "failed"
    assert all(words in run.message for words in says), run.message
    assert len(run.t) == outputs
    assert np.isfinite(run["x"]).all()


def test_an_output_that_is_nan_is_pointed_out():
    run = model("time 0..1\nstate x = 0\nx' = 1\nlet share = x / x").simulate(outputs=["share"])
    assert run.status == "ok"
    assert run.warnings == ["`share` is not a finite number at t = 0"]
