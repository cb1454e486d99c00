"""This module makes long calls of other libraries in another thread or process, so that Ctrl-C can interrupt them.

Python hears a signal only in its main thread, and only between its own instructions.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeVar, cast

Returned = TypeVar("Returned")

_POLL = 0.1  # seconds; an endless wait can sleep through a signal
_LONGEST_IDLE = 5.0


def start_in_thread(call: Callable[[], Returned]) -> Future[Returned]:
    """Starts a call in a daemon thread, which the process does not wait for when it ends."""
    future = Future[Returned]()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as failure:  # raised again in the thread that asks
            future.set_exception(failure)

    threading.Thread(target=work, name="dslc-interruptible", daemon=True).start()
    return future


def wait_for(future: Future[Returned]) -> Returned:
    """Returns the result of a future, and wakes often enough for Ctrl-C to be heard meanwhile."""
    while wait([future], _POLL).not_done:
        pass
    return future.result()


def in_thread(call: Callable[[], Returned]) -> Returned:
    """Returns the result of a call that releases the GIL, made in another thread.

    After Ctrl-C the call runs on in the background, so whatever it writes to must be dropped.
    """
    return wait_for(start_in_thread(call))


def in_process(call: Callable[..., Returned], *callbacks: Callable[..., object]) -> Returned:
    """Returns `call(*callbacks)`, made in another process because the call holds the GIL.

    The call must pickle, but the callbacks run in this process. Ctrl-C ends the other process. If that process cannot
    start, or fails, the call is made in this one.
    """
    process = None
    try:
        process = _Subprocess.acquire()
        answer: Returned = in_thread(lambda: process.call(call, callbacks))
    except BaseException as failure:
        if process:
            process.kill()
        if isinstance(failure, OSError | EOFError | pickle.UnpicklingError):
            return call(*callbacks)
        raise
    process.release()
    return answer


class _Subprocess:
    """A _Subprocess is a Python interpreter that makes calls, and is kept a while since another often follows."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        pipe, self._owner = subprocess.PIPE, os.getpid()
        self._process = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._requests, self._answers = (cast(IO[bytes], x) for x in (self._process.stdin, self._process.stdout))

    @staticmethod
    def acquire() -> "_Subprocess":
        """Returns an idle subprocess that this process started, or else a new one."""
        while _IDLE:
            with suppress(KeyError):  # another thread was quicker
                process, timer = _IDLE.popitem()
                timer.cancel()
                if process._owner == os.getpid():
                    return process
        return _Subprocess()

    def call(self, call: Callable[..., Returned], callbacks: Sequence[Callable[..., object]]) -> Returned:
        """Returns the result of a call in the subprocess, and runs the callbacks that it asks for meanwhile."""
        callback, content = _exchange((call, len(callbacks)), self._requests, self._answers)
        while callback is not None:
            callback, content = _exchange(callbacks[callback](*content), self._requests, self._answers)
        return cast(Returned, content)

    def release(self) -> None:
        """Offers the subprocess to later calls, until it has been idle for too long."""
        _IDLE[self] = timer = threading.Timer(_LONGEST_IDLE, self.expire)
        timer.daemon = True
        timer.start()

    def expire(self) -> None:
        """Kills the subprocess if it is still idle and belongs to this process."""
        if _IDLE.pop(self, None) and self._owner == os.getpid():
            self.kill()

    def kill(self) -> None:
        """Kills the subprocess, and waits for its end."""
        self._process.kill()
        with suppress(OSError), self._process:  # which closes its pipes, and waits
            pass


_IDLE: dict[_Subprocess, threading.Timer] = {}


@atexit.register
def _expire_all() -> None:
    for process in list(_IDLE):
        process.expire()


def serve() -> None:
    """Answers calls from standard input, as the main function of a subprocess.

    It ends on any error. The caller then repeats the call itself, where the error can be shown.
    """
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not spoil the answers

    def call_back(number: int, *arguments: object) -> object:
        return _exchange((number, arguments), answers, requests)

    call, callbacks = pickle.load(requests)
    while True:
        answer = call(*(partial(call_back, number) for number in range(callbacks)))
        call, callbacks = _exchange((None, answer), answers, requests)


def _exchange(message: object, writer: IO[bytes], reader: IO[bytes]) -> Any:
    pickle.dump(message, writer)
    writer.flush()
    return pickle.load(reader)
