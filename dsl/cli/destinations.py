"""This module writes a command's result to stdout and to files, and sets the exit code."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from dsl.api.model import Model
from dsl.api.mps_model import MpsModel
from dsl.api.results.base import BaseResult
from dsl.diagnostics import Code, error
from dsl.formats.files import check_target, write_bytes
from dsl.report.plotting import picture_format

_NOT_CSV = (".npy", ".xlsx", ".xls", ".tsv", ".html", ".htm", ".png", ".svg", ".pdf", ".mdl", ".mdlc")


def json_text(content: dict[str, Any]) -> str:
    """Returns strict JSON, in which NaN and infinity are errors."""
    return json.dumps(content, allow_nan=False)


def _command_line() -> str:
    import shlex

    return shlex.join(["dslc", *click.get_current_context().obj])


def _write(path: str, result: BaseResult, json_options: Sequence[Any]) -> None:
    if path.lower().endswith(".json"):
        write_bytes(path, f"{json_text(result.to_json(*json_options))}\n".encode())
    elif path.lower().endswith(".npz"):
        result.to_npz(path)
    else:
        result.to_csv(path)


@dataclass(frozen=True)
class Destinations:
    """Destinations holds where a result is to go: the options `--json`, `-o`, `--plot` and `--report`."""

    as_json: bool
    out: str | None
    plot: str | None
    report: str | None
    is_out_written: bool = False
    """Whether `out` was written already, as by an ensemble that streams to it."""

    @property
    def _paths(self) -> list[str]:
        return [path for path in (self.out, self.plot, self.report) if path]

    @property
    def streamable_out(self) -> str | None:
        """The path of `-o`, if an ensemble can stream to its format."""
        return self.out if self.out and self.out.lower().endswith((".npz", ".csv")) else None

    def check(self, model: Model | MpsModel, *other_inputs: str) -> None:
        """Raises `ModelError` before the work begins if a file has the wrong format, is an input, or is not
        writable.
        """
        for path in self._paths:
            check_target(path, (*model.files, *other_inputs))
        if self.plot:
            picture_format(self.plot)
        if self.report and Path(self.report).suffix.lower() not in (".html", ".htm"):
            message = f"`--report` cannot write a file like `{self.report}`"
            raise error(Code.UNWRITABLE_FILE, message, hint="end its name in `.html`")
        if self.out and Path(self.out).suffix.lower() in _NOT_CSV:
            hint = "end its name in `.csv`, `.json` or `.npz`; `--plot` draws pictures, and `--report` writes a page"
            raise error(Code.UNWRITABLE_FILE, f"`-o` cannot write a file like `{self.out}`", hint=hint)

    def write(self, model: Model | MpsModel, result: BaseResult, *json_options: Any) -> None:
        """Prints a result and its warnings, writes its files, and exits with 0 on success and else with 1."""
        click.echo(json_text(result.to_json(*json_options)) if self.as_json else result)
        succeeded = result.status.is_success
        for warning in result.warnings:
            click.echo(f"warning: {warning}", err=True)
        if result.message:
            click.echo(f"{'warning' if succeeded else 'error'}: {result.message}", err=True)
        if self.out and not self.is_out_written:
            _write(self.out, result, json_options)
        figure = result.plot(self.plot) if self.plot else None
        if self.report:
            result.report(
                self.report, model if isinstance(model, Model) else None, command=_command_line(), figure=figure
            )
        for path in self._paths:
            click.echo(f"wrote {path}", err=True)
        raise click.exceptions.Exit(0 if succeeded else 1)
