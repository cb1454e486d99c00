"""This module implements `dsl.import_model`, which translates SBML, PEtab or MPS into a model file."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import PurePath
from typing import TYPE_CHECKING

from dsl.api.model import Model
from dsl.api.mps_model import is_mps
from dsl.api.storage.sources import ModelSource, analyse_or_load
from dsl.diagnostics import Code, ModelError, error
from dsl.formats.files import Files, PathLike, atomic_write, check_target

if TYPE_CHECKING:
    from dsl.importers.document import Document


@dataclass(frozen=True)
class Imported:
    """An Imported lists what `import_model` did.

    Attributes:
        files: The paths that were written, the model's first.
        renamed: The new name for each name of the source that the language does not allow.
        warnings: What deserves attention in the translation or in the new model.
    """

    files: list[str]
    """The paths that were written, the model's first."""
    renamed: dict[str, str]
    """The new name for each name of the source that the language does not allow."""
    warnings: list[str]


def import_model(source: PathLike, target: PathLike) -> Imported:
    """Translates SBML (`.xml`, `.sbml`), PEtab (`.yaml`, `.yml`) or MPS (`.mps`, `.mps.gz`) into the file `target`.

    `target` must end in `.mdl`. The data files of a PEtab problem go beside it. If anything cannot be translated,
    `ModelError` names it, and nothing is written.
    """
    source, target, inputs = os.fspath(source), os.fspath(target), Files()
    if not target.lower().endswith(".mdl"):
        raise error(Code.UNWRITABLE_FILE, f"cannot write a model to `{target}`", hint="end its name in `.mdl`")
    try:
        document = _translate(source, target, inputs)
    except RecursionError:
        message = f"`{source}` is nested too deeply"
        raise error(Code.TOO_LARGE, message, hint="split its longest formula with assignment rules") from None
    outputs = {target: document.text.encode()}
    outputs |= {os.path.join(os.path.dirname(target), name): content for name, content in document.tables.items()}
    for path in outputs:
        check_target(path, inputs.used)
    # Whatever the MPS reader accepts is a valid model, and checking a large one takes long.
    warnings = [] if is_mps(source) else _compiler_warnings(source, target, outputs)
    _write(outputs)
    return Imported(list(outputs), document.renamed, document.warnings + warnings)


def _translate(source: str, target: str, inputs: Files) -> Document:
    suffix = PurePath(source).suffix.lower()
    if is_mps(source):
        from dsl.importers.mps import import_mps

        return import_mps(inputs.read(source), source)
    if suffix in (".xml", ".sbml"):
        _require("SBML", "libsbml")
        from dsl.importers.sbml import import_sbml

        return import_sbml(inputs.read(source), source)
    if suffix in (".yaml", ".yml"):
        _require("PEtab", "libsbml", "petab")
        from dsl.importers.petab import import_petab

        return import_petab(source, inputs, stem=re.sub(r"[^\w.-]", "_", PurePath(target).stem))
    hint = "give SBML as `.xml`, PEtab as `.yaml`, or MPS as `.mps`"
    raise error(Code.CANNOT_IMPORT, f"cannot tell the format of `{source}` from its name", hint=hint)


def _require(format_name: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        hint = 'run `pip install "dslc[sbml]"`'
        raise error(Code.CANNOT_IMPORT, f"importing {format_name} needs the extra `sbml`", hint=hint)


def _compiler_warnings(source: str, target: str, outputs: Mapping[str, bytes]) -> list[str]:
    """Compiles the translated model and returns its warnings. An error in it fails the import."""
    try:
        return [
            warning.summary for warning in Model(analyse_or_load(ModelSource(target, outputs), ()), (), {}).warnings
        ]
    except ModelError as refused:
        lead, hint = f"`{source}` gives a model that dslc refuses", f"change this in `{source}`"
        raise ModelError(
            replace(x, code=Code.CANNOT_IMPORT, message=f"{lead}: {x.message}", hint=hint) for x in refused.diagnostics
        ) from None


def _write(outputs: Mapping[str, bytes]) -> None:
    """Writes all files under temporary names, and renames them only once all are complete, the model last."""
    with ExitStack() as pending:
        for path, content in outputs.items():
            stream = pending.enter_context(atomic_write(path))
            stream.write(content)
            stream.flush()
