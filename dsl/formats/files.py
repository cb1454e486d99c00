"""This module reads files, writes them atomically, and reports failures as diagnostics."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from dsl.diagnostics import Code, ModelError, Span, error, limits, suggestion
from dsl.formats.standard_models import disk_path

PathLike = str | os.PathLike[str]

_CHUNK_BYTES = 2**20

_temporary_files: set[Path] = set()


def read_bytes(path: PathLike, span: Span | None = None) -> bytes:
    """Returns a file's content, or raises a ModelError at `span` if it is unreadable or too large."""
    try:
        with open(os.fspath(path), "rb") as stream:
            return _read_within_limit(stream, f"`{os.fspath(path)}` has", span)
    except ModelError:
        raise
    except FileNotFoundError:
        reason = "there is no such file"
        hint = _similar_file(Path(path)) or ("a path is relative to the file that names it" if span else "")
    except (OSError, ValueError) as failure:
        reason, hint = _reason(failure), ""
    raise error(Code.UNREADABLE_FILE, f"cannot read `{os.fspath(path)}`: {reason}", span, hint)


def _read_within_limit(stream: BinaryIO, lead: str, span: Span | None) -> bytes:
    """Reads a stream up to the limit on files. A pipe or a device tells no size, and may have no end."""
    size = os.fstat(stream.fileno()).st_size
    limits.FILE.check(size, lead, span)
    chunks = [stream.read(size)]
    while chunk := stream.read(_CHUNK_BYTES):
        if (size := size + len(chunk)) > limits.FILE.maximum:
            raise limits.FILE.exceeded(lead, span)
        chunks.append(chunk)
    return b"".join(chunks)


def _similar_file(path: Path) -> str:
    try:
        return suggestion(path.name, (name for name in os.listdir(path.parent) if name.endswith(path.suffix)))
    except OSError:
        return ""


def _reason(failure: Exception) -> str:
    return (getattr(failure, "strerror", None) or str(failure)).lower()


def check_target(path: PathLike, inputs: Iterable[str]) -> None:
    """Raises a ModelError if `path` cannot be written or is one of the inputs, before a long run is wasted."""
    path = os.fspath(path)
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise unwritable(path, "its folder does not exist", "create the folder first")
    if os.path.isdir(path):
        raise unwritable(path, "it is a folder", "name a file in it")
    if os.path.exists(path) and any(os.path.isfile(other) and os.path.samefile(path, other) for other in inputs):
        hint = "choose another name, so that it is kept"
        raise error(Code.UNWRITABLE_FILE, f"`{path}` is one of the inputs", hint=hint)
    if not (is_device(path) or os.access(os.path.dirname(os.path.realpath(path)), os.W_OK)):
        raise unwritable(path, "its folder is read-only", "write to another folder")
    _check_unprotected(path)


def _check_unprotected(path: PathLike) -> None:
    """Refuses a read-only file, which a rename would replace regardless of its permissions."""
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise unwritable(path, "it is read-only", "choose another name")


def is_device(path: PathLike) -> bool:
    """Returns whether a path names a device or a pipe, which must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def unwritable(path: PathLike, reason: str | Exception, hint: str = "") -> ModelError:
    """Returns the error for a file that cannot be written."""
    said = reason if isinstance(reason, str) else _reason(reason)
    return error(Code.UNWRITABLE_FILE, f"cannot write `{os.fspath(path)}`: {said}", hint=hint)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Writes a whole file atomically."""
    with atomic_write(path) as stream:
        stream.write(content)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Opens a temporary file, which replaces `path` only if the body of the `with` statement completes."""
    _check_unprotected(path := os.fspath(path))
    try:
        with open(path, "wb") if is_device(path) else _through_temporary_file(Path(os.path.realpath(path))) as stream:
            yield stream
    except FileNotFoundError as failure:
        raise unwritable(path, failure, "create the folder first") from None
    except OSError as failure:
        raise unwritable(path, failure) from None


@contextlib.contextmanager
def _through_temporary_file(target: Path) -> Iterator[BinaryIO]:
    """Writes a temporary file and renames it. A kill leaves it behind, so it is named after its target."""
    temporary = target.with_name(f"{target.name[:40]}.{os.urandom(6).hex()}.part")
    _temporary_files.add(temporary)
    try:
        with temporary.open("xb") as stream:
            if target.exists():  # before anything private is written
                with contextlib.suppress(PermissionError):  # some file systems have no modes
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
        _temporary_files.discard(temporary)


def discard_temporary_files() -> None:
    """Deletes the files of unfinished writes, for a process that is about to end without unwinding."""
    for temporary in list(_temporary_files):
        temporary.unlink(missing_ok=True)


class Files:
    """Files reads the files of one model and keeps their content, so that the model can be checked again without a
    disk.
    """

    def __init__(self, known: Mapping[str, bytes] | None = None) -> None:
        self._known = dict(known or {})
        self.used: dict[str, bytes] = {}

    def read(self, path: str, span: Span | None = None) -> bytes:
        """Returns a file's content, from memory if it is known, and records the file in `used`."""
        if path not in self.used:
            self.used[path] = self._known[path] if path in self._known else read_bytes(disk_path(path), span)
        return self.used[path]
