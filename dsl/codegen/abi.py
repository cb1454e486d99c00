"""How Python and a kernel talk. Every kernel is one C function of the pointers in `PORTS`.

It works through the members `NEXT_MEMBER` to `STOP_MEMBER`, and returns 0. If it uses up its `BUDGET` of
steps first, it saves its state and returns 1, and the same call then carries on. That keeps Ctrl-C alive.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import IntEnum

from dsl.formats import archive
from dsl.ir.indices import Integers

ENTRY = "kernel"

PORTS = (
    "control",  # integers, by `Control`
    "work",  # scratch memory, aligned to 64 bytes
    "checkpoint",  # the state of a paused or ended run; the model's states come first
    "tables",  # the index tables, end to end
    "constants",  # data
    "inputs",  # params and the starts of vars
    "arguments",  # what the recipe names
    "varied",  # members x the inputs that differ between members
    "options",  # by `Option`
    "instants",  # in increasing order, and then infinity
    "trace",  # out: members x instants x records
    "reports",  # out: members x `Report`
    "results",  # out: members x results
)

Control = IntEnum("Control", "NEXT_MEMBER STOP_MEMBER RESUMING BUDGET INSTANTS", start=0)
Option = IntEnum("Option", "START END RTOL ATOL DT MAX_STEPS LONGEST_STEP", start=0)
Report = IntEnum("Report", "OUTCOME TIME STEP_SIZE STEPS RECORDED ATOL", start=0)
Outcome = IntEnum("Outcome", "DONE RUNNING NOT_FINITE STEP_TOO_SMALL TOO_MANY_STEPS", start=0)


@dataclass(frozen=True)
class Sizes:
    """How many doubles a kernel expects behind its pointers."""

    work: int
    checkpoint: int
    arguments: int
    varied: int
    records: int
    results: int
    lanes: int
    step_cost: int
    """Roughly the instructions of one step, or 0 for a kernel that integrates nothing."""


@dataclass(frozen=True)
class Compiled:
    """A kernel as it is cached and saved."""

    object_code: bytes
    sizes: Sizes
    tables: Integers
    pattern: tuple[Integers, ...]
    """If the results are a sparse matrix: its row starts and its columns."""

    def to_bytes(self) -> bytes:
        members = {"code": self.object_code, "arrays": archive.pack_arrays([self.tables, *self.pattern])}
        return archive.pack(asdict(self.sizes), members)

    @staticmethod
    def from_bytes(packed: bytes) -> Compiled:
        sizes, members = archive.unpack(packed)
        tables, *pattern = archive.unpack_arrays(members["arrays"])
        return Compiled(members["code"], Sizes(**sizes), tables, tuple(pattern))
