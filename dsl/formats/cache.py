"""The cache on disk. Losing it, or being unable to write it, costs only time.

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
_DRAFT_NAME = re.compile(r"[0-9a-f]{40}\.[0-9a-f]{12}\.part")
_OUT_OF_REACH = (OSError, RuntimeError, ModelError)


@functools.cache
def compiler_fingerprint() -> str:
    """Changes with any change to dslc's own source, and so with every version."""
    return fingerprint(os.path.dirname(os.path.dirname(__file__)))


def fingerprint(package: str) -> str:
    """Of the content alone, so it is the same wherever a package is installed.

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
    hashed = hashlib.sha256(compiler_fingerprint().encode())
    for part in parts:
        hashed.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode(errors="surrogatepass")).digest())
    return hashed.hexdigest()[:40]


def folder() -> Path:
    if chosen := os.environ.get("DSLC_CACHE"):
        return Path(chosen)
    import platformdirs

    if not (usual := platformdirs.user_cache_path("dslc", appauthor=False)).is_absolute():
        raise RuntimeError("this user has no home")  # as in a container; it would be a folder named `~`
    return usual


def load(name: str) -> bytes | None:
    """Exactly what was stored under this name, or nothing."""
    content = None
    with contextlib.suppress(*_OUT_OF_REACH):  # a cache that is read-only cannot be touched, but still serves
        content = _read(path := folder() / name)
        if content is not None and time.time() - path.stat().st_mtime > _SECONDS_BETWEEN_TOUCHES:
            os.utime(path)
    return content


def store(name: str, content: bytes) -> None:
    """An entry appears whole or not at all, so processes can share the cache without a lock."""
    with contextlib.suppress(*_OUT_OF_REACH):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        checksum = _checksum(name, content)
        write_bytes(folder() / name, checksum + content)
        # Trimming looks at every entry. So the checksum serves as a lot, which a large entry is more likely to draw.
        chance = _TRIMS_PER_FILLING * max(len(content), _BLOCK_BYTES) / MOST_BYTES
        if int.from_bytes(checksum) < chance * 256**_CHECKSUM_BYTES:
            _trim(spared=name)


def _trim(spared: str) -> None:
    """Delete the least recently used entries beyond `MOST_BYTES`, and the drafts that killed processes have left."""
    entries = []
    with os.scandir(folder()) as files:
        for file in files:
            with contextlib.suppress(OSError):  # another process may be trimming too
                facts = file.stat(follow_symlinks=False)
                if not file.is_file(follow_symlinks=False):
                    continue
                if _ENTRY_NAME.fullmatch(file.name):
                    entries.append((facts.st_mtime, max(facts.st_size, _BLOCK_BYTES), file.path))
                elif _DRAFT_NAME.fullmatch(file.name) and time.time() - facts.st_mtime > _SECONDS_UNTIL_ABANDONED:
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
