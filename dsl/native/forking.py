"""These hooks let a process fork while another of its threads is inside dslc.

A child has only the thread that forked, so a lock that another thread held would stay locked for ever. If that thread's
work can be done again, the child gets a new lock. If it cannot, as in LLVM or in an import, the fork waits for it.
"""

import os
import sys
import threading
import time
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from types import FrameType

_LONGEST_WAIT_FOR_IMPORTS = 30.0  # seconds; an import could itself be waiting for the thread that forks
_POLL = 0.002

_awaited: list[AbstractContextManager[object]] = []
_forking = threading.local()


class ProcessLock:
    """A ProcessLock is a lock that is free in a forked child, whichever thread held it in the parent."""

    def __init__(self) -> None:
        self._by_process: dict[int, threading.Lock] = {}

    def held(self) -> AbstractContextManager[object]:
        """Returns this process's lock, for a `with` statement."""
        return self._by_process.setdefault(os.getpid(), threading.Lock())


def hold_during_forks(lock: AbstractContextManager[object]) -> None:
    """Makes every fork wait for a reentrant lock, so that no child inherits what it guards half changed."""
    _awaited.append(lock)


def _before_fork() -> None:
    _forking.locks = locks = ExitStack()
    deadline = time.monotonic() + _LONGEST_WAIT_FOR_IMPORTS
    while True:
        for lock in _awaited:
            locks.enter_context(lock)
        if not _another_thread_imports() or time.monotonic() > deadline:
            return
        locks.close()  # the import may need them
        time.sleep(_POLL)


def _after_fork() -> None:
    if locks := vars(_forking).pop("locks", None):  # a fork that had begun when this module was imported has none
        locks.close()


def _another_thread_imports() -> bool:
    """Tells whether one of dslc's lazy imports is under way. Python holds a lock for each module that it is loading."""
    frames = sys._current_frames()
    return any(_imports_for_dslc(frames[thread]) for thread in frames if thread != threading.get_ident())


def _imports_for_dslc(frame: FrameType | None) -> bool:
    is_importing = False
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if is_importing and package == "dsl":
            return True
        is_importing |= package == "importlib"
        frame = frame.f_back
    return False


def _unlock_cached_properties() -> None:
    """Renews the lock that Python 3.11 gives each `cached_property`, and holds while it computes, or compiles."""
    modules = [module for name, module in sys.modules.items() if name.startswith("dsl.") and module]
    for owner in {x for module in modules for x in vars(module).values() if isinstance(x, type)}:
        for member in vars(owner).values():
            if type(member) is cached_property:
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
    if sys.version_info < (3, 12):
        os.register_at_fork(after_in_child=_unlock_cached_properties)
