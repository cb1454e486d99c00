"""The command line hears Ctrl-C and `kill` here. This imports little, to be in place before anything slow begins.

Python hears a signal only between its own instructions, and LLVM or a factorisation can keep it from them for
minutes. A thread hears it at once, and ends the process if Python has not done so a moment later.
"""

import os
import signal
import sys
import threading
import time
from typing import Any, NoReturn

MESSAGE, EXIT_CODE = "interrupted", 130

_PATIENCE = 0.5  # seconds
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

heard = threading.Event()
"""Is set once Ctrl-C has become a `KeyboardInterrupt`, which a library may go on to disguise as any other error."""


def listen() -> None:
    """Take over the signals that would end the process. A background job ignores Ctrl-C, and `nohup` a hang-up."""
    signals, alarm = os.pipe()
    if os.name == "posix":
        os.set_blocking(alarm, False)
    signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
        sys.unraisablehook = _leave_if_swallowed
    for number in _TERMINATIONS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _terminate)
    threading.Thread(target=_watch, args=(signals,), daemon=True).start()


def leave() -> NoReturn:
    """At once, without waiting for other threads."""
    try:
        _discard_drafts()
        os.write(2, f"\n{MESSAGE}\n".encode())
    finally:
        os._exit(EXIT_CODE)


def _terminate(number: int, *_: object) -> NoReturn:
    """End as the signal would have ended the process, but leave no unfinished file behind."""
    try:
        _discard_drafts()
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
    finally:
        os._exit(128 + number)  # as a shell reports that signal


def _discard_drafts() -> None:
    if files := sys.modules.get("dsl.formats.files"):  # an import could wait for the thread that is stuck
        files.discard_temporary_files()


def _interrupt(*_: object) -> NoReturn:
    heard.set()
    raise KeyboardInterrupt


def _watch(signals: int) -> None:
    _wait_for_ctrl_c(signals)
    if heard.wait(_PATIENCE):  # a solver may now be reporting its best point, which a second Ctrl-C cuts short
        _wait_for_ctrl_c(signals)
    leave()


def _wait_for_ctrl_c(signals: int) -> None:
    while (number := os.read(signals, 1)[0]) != signal.SIGINT:
        if number in _TERMINATIONS:
            time.sleep(_PATIENCE)
            _terminate(number)


def _leave_if_swallowed(unraisable: Any) -> None:
    """Python would print an exception that struck in a finaliser, and carry on."""
    if unraisable.exc_type is KeyboardInterrupt:
        leave()
    sys.__unraisablehook__(unraisable)
