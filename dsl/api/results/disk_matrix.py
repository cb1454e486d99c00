"""This module stores a matrix that is too large for memory in a temporary file."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dsl.diagnostics import Code, error
from dsl.formats.files import PathLike, is_device
from dsl.ir.indices import Reals

_NUMBERS_AT_ONCE = 2**22  # 32 MB
_BYTES = 8
_LONGEST_READ = 2**30  # bytes; one system call gives less than 2 GB


class DiskMatrix:
    """A DiskMatrix is a matrix in a temporary file, which grows by batches of rows.

    Each batch is stored column by column, so rows and columns both come back in long reads. The file has no name, and
    so goes when this object or its process does.
    """

    def __init__(self, target: PathLike, size: int) -> None:
        """Opens a file for `size` numbers beside `target`, since the system's temporary folder may be in memory."""
        self._folder = tempfile.gettempdir() if is_device(target) else os.path.dirname(os.path.realpath(target))
        with self._reporting_errors():
            needed, free = (1 if is_device(target) else 2) * size * _BYTES, shutil.disk_usage(self._folder).free
            if needed > free:
                message = f"this needs {needed / 1e9:,.1f} GB in `{self._folder}`, which has {free / 1e9:,.1f} GB free"
                raise error(Code.TOO_LARGE, message, hint="write to another disk, or ask for fewer instants or members")
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._seek_lock = threading.Lock()
        self._batches: list[tuple[int, int]] = []  # the offset, and the number of rows

    def append(self, rows: Reals) -> None:
        """Writes a batch of rows to the end of the matrix."""
        with self._reporting_errors():
            self._batches.append((self._file.seek(0, os.SEEK_END), len(rows)))
            self._file.write(np.ascontiguousarray(rows.T).data)
            self._file.flush()

    def by_rows(self, columns: range) -> Iterator[Reals]:
        """Yields the given columns, one batch of rows at a time."""
        for offset, rows in self._batches:
            content = self._read(offset + columns.start * rows * _BYTES, len(columns) * rows * _BYTES)
            yield np.frombuffer(content).reshape(len(columns), rows).T

    def by_columns(self, columns: range) -> Iterator[Reals]:
        """Yields all rows of the given columns, a few columns at a time."""
        step = max(_NUMBERS_AT_ONCE // sum(rows for _, rows in self._batches), 1)
        for first in range(0, len(columns), step):
            yield np.concatenate(list(self.by_rows(columns[first : first + step])))

    def _read(self, start: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # forked processes share the file's position, but not a lock
            firsts = range(0, size, _LONGEST_READ)
            return b"".join(os.pread(self._file.fileno(), min(size - x, _LONGEST_READ), start + x) for x in firsts)
        with self._seek_lock:
            self._file.seek(start)
            return self._file.read(size)

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as failure:
            message = f"cannot write in `{self._folder}`: {(failure.strerror or str(failure)).lower()}"
            raise error(Code.UNWRITABLE_FILE, message, hint="write to another folder") from None
