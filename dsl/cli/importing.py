"""`dslc import`."""

import itertools

import click

from dsl.api.importing import import_model
from dsl.cli.destinations import json_text
from dsl.diagnostics import count

_RENAMINGS_SHOWN = 5


@click.command("import")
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
