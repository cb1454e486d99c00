"""This module shows progress on stderr: bars, which only a terminal gets, and the lines of `--trace`."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from dsl.api.tasks.solver_request import SearchProgress
from dsl.problems.interface import Problem
from dsl.report.solutions import trace_line
from dsl.report.text import number
from dsl.runtime.threads.teams import Progress
from dsl.solvers.loop import Step

_TICKS = 100


@contextmanager
def sweep_bar(members: int) -> Iterator[Progress | None]:
    """Yields a callback that advances a bar by a number of members, or `None` without a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    with click.progressbar(length=members, file=sys.stderr) as bar:
        yield bar.update


@contextmanager
def search_bar() -> Iterator[SearchProgress | None]:
    """Yields a callback that moves a bar to a fraction, or `None` without a terminal.

    The bar appears with the first call, so a solver that reports no progress shows none.
    """
    if not sys.stderr.isatty():
        yield None
        return
    # A search may converge early, so an estimate of the time left would mislead.
    bar = click.progressbar(length=_TICKS, label="searching", show_eta=False, file=sys.stderr)
    with ExitStack() as shown:

        def advance(fraction: float) -> None:
            if not bar.entered:
                shown.enter_context(bar)
            bar.update(round(fraction * _TICKS) - bar.pos)

        yield advance


class Tracer:
    """A Tracer prints a line for each iteration of a solver, and a heading whenever the solver changes."""

    def __init__(self, problem: Problem) -> None:
        self._names = problem.names
        self._columns = 2 if problem.constraint_names else 1
        self._solver = ""

    def __call__(self, step: Step) -> None:
        size = len(self._names)
        if step.solver != self._solver:
            self._solver = step.solver
            click.echo(step.solver, err=True)
            click.echo(trace_line("", ["objective", "violation"][: self._columns], self._names, size), err=True)
        leading = [number(step.objective, 10), number(step.violation, 3)][: self._columns]
        click.echo(trace_line(str(step.iteration), leading, (number(x, 8) for x in step.x), size), err=True)
        if step.detail:
            click.echo(textwrap.indent(step.detail, " " * 8), err=True)
