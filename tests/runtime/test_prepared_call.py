from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support import model

RELAXING = """
    time 0..1
    var k start 1
    state x = 0
    x' = sqrt(k)^2 * (1 - x)
    minimize x(end)
"""


def test_mild_stiff_and_failed_runs_do_not_disturb_each_other():
    problem, rates = model(RELAXING).problem(), [1, -1, 2, 1e9, 1, -1]
    found = [problem.objective([k]) for k in rates]
    assert found == pytest.approx([1 - np.exp(-k) if k > 0 else np.nan for k in rates], rel=1e-7, nan_ok=True)
    assert found[0] == found[4]


def test_a_run_that_pauses_is_taken_to_its_end():
    problem = model(RELAXING).problem(method="euler", dt=2e-7)
    assert [problem.objective([k]) for k in (1, 2)] == pytest.approx(1 - np.exp([-1, -2]), rel=1e-6)


def test_problems_of_one_model_keep_their_own_values_on_any_thread():
    bowl = model("param c = 0\nvar x\nminimize (x - c)^2")
    problems = [bowl.problem({"c": c}) for c in range(3)]
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda x: problems[x % 3].objective([x]), range(3000)))
    assert found == [(x - x % 3) ** 2 for x in range(3000)]


def test_results_outlive_the_next_call():
    problem = model("var x\nvar y\nminimize x * y").problem()
    gradients = [problem.value_and_gradient([k, -k])[1] for k in (1, 2)]
    assert np.array(gradients).tolist() == [[-1, 1], [-2, 2]]


@pytest.mark.parametrize("pieces", [2, 20])  # by tangents, and by the adjoint
def test_a_repeated_call_with_a_growing_ring_gives_what_a_first_call_does(pieces):
    text = f"""
        time 0..3
        integrate with rk4(dt=0.001)
        var tau start 0.01
        control u pieces {pieces} start 1
        state x = 1
        x' = -u * x(t - tau)
        minimize x(end)
    """
    used = model(text).problem()
    for tau in (0.01, 0.5, np.nan, 0.01):
        x = np.r_[tau, np.ones(pieces)]
        np.testing.assert_equal(used.value_and_gradient(x), model(text).problem().value_and_gradient(x))
