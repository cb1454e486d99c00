"""This module is the entry point of `dslc`, which sets up the process before it imports the rest."""

import gc
import io
import os
import sys
import warnings

from dsl.cli import signals


def main() -> None:
    """Runs the command in `sys.argv` with the signal handlers installed, and exits with its code."""
    try:
        _set_up()
        signals.install()
        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        signals.exit_now()
    if signals.interrupted.is_set():
        os._exit(code)  # all is written, and a library's threads may still be at work
    gc.freeze()  # or Python would search every object once more on its way out
    sys.exit(code)


def run(arguments: list[str]) -> int:
    """Runs one command and returns its exit code. No exception reaches the user as a traceback."""
    from dsl.cli.errors import report
    from dsl.diagnostics import ModelWarning

    try:
        from dsl.cli.commands import dslc

        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the commands print the message
            return dslc.main(arguments, "dslc", standalone_mode=False, obj=arguments) or 0
    except Exception as exception:
        return report(exception)


def _set_up() -> None:
    gc.set_threshold(100_000)  # imports and parsing make many objects and little garbage
    # As a power of two, the cycles for which NumPy's idle threads spin. By default they take a tenth of a second each.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # closed, as by `2>&-`
            setattr(sys, name, stream := open(os.devnull, "w"))  # noqa: SIM115
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack the letters of a name
