"""The container of `.mdlc` files and cache entries: a zip of JSON and plain bytes, with no pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MANIFEST = "manifest.json"

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, TypeError, RuntimeError)
"""What reading a damaged archive can raise."""


def pack(manifest: Mapping[str, Any], members: Mapping[str, bytes], compress: bool = False) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in {_MANIFEST: json.dumps(manifest).encode(), **members}.items():
            # An entry without a date keeps the file reproducible.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if compress else None, 1)
    return stream.getvalue()


def unpack(packed: bytes) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest and the other members, each checked against its CRC."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop(_MANIFEST)), members


def pack_arrays(arrays: Sequence[NDArray[Any]]) -> bytes:
    stream = io.BytesIO()
    for array in arrays:
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def unpack_arrays(packed: bytes) -> list[NDArray[Any]]:
    stream = io.BytesIO(packed)
    arrays = []
    while stream.tell() < len(packed):
        arrays.append(np.load(stream, allow_pickle=False))
    return arrays
