"""This module packs `.mdlc` files and cache entries as zip archives of JSON and plain bytes, with no pickle."""

import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dsl.diagnostics import limits

_MANIFEST = "manifest.json"
_MOST_GROWTH = 50

READ_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, TypeError, RuntimeError)
"""What reading a damaged archive can raise."""


def pack(manifest: Mapping[str, Any], members: Mapping[str, bytes], compress: bool = False) -> bytes:
    """Returns a reproducible zip archive of a JSON manifest and named members.

    Content that would shrink by more than `unpack` accepts is stored without compression.
    """
    stream, contents = io.BytesIO(), {_MANIFEST: json.dumps(manifest).encode(), **members}
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in contents.items():
            # An entry without a date keeps the file reproducible.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if compress else None, 1)
    packed = stream.getvalue()
    return packed if sum(map(len, contents.values())) <= _most_unpacked(packed) else pack(manifest, members)


def unpack(packed: bytes) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns an archive's manifest and its other members, each checked against its CRC."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _most_unpacked(packed):
            raise zipfile.BadZipFile("it unpacks to an absurd size")
        members = {entry.filename: _member(archive, entry) for entry in archive.infolist()}
    return json.loads(members.pop(_MANIFEST)), members


def _most_unpacked(packed: bytes) -> int:
    """Returns the limit on the unpacked size, which grows with the archive so that large models fit."""
    return max(limits.UNPACKED.maximum, _MOST_GROWTH * len(packed))


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """Reads at most one byte more than a member declares, since the declared size may be false.

    `zipfile` keeps to a size only if it is given one, and only for stored or deflated members.
    """
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("it is compressed by another method")
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1)


def pack_arrays(arrays: Sequence[NDArray[Any]]) -> bytes:
    """Returns the arrays in the `.npy` format, end to end."""
    stream = io.BytesIO()
    for array in arrays:
        npy.write_array(stream, array, version=(1, 0), allow_pickle=False)
    return stream.getvalue()


def unpack_arrays(packed: bytes) -> list[NDArray[Any]]:
    """Returns the arrays that `pack_arrays` wrote.

    `np.load` is avoided, because it would allocate whatever shape a header claims.
    """
    stream, arrays = io.BytesIO(packed), []
    while stream.tell() < len(packed):
        try:
            npy.read_magic(stream)
            shape, by_columns, kind = npy.read_array_header_1_0(stream)
            flat = np.frombuffer(packed, kind, math.prod(shape), stream.tell())
        except (SyntaxError, tokenize.TokenError, OverflowError):
            raise ValueError("an array's header is damaged") from None
        stream.seek(flat.nbytes, io.SEEK_CUR)
        arrays.append(flat.reshape(shape, order="F" if by_columns else "C").copy())
    return arrays
