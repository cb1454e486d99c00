"""This module defines the commands of `dslc`. Each function's docstring is its `--help` text."""

import itertools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from dsl.api.importing import import_model
from dsl.api.model import Model
from dsl.api.mps_model import MpsModel
from dsl.api.results.runs import QUANTILES, quantile_levels
from dsl.cli import designs, option_values, options, standard_models
from dsl.cli.destinations import Destinations, json_text
from dsl.cli.progress import Tracer, search_bar, sweep_bar
from dsl.diagnostics import Code, count
from dsl.formats.files import check_target, write_bytes
from dsl.ir.methods import Integration
from dsl.ir.settings import bad_setting
from dsl.report import text
from dsl.version import VERSION

_RENAMINGS_SHOWN = 5


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, prog_name="dslc")
def dslc() -> None:
    """Simulate, fit and optimise models in machine code.

    MODEL is a .mdl file, a compiled .mdlc file, or a standard model such as `sir`.
    """


@dslc.command()
@options.for_model
@click.option(
    "--expand", is_flag=True, help="Print the model as one plain file, with its parts and strata written out."
)
def check(model: Model | MpsModel, as_json: bool, threads: int | None, expand: bool) -> None:
    """Report every mistake in a model, or describe it."""
    if expand and isinstance(model, MpsModel):
        raise bad_setting("an MPS file has nothing to expand", "to see it as a model, use `dslc import`")
    facts = model.summary()
    for warning in model.warnings:
        click.echo(warning, err=True)
    content = {"status": "ok", **facts, "warnings": [warning.summary for warning in model.warnings]}
    if expand and isinstance(model, Model):
        content["expanded"] = model.expand()
    plain = content["expanded"].removesuffix("\n") if expand else text.model_summary(model.name, facts)
    click.echo(json_text(content) if as_json else plain)


@dslc.command("compile")
@options.for_model
@click.option("-o", "--out", metavar="FILE", help="Where to write.  [default: MODEL.mdlc, or stdout with --emit]")
@click.option(
    "--emit",
    metavar="FORM",
    help="Write object, header or latex; or tree, names, ir, plan, llvm, asm.",
)
def compile_model(model: Model, as_json: bool, threads: int | None, out: str | None, emit: str | None) -> None:
    """Compile a model, with its data, to one .mdlc file."""
    if emit and not out:
        if emit == "object" and (as_json or sys.stdout.isatty()):
            where = "JSON" if as_json else "a terminal"
            raise bad_setting(f"an object file is binary, and cannot go to {where}", "name a file, as in `-o model.o`")
        if isinstance(code := model.emit(emit), bytes):
            click.echo(code, nl=False)
        else:
            click.echo(json_text({"status": "ok", "code": code}) if as_json else code.rstrip("\n"))
        return
    source = click.get_current_context().params["path"]
    out = out or str(Path(source).with_suffix(".mdlc"))
    check_target(out, [*model.files, source] if emit else model.files)
    if emit:
        code = model.emit(emit)
        write_bytes(out, code if isinstance(code, bytes) else code.encode())
    else:
        model.save(out)
    click.echo(json_text({"status": "ok", "file": out}) if as_json else f"wrote {out}")


@dslc.command()
@options.for_model
@options.for_destination
@options.for_recording
@options.for_integration
def simulate(model: Model, destinations: Destinations, **request: Any) -> None:
    """Run a model once."""
    destinations.check(model)
    destinations.write(model, model.simulate(**request))


@dslc.command()
@options.for_model
@click.option("--vary", multiple=True, metavar="NAME=VALUES", help='A range 0.1..1, a list 1,2,5, or "0..1 step 0.1".')
@click.option("--table", metavar="FILE", help="One member for each row; the columns are params.")
@click.option(
    "--samples",
    type=click.IntRange(1),
    metavar="N",
    help=f"Members drawn from the ranges.  [default: {designs.DEFAULT_SAMPLES}]",
)
@click.option("--design", type=click.Choice(["grid", "sobol"]), help="[default: grid for one range, sobol for more]")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For the Sobol design.  [default: 0]")
@click.option("--quantiles", default=",".join(map(str, QUANTILES)), metavar="Q,Q", show_default=True, help="For JSON.")
@options.for_destination
@options.for_recording
@options.for_integration
@options.for_cluster
def sweep(
    model: Model,
    destinations: Destinations,
    vary: Sequence[str],
    table: str | None,
    samples: int | None,
    design: str | None,
    seed: int,
    quantiles: str,
    **request: Any,
) -> None:
    """Run a model for many values of its params, and report quantiles."""
    destinations.check(model, table or "")
    levels = quantile_levels(option_values.numbers(option_values.split_list([quantiles]), "--quantiles"))
    varied = option_values.assignments(vary, "--vary", "beta=0.1..1")
    if len(varied) < len(vary):
        raise bad_setting("`--vary` names the same param twice", "give it one range, or one list")
    members = designs.members(varied, table, samples, design, seed, model.origin)
    size = len(next(iter(members.values()), ()))
    # One number fills a whole array.
    members = {key: np.multiply.outer(x, np.ones(model.shape(key))) for key, x in members.items()}
    with sweep_bar(size) as progress:
        runs = model.ensemble(members, progress=progress, out=destinations.streamable_out, **request)
    replace(destinations, is_out_written=bool(destinations.streamable_out)).write(model, runs, levels)


