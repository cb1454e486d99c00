import operator
import os
import signal
import sys
import threading
import time
from functools import partial

import pytest

from dsl import interruptible
from dsl.solvers import aside

needs_signals = pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")


def press_ctrl_c_soon():
    threading.Timer(0.05, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()


def test_calls_share_one_other_process_and_an_error_is_raised_here():
    helper = interruptible.in_process(os.getpid)
    interruptible.in_process(partial(print, "noise", flush=True))
    assert interruptible.in_process(os.getpid) == helper != os.getpid()
    with pytest.raises(ZeroDivisionError):
        interruptible.in_process(partial(operator.truediv, 1, 0))


def test_callbacks_run_here():
    seen = []
    assert interruptible.in_process(operator.call, lambda: seen.append(os.getpid()) or "answer") == "answer"
    assert seen == [os.getpid()]


def test_without_a_python_to_start_the_call_is_made_here(monkeypatch, tmp_path):
    monkeypatch.setattr(interruptible, "_IDLE", {})
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert interruptible.in_process(os.getpid) == os.getpid()


@needs_signals
def test_ctrl_c_ends_the_other_process():
    helper = interruptible.in_process(os.getpid)
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c_soon()
        interruptible.in_process(partial(time.sleep, 1000))
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)


def test_the_released_path_forwards():
    assert (aside.in_thread, aside.in_process) == (interruptible.in_thread, interruptible.in_process)
