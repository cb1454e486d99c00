"""Long calls of libraries, made where Ctrl-C need not wait for them.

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

Answer = TypeVar("Answer")

_POLL = 0.1  # seconds; an endless wait can sleep through a signal
_LONGEST_IDLE = 5.0


def started(call: Callable[[], Answer]) -> Future[Answer]:
    """In a thread that the process does not wait for when it ends."""
    future = Future[Answer]()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as failure:  # raised again in the thread that asks
            future.set_exception(failure)

    threading.Thread(target=work, name="dslc-aside", daemon=True).start()
    return future


def awaited(future: Future[Answer]) -> Answer:
    while wait([future], _POLL).not_done:
        pass
    return future.result()


def in_thread(call: Callable[[], Answer]) -> Answer:
    """For a call that releases the GIL. After Ctrl-C it runs on unseen, so what it writes to must be dropped."""
    return awaited(started(call))


def in_process(call: Callable[..., Answer], *callbacks: Callable[..., object]) -> Answer:
    """`call(*callbacks)`, for a call that holds the GIL. It must pickle, but the callbacks are run here.

    Ctrl-C ends the other process. If that cannot run, or fails, the call is made here.
    """
    helper = None
    try:
        helper = _Helper.taken()
        answer: Answer = in_thread(lambda: helper.make(call, callbacks))
    except BaseException as failure:
        if helper:
            helper.end()
        if isinstance(failure, OSError | EOFError | pickle.UnpicklingError):
            return call(*callbacks)
        raise
    helper.rest()
    return answer


class _Helper:
    """A Python that makes calls. It is kept for a while, as the next call mostly follows soon."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        pipe, self._owner = subprocess.PIPE, os.getpid()
        self._process = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._requests, self._answers = (cast(IO[bytes], x) for x in (self._process.stdin, self._process.stdout))

    @staticmethod
    def taken() -> "_Helper":
        while _RESTING:
            with suppress(KeyError):  # another thread was quicker
                helper, timer = _RESTING.popitem()
                timer.cancel()
                if helper._owner == os.getpid():
                    return helper
        return _Helper()

    def make(self, call: Callable[..., Answer], callbacks: Sequence[Callable[..., object]]) -> Answer:
        wanted, content = _exchange((call, len(callbacks)), self._requests, self._answers)
        while wanted is not None:
            wanted, content = _exchange(callbacks[wanted](*content), self._requests, self._answers)
        return cast(Answer, content)

    def rest(self) -> None:
        _RESTING[self] = timer = threading.Timer(_LONGEST_IDLE, self.retire)
        timer.daemon = True
        timer.start()

    def retire(self) -> None:
        if _RESTING.pop(self, None) and self._owner == os.getpid():
            self.end()

    def end(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # which closes its pipes, and waits
            pass


_RESTING: dict[_Helper, threading.Timer] = {}


@atexit.register
def _retire_all() -> None:
    for helper in list(_RESTING):
        helper.retire()


def serve() -> None:
    """The helper's side. It ends on any error, and the call is then repeated where the error can be shown."""
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not spoil the answers

    def call_back(number: int, *arguments: object) -> object:
        return _exchange((number, arguments), answers, requests)

    call, callbacks = pickle.load(requests)
    while True:
        answer = call(*(partial(call_back, number) for number in range(callbacks)))
        call, callbacks = _exchange((None, answer), answers, requests)


def _exchange(message: object, outwards: IO[bytes], inwards: IO[bytes]) -> Any:
    pickle.dump(message, outwards)
    outwards.flush()
    return pickle.load(inwards)
