"""Workers give the very results of one process."""

import json
import multiprocessing
import os
import signal
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import dsl
from dsl.runtime.kernels.native_kernel import NativeKernel
from dsl.runtime.workers.interface import Payload, resident_model
from tests.support import SCHOOL, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

# The members with a large `a` blow up, and `root` has no value in others.
BLOW_UP = "time 0..1 step 0.1\nparam a = 1\nparam b = 1\nstate y = b\ny' = a * y^2\nlet root = sqrt(y - 0.9)"
MEMBERS = {"a": np.linspace(-1, 1.1, 2001), "b": 1.01}
CAMEL = """
var x in [-3, 3] start 1.5
var y in [-2, 2] start 0.5
minimize (4 - 2.1 * x^2 + x^4 / 3) * x^2 + x * y + 4 * (y^2 - 1) * y^2 + x / 10
subject to x + y <= 2
"""


def assert_same_runs(runs, expected):
    assert (runs.message, runs.warnings) == (expected.message, expected.warnings)
    np.testing.assert_array_equal(runs.ok, expected.ok)
    np.testing.assert_equal(runs.arrays(), expected.arrays())


@pytest.fixture(scope="module")
def in_one_process():
    runs = model(BLOW_UP).ensemble(MEMBERS, outputs=["root"])
    assert runs.warnings and 0 < runs.ok.sum() < len(runs)
    return runs


class CountingPool(ProcessPoolExecutor):
    jobs = models = 0

    def submit(self, function, *arguments):
        self.jobs += 1
        self.models += any(isinstance(argument, Payload) for argument in arguments)
        return super().submit(function, *arguments)


@pytest.fixture
def pool():
    with CountingPool(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


def test_a_process_is_sent_the_model_once(pool, in_one_process):
    done = []
    runs = model(BLOW_UP).ensemble(MEMBERS, outputs=["root"], executor=pool, progress=done.append)
    assert_same_runs(runs, in_one_process)
    assert pool.models == 1 < pool.jobs
    assert sum(done) == len(runs)


def test_a_worker_without_the_model_asks_for_it(in_one_process, monkeypatch):
    monkeypatch.setattr("dsl.runtime.workers.interface._resident", models := {})
    with ThreadPoolExecutor(1) as thread:
        runs = model(BLOW_UP).ensemble(
            MEMBERS, outputs=["root"], executor=thread, progress=lambda _: thread.submit(models.clear)
        )
    assert_same_runs(runs, in_one_process)


def test_a_setting_that_reshapes_the_model_reaches_the_workers():
    chain = model(
        "time 0..1\nparam n = 2\nparam k = 1\nset S = 1..n\nstate y[i in S] = i\ny[i]' = -k * y[i] for i in S"
    )
    values = {"n": 5, "k": np.linspace(0, 1, 40)}
    with ThreadPoolExecutor(2) as threads:
        assert_same_runs(chain.ensemble(values, executor=threads), chain.ensemble(values))


@pytest.mark.parametrize(
    "search", [{"starts": 5}, {"starts": 4, "solver": "scipy:SLSQP"}, {"solver": "ga", "options": {"generations": 5}}]
)
def test_a_search_depends_on_its_seed_alone(search):
    camel = model(CAMEL)
    with ThreadPoolExecutor(3) as threads:
        assert camel.solve(seed=2, executor=threads, **search).to_json() == camel.solve(seed=2, **search).to_json()


def test_what_is_no_working_executor_is_refused(pool):
    with pytest.raises(dsl.ModelError, match="`executor` cannot be of the type `int`"):
        model(CAMEL).solve(executor=4)
    pool.shutdown()
    with pytest.raises(dsl.ModelError, match="the executor has stopped"):
        model(BLOW_UP).ensemble(MEMBERS, executor=pool)


def test_a_missing_dask_names_the_install_command(dslc, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    said = dslc("fit", SCHOOL, "--scheduler", "")
    assert said.code == 2 and 'pip install "dslc[dask]"' in said.err


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    private = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # it serves its health there even so
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_fit_from_the_command_line(client, dslc):
    command = ("fit", SCHOOL, "--solver", "hybrid", "--opt", "generations=4", "--starts", 6, "--json")
    here, there = dslc(*command), dslc(*command, "--scheduler", client.scheduler.address)
    assert there == here
    assert json.loads(there.out)["status"] == "optimal"


def test_a_sweep_from_the_command_line(client, dslc):
    command = ("sweep", "sir", "--vary", "beta=0.1..1", "--json")
    assert dslc(*command, "--scheduler", client.scheduler.address) == dslc(*command)
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("dslc")]


@pytest.mark.parametrize("killed", [1, 2])
def test_workers_are_killed_midway(client, in_one_process, killed):
    """With both go all the copies of the model that workers had."""
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:killed]

    def kill(_):
        while victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    runs = model(BLOW_UP).ensemble(MEMBERS, outputs=["root"], executor=client, progress=kill)
    assert not victims
    assert_same_runs(runs, in_one_process)