@dslc.command()
@options.for_model
@options.for_destination
@options.for_solver
@options.for_integration
@options.for_cluster
def solve(
    model: Model | MpsModel,
    destinations: Destinations,
    trace: bool,
    **request: Any,
) -> None:
    """Optimise a model's objective, or solve its constraints. MODEL can be an MPS file too."""
    destinations.check(model)
    if isinstance(model, MpsModel):
        if "executor" in request:
            raise bad_setting("an MPS file is solved in one process", "leave out `--scheduler`")
        for name in Integration.__match_args__:
            if name != "threads" and request.pop(name) is not None:
                raise bad_setting(
                    f"an MPS file has no run for `--{name.replace('_', '-')}` to apply to", "leave it out"
                )
    with _progress_arguments(model, trace) as progress:
        result = model.solve(**progress, **request)
    destinations.write(model, result)


@dslc.command()
@options.for_model
@options.for_destination
@options.for_solver
@options.for_integration
@options.for_cluster
@click.option("--profile", is_flag=True, help="Add profile-likelihood intervals, and their plot.")
@click.option("--until", metavar="DATE", help="Hold out the rows after this date or instant.")
def fit(
    model: Model, destinations: Destinations, trace: bool, profile: bool, until: str | None, **request: Any
) -> None:
    """Estimate a model's vars from its `observe` lines."""
    destinations.check(model)
    if until is not None:
        [request["until"]] = option_values.numbers_or_dates([until], "--until")
    with _progress_arguments(model, trace) as progress:
        result = model.fit(**progress, **request)
    if profile and result.can_profile:
        result.profile()
    destinations.write(model, result)


@contextmanager
def _progress_arguments(model: Model | MpsModel, trace: bool) -> Iterator[dict[str, Any]]:
    """Yields the argument for a trace or for a progress bar, but not both, which would write over each other."""
    if trace:
        yield {"trace": Tracer(model.problem())}
    else:
        with search_bar() as progress:
            yield {"progress": progress}


@dslc.command("import")
@click.argument("source", metavar="FILE")
@click.option("-o", "--out", metavar="MODEL.mdl", required=True, help="Where to write. Data files go beside it.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def import_command(source: str, out: str, as_json: bool) -> None:
    """Turn SBML (.xml), PEtab (.yaml) or MPS (.mps) into a model."""
    imported = import_model(source, out)
    for warning in imported.warnings:
        click.echo(f"warning: {warning}", err=True)
    if as_json:
        facts = {"files": imported.files, "renamed": imported.renamed, "warnings": imported.warnings}
        click.echo(json_text({"status": "ok", **facts}))
        return
    for old, new in itertools.islice(imported.renamed.items(), _RENAMINGS_SHOWN):
        click.echo(f"renamed `{old}` to `{new}`")
    if (unshown := len(imported.renamed) - _RENAMINGS_SHOWN) > 0:
        click.echo(f"renamed {count(unshown, 'more name')}; --json lists them all")
    for path in imported.files:
        click.echo(f"wrote {path}")


@dslc.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the standard models, or print one to start from."""
    click.echo(standard_models.overview() if name is None else standard_models.source(name).rstrip("\n"))


@dslc.command()
@click.argument("code", required=False)
def explain(code: str | None) -> None:
    """Explain an error code, or list them all."""
    if code is None:
        click.echo("\n".join(known.explanation.partition("\n")[0] for known in Code))
        return
    wanted = f"E{int(code):03}" if code.isdecimal() else code.upper()
    if wanted not in list(Code):
        raise bad_setting(f"there is no code `{code}`", "`dslc explain` lists them")
    click.echo(text.from_markdown(Code(wanted).explanation))
