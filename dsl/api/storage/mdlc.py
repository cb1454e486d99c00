"""This module reads and writes `.mdlc` files: archives of a model's source, data, settings, analysis and machine code.

The first three are the format, which later versions must go on reading. The other two only save time, and are used only
by the compiler that wrote them.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsl.api.storage.sources import AnalysedModel, ModelSource, analyse_or_load
from dsl.diagnostics import Code, error
from dsl.formats import archive
from dsl.formats.cache import compiler_fingerprint
from dsl.ir.settings import Setting
from dsl.version import VERSION

FORMAT = 1
_KERNELS = "kernels/"


@dataclass(frozen=True)
class SavedModel:
    """A SavedModel is the content of a `.mdlc` file: the analysed model, its settings, and its kernels by key."""

    analysed: AnalysedModel
    settings: Sequence[Setting]
    kernels: Mapping[str, bytes]


def is_mdlc(path: str, content: bytes) -> bool:
    """Returns whether a file is a compiled model, by its name or by its zip signature."""
    return path.lower().endswith(".mdlc") or content.startswith(b"PK\x03\x04")


def write(saved: SavedModel) -> bytes:
    """Returns the bytes of a `.mdlc` file."""
    source = saved.analysed.source
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "compiler": compiler_fingerprint(),
        "model": source.path,
        "files": list(source.files),
        "data": dict(source.data),
        "settings": [setting.key for setting in saved.settings],
        **({} if source.until is None else {"until": source.until}),
    }
    members = {
        **{f"files/{number}": content for number, content in enumerate(source.files.values())},
        "settings.arrays": archive.pack_arrays([setting.value for setting in saved.settings]),
        **saved.analysed.packed_system,
        **{_KERNELS + key: kernel for key, kernel in saved.kernels.items()},
    }
    return archive.pack(manifest | {"seal": _seal(manifest, members)}, members, compress=True)


def read(path: str, content: bytes) -> SavedModel:
    """Returns the model in a `.mdlc` file, and analyses its source again if another compiler wrote it."""
    try:
        manifest, members = archive.unpack(content)
        written_by, is_newer = f"dslc {manifest['version']}", manifest["format"] > FORMAT
        if not is_newer:
            source, settings = _origin(manifest, members), _settings(manifest, members)
            is_ours = manifest["compiler"] == compiler_fingerprint()
            _require(not is_ours or manifest["seal"] == _seal(manifest, members))
    except archive.READ_ERRORS:
        message = f"`{path}` is damaged, or is not a compiled model"
        raise error(Code.BAD_COMPILED_FILE, message, hint="make it again with `dslc compile`") from None
    if is_newer:
        message = f"`{path}` was written by {written_by}, in a newer format than dslc {VERSION} reads"
        raise error(Code.BAD_COMPILED_FILE, message, hint="upgrade dslc")
    if not is_ours:
        return SavedModel(analyse_or_load(source, settings), settings, {})
    kernels = {name.removeprefix(_KERNELS): code for name, code in members.items() if name.startswith(_KERNELS)}
    return SavedModel(AnalysedModel.unpack(source, members), settings, kernels)


def _origin(manifest: Mapping[str, Any], members: Mapping[str, bytes]) -> ModelSource:
    files = {name: members[f"files/{number}"] for number, name in enumerate(manifest["files"])}
    data = dict(manifest["data"])
    _require(manifest["model"] in files and all(isinstance(x, str) for x in (*files, *data, *data.values())))
    _require(isinstance(until := manifest.get("until"), float | None))
    return ModelSource(manifest["model"], files, data, until)


def _settings(manifest: Mapping[str, Any], members: Mapping[str, bytes]) -> list[Setting]:
    pairs = list(zip(manifest["settings"], archive.unpack_arrays(members["settings.arrays"]), strict=True))
    _require(all(isinstance(key, str) and x.dtype == np.float64 and not np.isnan(x).any() for key, x in pairs))
    return [Setting(*pair) for pair in pairs]


def _seal(manifest: Mapping[str, Any], members: Mapping[str, bytes]) -> str:
    """Returns a SHA-256 hash of the archive's content.

    A CRC would pass a member that was edited and zipped again, and machine code would then run on the wrong arrays.
    """
    described = [manifest[key] for key in ("model", "files", "data", "settings", "until") if key in manifest]
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
    return hashlib.sha256(json.dumps([described, hashes], sort_keys=True).encode()).hexdigest()


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("the archive does not hold what its manifest says")
