"""This module keeps Python's garbage collector from slowing the compiler down."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_pauses: list[None] = []


@contextmanager
def gc_paused() -> Iterator[None]:
    """Turns the cycle collector off for a block.

    A long model is millions of live objects, and searching them again and again takes a quarter of the time.
    """
    was_enabled = gc.isenabled()
    if was_enabled:
        _pauses.append(None)
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
            _pauses.pop()


def _collect_again() -> None:
    """Ends the pause in a forked child, which lacks the thread that would have ended it."""
    if _pauses:
        gc.enable()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_collect_again)
