import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import dsl
from tests.support import mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

LAGGING = "time 0..6\nparam tau = 1.3\nstate x = 1\nx' = -0.6 * x(t - tau)"


def lagging(t, tau, start=1, history=1):
    """By the method of steps."""
    if tau == 0:
        return start * math.exp(-0.6 * t)

    def response(s, offset):
        steps = range(min(int(s / tau), 60) + 1)
        return sum((-0.6 * (s - j * tau)) ** (j + offset) / math.factorial(j + offset) for j in steps)

    return (start - history) * response(t, 0) + history * (1 + response(t, 1))


@pytest.mark.parametrize("options", [{}, {"method": "stiff"}, {"method": "rk4", "dt": 0.02}], ids=str)
def test_any_delay_from_zero_to_longer_than_the_run(options):
    delays = [0, 1e-9, 0.001, 0.05, 1.3, 6, 500]
    runs = model(LAGGING).ensemble({"tau": delays}, t=[2, 6], **options)
    assert_allclose(runs["x"], [[lagging(t, tau) for t in (2, 6)] for tau in delays], atol=2e-8)
    assert_array_equal(runs["x"], [model(LAGGING).simulate({"tau": x}, t=[2, 6], **options)["x"] for x in delays])


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("crank_nicolson", 2), ("rk4", 4), ("dopri5", 5), ("stiff", 4)]
)
def test_order_with_a_delay_and_a_history_that_jumps(method, order):
    """The delay is no multiple of the step. A loose tolerance makes each adaptive step the longest allowed."""
    jumping = model(LAGGING.replace("0.6", "6").replace("0..6", "0..6.1") + "\nhistory x = 3", values={"tau": 0.2137})
    times = np.linspace(0, 1.5, 41)
    exact = [lagging(10 * t, 2.137, history=3) for t in times]

    def error(h):
        options = {"longest_step": h, "rtol": 0.1, "atol": 0.1} if method in ("dopri5", "stiff") else {"dt": h}
        return abs(jumping.simulate(t=times, method=method, **options)["x"] - exact).max()

    steps = np.geomspace(0.004, 0.03, 12)
    assert np.polyfit(np.log(steps), np.log([error(h) for h in steps]), 1)[0] == pytest.approx(order, abs=0.3)


def test_euler_reads_its_own_steps():
    x = [1.0] * 5
    for _ in range(24):
        x.append(x[-1] - 0.25 * 0.6 * x[-5])
    run = model(LAGGING).simulate({"tau": 1}, t=np.arange(25) / 4, method="euler", dt=0.25)
    assert_allclose(run["x"], x[4:], rtol=1e-13)
    assert run.steps == 24


def test_a_dose_arrives_after_its_delay():
    run = model("""
        time 0..5 step 0.5
        state x = 0
        state y = 0
        let seen = x(t - 1.5)
        let seen_again = seen(t - 1)
        y' = seen_again
        at 1: x = 2
        at 1.5: x = 0
    """).simulate(outputs=["seen"])
    assert run["seen"].tolist() == [0] * 5 + [2] + [0] * 5
    assert_allclose(run["y"], [0] * 8 + [1] * 3, atol=1e-13)


@pytest.mark.parametrize(
    ("lines", "before"),
    [
        ("", lambda s: 2 * math.sin(s) + 2),
        ("history x = exp(t)", lambda s: math.exp(s) * math.sin(s) + math.exp(s - 1)),
        ("history x = t\nhistory y = 7", lambda s: s * math.sin(s) + 7),
        ("history f = x * (t > -0.5)", lambda s: 2.0 * (s > -0.5)),
    ],
)
def test_histories_and_their_defaults(lines, before):
    text = f"time 0..2\nstate x = 2\nstate z = 0\nlet y = x(t - 1)\nlet f = x * sin(t) + y\nz' = f(t - 2)\n{lines}"
    assert model(text).simulate()["z"][-1] == pytest.approx(quad(before, -2, 0, points=[-0.5])[0], rel=1e-7)


