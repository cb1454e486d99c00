"""`--trace`: a line on stderr for each of a solver's steps."""

import textwrap

import click

from dsl.problems.interface import Problem
from dsl.report.solutions import trace_line
from dsl.report.text import number
from dsl.solvers.loop import Step


class Tracer:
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
