"""This module keeps the cache on disk. Losing the cache, or being unable to write it, costs only time.

An entry's time of modification is that of its last use. Any process may delete any entry at any time.
"""

import contextlib
import functools
import hashlib
import os
import re
import time
import zlib
from pathlib import Path

from dsl.diagnostics import ModelError
from dsl.formats.files import write_bytes

MOST_BYTES = 500 * 10**6

_CHECKSUM_BYTES = 4
_BLOCK_BYTES = 4096  # the least that a file takes of a disk
_TRIMS_PER_FILLING = 32
_SECONDS_BETWEEN_TOUCHES = 600
_SECONDS_UNTIL_ABANDONED = 24 * 3600
_ENTRY_NAME = re.compile(r"[0-9a-f]{40}\.[a-z]+")
_TEMPORARY_NAME = re.compile(r"[0-9a-f]{40}\.[0-9a-f]{12}\.part")
_ACCESS_ERRORS = (OSError, RuntimeError, ModelError)


@functools.cache
def compiler_fingerprint() -> str:
    """Returns a hash of dslc's own source, which differs between any two versions."""
    return fingerprint(os.path.dirname(os.path.dirname(__file__)))


def fingerprint(package: str) -> str:
    """Returns a hash of the content of a package's source files, wherever the package is installed.

    Every run pays for this, and `pathlib` would take three times as long.
    """
    hashed = hashlib.sha256()
    for parent, folders, names in os.walk(package):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        for name in sorted(names):
            if name.endswith((".py", ".lark")):
                with open(os.path.join(parent, name), "rb", buffering=0) as source:
                    hashed.update(source.read())
    return hashed.hexdigest()


def key(*parts: str | bytes) -> str:
    """Returns the name of a cache entry, as a hash of the parts and of dslc's own source."""
    hashed = hashlib.sha256(compiler_fingerprint().encode())
    for part in parts:
        hashed.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode(errors="surrogatepass")).digest())
    return hashed.hexdigest()[:40]


def folder() -> Path:
    """Returns the cache's folder, which is `DSLC_CACHE` or else the platform's usual one."""
    if chosen := os.environ.get("DSLC_CACHE"):
        return Path(chosen)
    import platformdirs

    if not (usual := platformdirs.user_cache_path("dslc", appauthor=False)).is_absolute():
        raise RuntimeError("this user has no home")  # as in a container; it would be a folder named `~`
    return usual


def load(name: str) -> bytes | None:
    """Returns the bytes that were stored under a name, or None if the entry is missing or damaged."""
    content = None
    with contextlib.suppress(*_ACCESS_ERRORS):  # a cache that is read-only cannot be touched, but still serves
        content = _read(path := folder() / name)
        if content is not None and time.time() - path.stat().st_mtime > _SECONDS_BETWEEN_TOUCHES:
            os.utime(path)
    return content


def store(name: str, content: bytes) -> None:
    """Writes a cache entry atomically, so that processes can share the cache without a lock."""
    with contextlib.suppress(*_ACCESS_ERRORS):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        checksum = _checksum(name, content)
        write_bytes(folder() / name, checksum + content)
        # Trimming looks at every entry. So it happens at random, by the checksum, and more often after a large entry.
        chance = _TRIMS_PER_FILLING * max(len(content), _BLOCK_BYTES) / MOST_BYTES
        if int.from_bytes(checksum) < chance * 256**_CHECKSUM_BYTES:
            _trim(spared=name)


def _trim(spared: str) -> None:
    """Deletes the least recently used entries beyond `MOST_BYTES`, and the temporary files of killed processes."""
    entries = []
    with os.scandir(folder()) as files:
        for file in files:
            with contextlib.suppress(OSError):  # another process may be trimming too
                status = file.stat(follow_symlinks=False)
                if not file.is_file(follow_symlinks=False):
                    continue
                if _ENTRY_NAME.fullmatch(file.name):
                    entries.append((status.st_mtime, max(status.st_size, _BLOCK_BYTES), file.path))
                elif _TEMPORARY_NAME.fullmatch(file.name) and time.time() - status.st_mtime > _SECONDS_UNTIL_ABANDONED:
                    os.unlink(file.path)
    room = MOST_BYTES
    for _, size, place in sorted(entries, reverse=True):
        if (room := room - size) < 0 and (path := Path(place)).name != spared:
            with contextlib.suppress(OSError):
                if _read(path) is not None:  # the folder may hold others' files, and only ours have this checksum
                    path.unlink()


def _read(path: Path) -> bytes | None:
    with open(path, "rb") as entry:
        checksum, content = entry.read(_CHECKSUM_BYTES), entry.read()
    return content if checksum == _checksum(path.name, content) else None


def _checksum(name: str, content: bytes) -> bytes:
    return zlib.crc32(content, zlib.crc32(name.encode())).to_bytes(_CHECKSUM_BYTES)
