import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dsl
from dsl.runtime.kernels import prepared_call
from tests.support import model


@pytest.mark.parametrize("members", [1, 17, 500])
def test_results_do_not_depend_on_threads_or_lanes(members):
    seir, random = dsl.compile("seir"), np.random.default_rng(members)
    values = {"beta": random.uniform(0.2, 0.9, members), "gamma": random.uniform(0.05, 0.3, members)}
    alone, *shared = (seir.ensemble(values, threads=threads)["I"] for threads in (1, 2, 7))
    assert all(np.array_equal(alone, other) for other in shared)
    assert np.array_equal(alone[-1], seir.simulate({name: x[-1] for name, x in values.items()})["I"])


def test_a_member_that_fails_spoils_no_other():
    starts = np.array([0.1, 0.3, 0.15, np.inf, 0.19, -1] * 7)
    with pytest.warns(dsl.ModelWarning, match=r"14 of 42 members failed. With x0 = 0.3, .* t = 3.33"):
        runs = model("time 0..5 step 1\nparam x0 = 1\nstate x = x0\nx' = x^2").ensemble({"x0": starts})
    assert runs.ok.tolist() == (starts < 0.2).tolist()
    good = starts[runs.ok, np.newaxis]
    np.testing.assert_allclose(runs["x"][runs.ok], good / (1 - good * runs.t), rtol=1e-6)
    assert np.isnan(runs["x"][1]).tolist() == [False] * 4 + [True] * 2
    assert np.isfinite(runs.quantiles()["x"]).all()


def test_arrays_and_elements_can_vary():
    ages = dsl.compile("seir_age")
    sizes = np.array([[1000, 2000, 3000], [500, 500, 500]])
    runs = ages.ensemble({"N": sizes, "I0[adult]": [5, 7], "I0[child]": 2}, t=[0, 30])
    assert runs["S"][:, 0].tolist() == [[998, 1995, 2999], [498, 493, 499]]
    single = ages.simulate({"N": sizes[1], "I0": [2, 7, 1]}, t=[0, 30])
    assert np.array_equal(runs["infectious"][1], single["infectious"])


def test_pausing_changes_nothing(monkeypatch):
    betas = np.linspace(0.2, 0.6, 40)
    expected = dsl.compile("sir").ensemble({"beta": betas})["I"]
    monkeypatch.setattr(prepared_call, "_COST_PER_CALL", 1)
    assert np.array_equal(dsl.compile("sir").ensemble({"beta": betas})["I"], expected)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_an_endless_run(threads):
    endless = model("time 0..1e12\nparam k = 1\nstate x = 1\nstate v = 0\nx' = v\nv' = -k * x")
    values = {"k": np.ones(64)}
    endless.ensemble(values, t=[1])
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        endless.ensemble(values, max_steps=1e15, threads=threads)
    assert endless.ensemble(values, t=[np.pi])["x"] == pytest.approx(-1)


def test_one_model_from_many_threads():
    sir, betas = dsl.compile("sir"), np.linspace(0.2, 0.6, 64)
    with ThreadPoolExecutor(8) as pool:
        curves = list(pool.map(lambda beta: sir.simulate({"beta": beta})["I"], betas))
    assert np.array_equal(curves, sir.ensemble({"beta": betas})["I"])
