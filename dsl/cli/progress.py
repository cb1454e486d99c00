"""Progress bars, which only a terminal gets."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from dsl.api.tasks.solver_request import SearchProgress
from dsl.runtime.threads.teams import Progress

_TICKS = 100


@contextmanager
def sweep_bar(members: int) -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with click.progressbar(length=members, file=sys.stderr) as bar:
        yield bar.update


@contextmanager
def search_bar() -> Iterator[SearchProgress | None]:
    """It appears with the first report, so a solver that makes none shows none."""
    if not sys.stderr.isatty():
        yield None
        return
    # A search may settle early, so an estimate of the time left would mislead.
    bar = click.progressbar(length=_TICKS, label="searching", show_eta=False, file=sys.stderr)
    with ExitStack() as shown:

        def advance(fraction: float) -> None:
            if not bar.entered:
                shown.enter_context(bar)
            bar.update(round(fraction * _TICKS) - bar.pos)

        yield advance
