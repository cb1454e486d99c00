import multiprocessing
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dsl.runtime.kernels import prepared_call
from dsl.runtime.threads import teams
from tests.support import model

DECAY = "time 0..1 step 1\nparam k = 1\nstate x = 1\nx' = -k * x"


@pytest.fixture(autouse=True)
def many_cores(monkeypatch):
    monkeypatch.setattr(teams, "available_threads", lambda: 5)


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "dslc"]


def decays_rightly(members, **request):
    rates = np.random.default_rng(members).uniform(0, 5, members)
    ends = model(DECAY).ensemble({"k": rates}, **request)["x"][:, -1]
    np.testing.assert_allclose(ends, np.exp(-rates), rtol=1e-6)


@pytest.mark.parametrize("members", [1, 7, 9, 1000, 4001])
@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("round_cost", [1, 10**6, 10**9])
def test_each_member_is_run_and_counted_once(monkeypatch, members, count, round_cost):
    monkeypatch.setattr(prepared_call, "_COST_PER_CALL", round_cost)
    done = []
    decays_rightly(members, threads=count, progress=done.append)
    assert sum(done) == members and all(done)


def test_a_member_that_moves_to_the_stiff_method_is_counted_once():
    done, rates = [], np.tile([1, 1e9], 100)
    model(f"{DECAY} + k * cos(t)").ensemble({"k": rates}, threads=3, progress=done.append)
    assert sum(done) == len(rates)


def test_rounds_end_also_for_a_model_without_time(monkeypatch):
    monkeypatch.setattr(prepared_call, "_COST_PER_CALL", 10**4)
    problem, points = model("var x\nminimize x^2").problem(), np.arange(5000.0)[:, np.newaxis]
    np.testing.assert_array_equal(problem.evaluate_many(points, 3).objectives, points[:, 0] ** 2)
    done = []
    environment = problem._environment
    problem._population_function().load(environment)(
        environment.instance.inputs, varied=points, threads=3, progress=done.append
    )
    assert sum(done) == len(points) > 10 * max(done)


def test_callers_at_once_have_a_team_each():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda members: decays_rightly(members, threads=3), range(500, 540)))


def test_the_caller_does_the_work_of_threads_that_cannot_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(teams, "_idle", [])
    monkeypatch.setattr(threading.Thread, "start", refuse)
    decays_rightly(1000, threads=4)


def test_helpers_fall_asleep_even_after_an_error():
    with pytest.raises(ZeroDivisionError):
        decays_rightly(1000, threads=3, progress=lambda _: 1 / 0)
    deadline = time.monotonic() + 60
    while {sys._current_frames()[thread.ident].f_code.co_name for thread in helpers()} != {"wait"}:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def run_with_a_helper():
    decays_rightly(1000, threads=2)
    assert helpers()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    run_with_a_helper()
    child = multiprocessing.get_context("fork").Process(target=run_with_a_helper)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_a_process_can_end_while_its_helpers_wait():
    script = "import dsl; dsl.compile('sir').ensemble({'beta': [0.3] * 500}, threads=2)"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (0, b"")