def test_a_worker_that_dies_while_the_model_is_sent_stops_nothing(client, in_one_process, monkeypatch):
    from distributed.comm import CommClosedError

    failures, register = [CommClosedError()], client.register_plugin

    def register_with_a_death(*arguments, **keywords):
        register(*arguments, **keywords)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(client, "register_plugin", register_with_a_death)
    assert_same_runs(model(BLOW_UP).ensemble(MEMBERS, outputs=["root"], executor=client), in_one_process)
    assert not failures


@pytest.mark.parametrize("call", ["register_plugin", "submit"])
def test_a_cluster_without_dslc_is_named(client, monkeypatch, call):
    """The exceptions are those that Dask gives for a worker, and for the scheduler."""

    def fail(*_, **__):
        missing = ModuleNotFoundError("No module named 'dsl'")
        if call == "submit":
            raise RuntimeError("Error during deserialization of the task graph.") from missing
        raise Exception(repr(missing))

    monkeypatch.setattr(client, call, fail)
    with pytest.raises(dsl.ModelError, match=r"cannot run dslc: .*No module named 'dsl'"):
        model(BLOW_UP).ensemble(MEMBERS, outputs=["root"], executor=client)


def test_a_worker_of_another_version_refuses():
    with pytest.raises(dsl.ModelError, match=r"was sent a model by dslc 0\.0\.1"):
        resident_model("key", Payload("key", b"", "0.0.1"))


@pytest.mark.parametrize(("scheme", "says"), [("tcp", "no Dask scheduler answers"), ("tpc", "is no address")])
def test_a_scheduler_out_of_reach(dslc, monkeypatch, scheme, says):
    pytest.importorskip("distributed")
    monkeypatch.setattr("dsl.runtime.workers.dask_cluster._SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        said = dslc("fit", SCHOOL, "--scheduler", f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}")
    assert said.code == 2 and says in said.err


@pytest.mark.parametrize("command", ["simulate", "fit"])
def test_threads_reach_the_loops_of_a_run(dslc, monkeypatch, command):
    asked, run = set(), NativeKernel.run
    monkeypatch.setattr(NativeKernel, "run", lambda self, call: asked.add(call.schedule.threads) or run(self, call))
    assert dslc(command, SCHOOL, "--threads", 3).code == 0
    assert asked == {3}


def test_an_mps_file_takes_threads_but_no_scheduler(client, dslc, folder):
    (folder / "least.mps").write_text("NAME\nROWS\n N cost\nCOLUMNS\n x cost 1\nENDATA\n")
    assert dslc("solve", "least.mps", "--threads", 1).code == 0
    said = dslc("solve", "least.mps", "--scheduler", client.scheduler.address)
    assert said.code == 2 and "leave out `--scheduler`" in said.err
