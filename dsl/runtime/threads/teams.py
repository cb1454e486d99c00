"""This module keeps pools of Python threads, which machine code uses as the teams of `dsl.native.team`."""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import numpy as np

from dsl.native.pointers import INT64, address
from dsl.native.target import host
from dsl.native.team import HELPER, SEAT, SIZE, helper_module
from dsl.runtime.support_kernels import load_support_kernel
from dsl.runtime.threads.cpu_quota import cpu_quota

Progress = Callable[[int], None]
"""A callback that is told how many more members have finished."""

_MOST_THREADS = 1024

_quota = functools.cache(cpu_quota)  # reading it takes longer than a short run


def available_threads() -> int:
    """Returns how many cores this process may use. With more threads than its quota, all would be stopped in turns."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _quota()))


def useful_threads(allowed: int, batches: int) -> int:
    """Returns how many threads to give an ensemble. More than there are cores would only make Ctrl-C wait."""
    return min(allowed, batches, available_threads(), _MOST_THREADS) if allowed > 1 else 1


class Team:
    """A Team is the calling thread and some helper threads, which wait in machine code for a share of a loop.

    The helpers stay, as starting one takes as long as many members. Those that are not wanted fall asleep.
    """

    def __init__(self, most_threads: int) -> None:
        self._words = np.zeros(SEAT * most_threads, np.int64)
        self._words[SIZE] = 1
        self._are_wanted: list[threading.Event] = []
        self.address = address(self._words, INT64)

    def resize(self, threads: int) -> None:
        """Sets the number of threads, the caller's included. If the system starts no more, the others do their work."""
        if len(self._are_wanted) < threads - 1:
            self._start_helpers(threads - 1)
        for number, is_wanted in enumerate(self._are_wanted, 1):
            if number < threads:
                is_wanted.set()
            else:
                is_wanted.clear()
        self._words[SIZE] = min(threads, 1 + len(self._are_wanted))

    def _start_helpers(self, helpers: int) -> None:
        serve = load_support_kernel(helper_module, host()).function(HELPER, 2)

        def run_helper(seat: int, is_wanted: threading.Event) -> None:
            while is_wanted.wait():
                serve(self.address, seat)

        with suppress(RuntimeError):
            for number in range(1 + len(self._are_wanted), 1 + helpers):
                seat, is_wanted = address(self._words[SEAT * number :], INT64), threading.Event()
                threading.Thread(target=run_helper, args=(seat, is_wanted), name="dslc", daemon=True).start()
                self._are_wanted.append(is_wanted)


SINGLE_THREAD = Team(1)
_NO_HELPERS = nullcontext(SINGLE_THREAD)
_idle: list[Team] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # their threads are left behind


def acquire_team(threads: int) -> AbstractContextManager[Team]:
    """Returns a context that holds a team of so many threads, which serves no other caller meanwhile."""
    return _borrowed_team(threads) if threads > 1 else _NO_HELPERS


@contextmanager
def _borrowed_team(threads: int) -> Iterator[Team]:
    try:
        team = _idle.pop()
    except IndexError:
        team = Team(_MOST_THREADS)
    try:
        team.resize(threads)
        yield team
    finally:
        team.resize(1)
        _idle.append(team)
