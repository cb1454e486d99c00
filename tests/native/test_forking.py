"""A process is forked while another thread is at each kind of work, and the child then does the same work."""

import gc
import importlib
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding as llvm
import numpy as np
import pytest

import dsl
from dsl.api.results.disk_matrix import DiskMatrix
from dsl.native import jit
from dsl.runtime.kernels.kernel_cache import KernelCache
from dsl.runtime.workers.interface import Payload, resident_model
from tests.support import model

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]


@pytest.fixture
def pause(monkeypatch, tmp_path):
    """Empty the cache, and give a function that delays its first caller for so long that a fork can begin."""

    def pause():
        if not pause.is_reached.is_set():
            pause.is_reached.set()
            time.sleep(0.3)

    pause.is_reached = threading.Event()
    monkeypatch.setenv("DSLC_CACHE", str(tmp_path / "cache"))
    return pause


def succeeds_in_a_child(work, meanwhile):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    try:
        meanwhile()
        child.join(60)
        return child.exitcode == 0
    finally:
        child.kill()


def forks_at(pause, work):
    with ThreadPoolExecutor(1) as thread:
        in_parent = thread.submit(work)
        assert pause.is_reached.wait(60)
        return succeeds_in_a_child(work, in_parent.result)


@pytest.mark.parametrize(("owner", "step"), [(KernelCache, "_compiled"), (jit, "_optimise")])
def test_while_a_kernel_is_compiled(monkeypatch, pause, owner, step):
    problem, proceed = model("var x\nminimize x^2").problem(), getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *arguments: pause() or proceed(*arguments))

    def work():
        assert problem.evaluate_many([[2], [3]]).objectives.tolist() == [4, 9]

    assert forks_at(pause, work)


def test_the_child_collects_its_garbage(monkeypatch, pause):
    monkeypatch.setattr("dsl.formats.cache.load", lambda _: pause())

    def work():
        model("param a = 1")
        assert gc.isenabled()

    assert forks_at(pause, work)


def test_inside_any_call_of_llvmlite(pause):
    def work():
        assert llvm.get_process_triple()

    callbacks = pause, lambda: None
    llvm.ffi.register_lock_callback(*callbacks)
    try:
        assert forks_at(pause, work)
    finally:
        llvm.ffi.unregister_lock_callback(*callbacks)


def test_during_a_lazy_import(monkeypatch, pause, tmp_path):
    (tmp_path / "slow_to_import.py").write_text("import dsl\ndsl.pause()\nanswer = 42")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(dsl, "pause", pause, raising=False)
    compiled, squares = KernelCache._compiled, model("var x\nminimize x^2").problem()

    def after_an_import(*arguments):
        assert importlib.import_module("slow_to_import").answer == 42
        return compiled(*arguments)

    def work():
        assert squares.objective([3]) == 9

    monkeypatch.setattr(KernelCache, "_compiled", after_an_import)
    assert forks_at(pause, work)
    del sys.modules["slow_to_import"]


def test_while_a_worker_opens_a_model(monkeypatch, pause):
    monkeypatch.setattr("dsl.runtime.workers.interface._resident", {})
    monkeypatch.setattr("pickle.loads", lambda _: pause() or (lambda: "the model"))
    payload = Payload.of(list)

    def work():
        assert resident_model(payload.key, payload) == "the model"

    assert forks_at(pause, work)


def test_parent_and_child_read_members_from_disk_at_once(tmp_path):
    rows = np.arange(200_000.0).reshape(2000, 100)
    matrix = DiskMatrix(tmp_path / "runs.npz", rows.size)
    matrix.append(rows)

    def work():
        for column in [*range(100)] * 100:
            assert np.array_equal(next(matrix.by_rows(range(column, column + 1)))[:, 0], rows[:, column])

    assert succeeds_in_a_child(work, work)