def test_each_element_has_its_own_delay_and_history():
    run = model("""
        time 0..6
        set I = 1..3
        param tau[I] = [0.5, 1.3, 2]
        state x[I] = 1
        state total = 0
        history x[i] = i for i in I if i > 1
        x[i]' = -0.6 * x[i](t - tau[i]) for i in I
        total' = sum(x[3](t - k) for k in 7..9)
    """).simulate()
    assert_allclose(run["x"][-1], [lagging(6, tau, history=i + 1) for i, tau in enumerate([0.5, 1.3, 2])], atol=1e-8)
    assert run["total"][-1] == pytest.approx(54)


def test_delays_that_follow_time_and_states():
    pantograph = model("time 0..4\nstate x = 1\nx' = x(t / 2)").simulate()["x"][-1]
    assert pantograph == pytest.approx(
        sum(4**n / math.factorial(n) / 2 ** (n * (n - 1) / 2) for n in range(20)), rel=1e-7
    )
    sampled = model("time 0..4\nstate x = 1\nx' = -0.5 * x(floor(t))").simulate()["x"][-1]
    assert sampled == pytest.approx(0.5**4, rel=1e-10)
    # Neves's problem: x is t up to e, and then exp(t / e).
    run = model("time 1..7\nstate x = 1\nx' = x * x(log(x) + 0 * t) / t").simulate()
    assert_allclose(run["x"], np.where(run.t < math.e, run.t, np.exp(run.t / math.e)), rtol=1e-7)


def test_a_let_that_is_faster_than_the_states_is_kept_accurately():
    run = model("time 0..100\nstate x = 1\nlet fast = sin(9 * t)\nlet late = fast(t - 1)").simulate(outputs=["late"])
    assert_allclose(run["late"], np.sin(9 * (run.t - 1)), atol=1e-6)


def test_memory_follows_the_longest_delay():
    def capacity(tau, end):
        lag = model(LAGGING.replace("0.6", "0.01"), values={"tau": tau})
        run = lag.simulate(span=(0, end), method="rk4", dt=0.01)
        assert run["x"][1] == pytest.approx(lagging(run.t[1] / 60, tau / 60), rel=1e-9)
        [kernel] = lag._instance.kernels._loaded.values()
        return kernel._capacity

    assert capacity(1, 1000) == capacity(1, 10) == 128
    assert capacity(9, 1000) == 1024


def test_a_negative_delay_fails():
    for text, time in ((LAGGING.replace("1.3", "-1"), "t = 0:"), (LAGGING.replace("tau)", "(2 - t))"), "t = 1.9")):
        run = model(text).simulate()
        assert run.status == "failed"
        assert time in run.message and "future" in run.message and "<source>:4" in run.message


@pytest.mark.parametrize(
    ("lines", "says"),
    [
        ("history x = 1\nhistory x = 2", "given twice"),
        ("history k = 1", "is a param"),
        ("history x = 2 * x\nx' = x(t - 1)", "defined by itself"),
        ("x' = x(k + 1)", "outside the span"),
        ("x' = x(1 - x)", "not an instant"),
    ],
)
def test_mistakes(lines, says):
    [mistake] = mistakes(f"time 0..1\nparam k = 1\nstate x = 0\n{lines}")
    assert says in mistake.message


def test_there_is_no_right_hand_side_for_another_integrator():
    with pytest.raises(dsl.ModelError, match="with a delay"):
        model(LAGGING).kernels  # noqa: B018


def test_constant_admissions_with_a_fixed_stay():
    text = "time 0..9 step 3\nstate beds = 0\nflow come: -> beds at 10\nflow beds -> at come(t - 6)\nhistory come = 0"
    assert_allclose(model(text).simulate()["beds"], [0, 30, 60, 60])
