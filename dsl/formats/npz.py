"""This module writes named arrays in NumPy's `.npz` format."""

import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsl.formats.files import PathLike, atomic_write


@dataclass(frozen=True)
class Batched:
    """A Batched is an array of doubles that arrives in batches, and is never whole in memory."""

    shape: tuple[int, ...]
    batches: Iterable[np.ndarray]
    """Its numbers, in row-major order."""


def write_npz(path: PathLike, arrays: Mapping[str, ArrayLike | Batched]) -> None:
    """Writes named arrays to a `.npz` file.

    `np.savez` would take an array named `file` or `allow_pickle` for one of its own arguments.
    """
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(array, Batched):
                    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": array.shape}
                    np.lib.format.write_array_header_1_0(member, header)
                    member.writelines(batch.tobytes() for batch in array.batches)
                else:
                    np.save(member, array, allow_pickle=False)
