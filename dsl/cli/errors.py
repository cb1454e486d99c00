"""This module turns an exception into a message on stderr and an exit code."""

import contextlib
import errno
import os
import sys

import click

from dsl.cli import signals
from dsl.diagnostics import Code, Diagnostic, ModelError, count
from dsl.formats.files import unwritable

_BAD_INPUT, _INTERNAL_ERROR = 2, 70
_MOST_SHOWN = 50


def report(exception: Exception) -> int:
    """Prints an exception, and returns the exit code: 2 for bad input, 70 for a bug in dslc, and 130 for Ctrl-C."""
    if isinstance(exception, click.Abort) or signals.interrupted.is_set():
        click.echo(signals.MESSAGE, err=True)
        return signals.EXIT_CODE
    match exception:
        case ModelError():
            _show(*exception.diagnostics)
        case MemoryError():
            hint = "use smaller sets, or ask for less output"
            _show(Diagnostic(Code.TOO_LARGE, "there is not enough memory", hint=hint))
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):  # a named file raises a `ModelError`
            _show(*unwritable("stdout", exception).diagnostics)
            with contextlib.suppress(OSError):
                sys.stdout.close()  # or Python would try again on its way out
        case click.ClickException():
            exception.show()
        case _ if os.environ.get("DSLC_DEBUG"):
            raise exception
        case _:
            click.echo(f"dslc itself has a fault, not your model: {type(exception).__name__}: {exception}", err=True)
            click.echo("Please report it, with what DSLC_DEBUG=1 shows.", err=True)
            return _INTERNAL_ERROR
    return _BAD_INPUT


def _show(*diagnostics: Diagnostic) -> None:
    click.echo("\n\n".join(map(str, diagnostics[:_MOST_SHOWN])), err=True)
    if len(diagnostics) > 1:
        shown = f", of which the first {_MOST_SHOWN} are shown" if len(diagnostics) > _MOST_SHOWN else ""
        click.echo(f"\n{count(len(diagnostics), 'error')}{shown}", err=True)
