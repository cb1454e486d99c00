"""This module handles Ctrl-C and `kill` for the command line. It imports little, to be ready before slow work begins.

Python runs a signal handler only between its own instructions, which LLVM or a factorisation can delay for minutes. A
watcher thread sees the signal at once, and ends the process if Python has not done so a moment later.
"""

import os
import signal
import sys
import threading
import time
from typing import Any, NoReturn

MESSAGE, EXIT_CODE = "interrupted", 130

_GRACE_PERIOD = 0.5  # seconds
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

interrupted = threading.Event()
"""This event is set once Ctrl-C has raised `KeyboardInterrupt`, which a library may turn into any other error."""


def install() -> None:
    """Installs handlers for the signals that would end the process, and starts the watcher thread.

    Signals that are ignored stay so: a background job ignores Ctrl-C, and `nohup` a hang-up.
    """
    signals, wakeup = os.pipe()
    if os.name == "posix":
        os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
        sys.unraisablehook = _exit_if_swallowed
    for number in _TERMINATIONS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _terminate)
    threading.Thread(target=_watch, args=(signals,), daemon=True).start()


def exit_now() -> NoReturn:
    """Removes unfinished files and exits as interrupted, without waiting for other threads."""
    try:
        _discard_temporary_files()
        os.write(2, f"\n{MESSAGE}\n".encode())
    finally:
        os._exit(EXIT_CODE)


def _terminate(number: int, *_: object) -> NoReturn:
    """Removes unfinished files, and ends the process as the signal would have."""
    try:
        _discard_temporary_files()
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
    finally:
        os._exit(128 + number)  # as a shell reports that signal


def _discard_temporary_files() -> None:
    if files := sys.modules.get("dsl.formats.files"):  # an import could wait for the thread that is stuck
        files.discard_temporary_files()


def _interrupt(*_: object) -> NoReturn:
    interrupted.set()
    raise KeyboardInterrupt


def _watch(signals: int) -> None:
    _wait_for_ctrl_c(signals)
    # A solver may be reporting its best point, which a second Ctrl-C cuts short.
    if interrupted.wait(_GRACE_PERIOD):
        _wait_for_ctrl_c(signals)
    exit_now()


def _wait_for_ctrl_c(signals: int) -> None:
    while (number := os.read(signals, 1)[0]) != signal.SIGINT:
        if number in _TERMINATIONS:
            time.sleep(_GRACE_PERIOD)
            _terminate(number)


def _exit_if_swallowed(unraisable: Any) -> None:
    """Exits on a `KeyboardInterrupt` inside a finaliser, which Python would print and then ignore."""
    if unraisable.exc_type is KeyboardInterrupt:
        exit_now()
    sys.__unraisablehook__(unraisable)
