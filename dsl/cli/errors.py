"""From an exception to a message and an exit code."""

import contextlib
import errno
import os
import sys

import click

from dsl.cli import signals
from dsl.diagnostics import Code, Diagnostic, ModelError, count
from dsl.formats.files import unwritable

_BAD_INPUT, _OWN_FAULT = 2, 70
_MOST_SHOWN = 50


def report(fault: Exception) -> int:
    if isinstance(fault, click.Abort) or signals.heard.is_set():
        click.echo(signals.MESSAGE, err=True)
        return signals.EXIT_CODE
    match fault:
        case ModelError():
            _show(*fault.diagnostics)
        case MemoryError():
            hint = "use smaller sets, or ask for less output"
            _show(Diagnostic(Code.TOO_LARGE, "there is not enough memory", hint=hint))
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):  # a named file has said so itself
            _show(*unwritable("stdout", fault).diagnostics)
            with contextlib.suppress(OSError):
                sys.stdout.close()  # or Python would try again on its way out
        case click.ClickException():
            fault.show()
        case _ if os.environ.get("DSLC_DEBUG"):
            raise fault
        case _:
            click.echo(f"dslc itself has a fault, not your model: {type(fault).__name__}: {fault}", err=True)
            click.echo("Please report it, with what DSLC_DEBUG=1 shows.", err=True)
            return _OWN_FAULT
    return _BAD_INPUT


def _show(*diagnostics: Diagnostic) -> None:
    click.echo("\n\n".join(map(str, diagnostics[:_MOST_SHOWN])), err=True)
    if len(diagnostics) > 1:
        shown = f", of which the first {_MOST_SHOWN} are shown" if len(diagnostics) > _MOST_SHOWN else ""
        click.echo(f"\n{count(len(diagnostics), 'error')}{shown}", err=True)
