"""This module defines the groups of options that several commands share, each as a decorator."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from importlib.util import find_spec
from typing import Any

import click

from dsl.api.model import Model, compile, read_mps
from dsl.api.mps_model import MpsModel, is_mps
from dsl.cli import option_values
from dsl.cli.destinations import Destinations
from dsl.ir.methods import METHODS, Integration
from dsl.ir.settings import bad_setting

Command = Callable[..., Any]

_THREADS = click.IntRange(1, 4096, clamp=True)


def _decorated(options: Sequence[Callable[[Command], Command]], command: Command) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def for_model(command: Command) -> Command:
    """Adds MODEL, `--set`, `--data`, `--json` and `--threads`. The command gets `model`, `as_json` and `threads`."""

    @functools.wraps(command)
    def load_model(path: str, settings: Sequence[str], data: Sequence[str], **others: Any) -> Any:
        return command(model=_model(path, settings, data), **others)

    options = [
        click.argument("path", metavar="MODEL"),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="NAME=VALUE",
            help="Set a param, or where the search for a var or a control starts.",
        ),
        click.option("--data", multiple=True, metavar="NAME=PATH", help="Read a `data` line from another file."),
        click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
        click.option("--threads", type=_THREADS, metavar="N", help="Use at most N threads.  [default: all]"),
    ]
    return _decorated(options, load_model)


def _model(path: str, settings: Sequence[str], data: Sequence[str]) -> Model | MpsModel:
    if is_mps(path) and click.get_current_context().command.name in ("solve", "check"):
        if settings or data:
            raise bad_setting("an MPS file has no params and no data to replace")
        return read_mps(path)
    texts = option_values.assignments(settings, "--set", "beta=0.4")
    values: dict[str, Any] = {key: option_values.value_or_dates(text, f"--set {key}") for key, text in texts.items()}
    return compile(path, values=values, data=option_values.assignments(data, "--data", "school=cases.csv"))


def for_integration(command: Command) -> Command:
    """Adds the integrator's options: `method`, `rtol`, `atol`, `dt`, `max_steps` and `longest_step`."""
    adaptive, fixed = (
        ", ".join(name for name, x in METHODS.items() if x.is_adaptive == kind) for kind in (True, False)
    )
    options = [
        click.option("--method", metavar="NAME", help=f"Adaptive: {adaptive}. With a fixed step: {fixed}."),
        click.option("--rtol", type=float, help="The relative tolerance of an adaptive method."),
        click.option("--atol", type=float, help="The absolute tolerance of an adaptive method."),
        click.option("--dt", type=float, help="The length of a fixed step."),
        click.option("--max-steps", type=float, metavar="N", help="Give up after N adaptive steps."),
        click.option("--longest-step", type=float, help="Keep adaptive steps shorter than a pulse."),
    ]
    return _decorated(options, command)


def for_recording(command: Command) -> Command:
    """Adds `--output` and `--time`, which the command gets as `outputs` and `span`."""

    def read_span(_: click.Context, __: click.Parameter, text: str | None) -> list[float | datetime] | None:
        if text is None:
            return None
        if parts := option_values.range_parts(text, "--time"):
            return parts
        raise bad_setting(f"cannot read `--time {text}`", 'write it as `--time "0..50 step 1"`')

    options = [
        click.option(
            "--output",
            "outputs",
            multiple=True,
            metavar="A,B",
            callback=lambda _, __, texts: option_values.split_list(texts),
            help="Also show these lets, flows, controls and params.",
        ),
        click.option(
            "--time", "span", metavar="SPAN", callback=read_span, help='Replace `time`, as in "0..50 step 1".'
        ),
    ]
    return _decorated(options, command)


def for_destination(command: Command) -> Command:
    """Adds `-o`, `--plot` and `--report`. The command gets `destinations` in place of these and `as_json`."""

    @functools.wraps(command)
    def with_destinations(as_json: bool, out: str | None, plot: str | None, report: str | None, **others: Any) -> Any:
        return command(destinations=Destinations(as_json, out, plot, report), **others)

    options = [
        click.option("-o", "--out", metavar="FILE", help="Write the results as .csv, .json or .npz."),
        click.option("--plot", metavar="FILE", help="Draw the results as .png, .svg or .pdf."),
        click.option("--report", metavar="FILE", help="Write the equations, tables and plots as one .html page."),
    ]
    return _decorated(options, with_destinations)


def for_cluster(command: Command) -> Command:
    """Adds `--scheduler`. If it is given, the command gets a Dask client as `executor`."""

    @functools.wraps(command)
    def connect(scheduler: str | None, **others: Any) -> Any:
        if scheduler is None:
            return command(**others)
        with _dask_client(scheduler) as client:
            return command(executor=client, **others)

    return click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster.")(connect)


def for_solver(command: Command) -> Command:
    """Adds the solver's options: `solver`, `options`, `starts`, `seed`, `trace` and `memory`."""

    def read_options(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, float | str]:
        written = option_values.assignments(texts, "--opt", "time_limit=60")
        return {name: text if (x := option_values.plain_number(text)) is None else x for name, text in written.items()}

    options = [
        click.option(
            "--solver", metavar="NAME", help="By default, it follows from the problem; `dslc check` shows it."
        ),
        click.option(
            "--opt",
            "options",
            multiple=True,
            metavar="NAME=VALUE",
            callback=read_options,
            help="An option of the solver, such as time_limit=60.",
        ),
        click.option("--starts", type=click.IntRange(1), metavar="N", help="Run a local solver from N points."),
        click.option(
            "--seed", type=click.IntRange(0), default=0, metavar="N", help="For a random method.  [default: 0]"
        ),
        click.option("--trace", is_flag=True, help="Show each iteration."),
        click.option(
            "--memory",
            type=float,
            metavar="MB",
            help=f"Megabytes in which a gradient keeps the run.  [default: {Integration.memory:g}]",
        ),
    ]
    return _decorated(options, command)


@contextmanager
def _dask_client(address: str) -> Iterator[object]:
    if not find_spec("distributed"):
        raise bad_setting("`--scheduler` needs the extra `dask`", 'run `pip install "dslc[dask]"`')
    if not address.strip():
        raise bad_setting("`--scheduler` needs an address", "write it as `tcp://HOST:8786`")
    from dsl.runtime.workers.dask_cluster import connect

    with connect(address) as client:
        if not client.nthreads():
            click.echo(f"warning: the scheduler at `{address}` has no workers yet; jobs will wait for one", err=True)
        yield client
