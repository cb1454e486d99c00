"""This module defines the calling convention of kernels. Every kernel is one C function of the pointers in `PORTS`.

It works through the members `NEXT_MEMBER` to `STOP_MEMBER`, and returns 0. If it uses up its `BUDGET` of
steps first, it saves its state and returns 1, and the same call then carries on. That keeps Ctrl-C alive.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import IntEnum, auto
from typing import TypeVar

from dsl.formats import archive
from dsl.ir.indices import Integers

Word = TypeVar("Word")

ENTRY = "kernel"

OWN_PORTS = (
    "control",  # integers, by `Control`
    "work",  # scratch memory, zeroed once and aligned to 64 bytes; it starts with what a run keeps between stops
    "checkpoint",  # the rest of a paused or ended run; the states come first
    "history",  # the ring that delays read, of `CAPACITY` rows, or `TAPED_CAPACITY`; see `limits.WIDE_ROW`
    "tape",  # for an adjoint: `TAPE_SIZE` entries, aligned to 64 bytes
    "sums",  # for an adjoint: what it adds up, and then the adjoint of the ring
)
"""The ports of which each thread needs its own copy."""

MEMBER_PORTS = (
    "tables",  # the index tables, end to end
    "constants",  # data
    "inputs",  # params and the starts of vars
    "arguments",  # what the kernel spec names
    "varied",  # members x the inputs that differ between members
    "order",  # integers: the members as they are to be taken, if there are lanes
    "options",  # by `Option`
    "instants",  # in increasing order, then infinity; for samples, then the rank of each place and the reverse
    "handover",  # members x what a run needs to go on: out if it is `STIFF`, and in if `HANDED_OVER`
    "trace",  # out: members x instants x records
    "reports",  # out: members x `Report`
    "results",  # out: members x results
)
"""The ports that all threads share, which describe the members and take their outputs."""

PORTS = (*OWN_PORTS, "team", *MEMBER_PORTS)
"""All ports, in the order of a kernel's arguments. For `team`, see `dsl.native.team`."""


class Control(IntEnum):
    """A Control names a word of the port `control`, through which caller and kernel exchange counts."""

    NEXT_MEMBER = 0
    STOP_MEMBER = auto()
    RESUMING = auto()
    BUDGET = auto()
    INSTANTS = auto()
    CAPACITY = auto()
    HANDED_OVER = auto()
    TASK = auto()
    ENTRIES = auto()
    """The number of entries on the tape. A run pauses once there are `PAUSE_AT`."""
    PAUSE_AT = auto()
    TAPE_SIZE = auto()
    TAPED_CAPACITY = auto()
    """The rows of the ring buffer in a taped run, so that none is lost while the tape fills. Delays still reach back
    only by `CAPACITY`.
    """
    ROWS = auto()
    BREAKS = auto()
    """The number of breaks that a taped run has written to the ring buffer. It reports its rows likewise."""


class Task(IntEnum):
    """A Task says which part of a kernel a call runs. Only the kernel of a run's adjoint has more than the first."""

    RUN = 0
    SEED = auto()
    SWEEP = auto()
    GATHER = auto()


def initial_control(
    members: Word, instants: Word, capacity: Word, budget: Word, is_handed_over: bool
) -> list[Word | int]:
    """Returns the port `control` with which a call begins, from numbers or from values of generated code."""
    control: list[Word | int] = [0] * len(Control)  # which includes `Task.RUN`
    control[Control.STOP_MEMBER], control[Control.INSTANTS] = members, instants
    control[Control.CAPACITY], control[Control.BUDGET] = capacity, budget
    control[Control.HANDED_OVER] = is_handed_over
    return control


class Option(IntEnum):
    """An Option names a number of the port `options`, which sets up a run."""

    START = 0
    END = auto()
    RESOLUTION = auto()
    RTOL = auto()
    ATOL = auto()
    DT = auto()
    MAX_STEPS = auto()
    LONGEST_STEP = auto()
    PATIENCE = auto()
    """A stiff run gives up if it has more explicit steps ahead than this."""


class Report(IntEnum):
    """A Report names a number that a kernel returns about each member's run."""

    STATUS = 0
    TIME = auto()
    STEP_SIZE = auto()
    STEPS = auto()
    RECORDED = auto()
    CULPRIT = auto()
    """The number of the event at which the run failed, or -1. Event functions are numbered after the events."""
    WAS_NEGATIVE = auto()
    """Whether a state was below 0 at an output, if only by a ripple that was then cut off."""
    LOWEST = auto()
    """The least magnitude to which a state has fallen that can regrow, or that is magnified.

    Under a given `atol`, the first kind counts only once it has ceased to fall.
    """
    SWITCHED = auto()
    """Whether `auto` has turned to `stiff`."""


class RunStatus(IntEnum):
    """A RunStatus says whether a run has finished or is under way, or else why it has failed."""

    DONE = 0
    RUNNING = auto()
    NOT_FINITE = auto()
    STEP_TOO_SMALL = auto()
    TOO_MANY_STEPS = auto()
    UNSOLVED = auto()
    PILED_UP = auto()
    LOOKS_AHEAD = auto()
    HISTORY_LOST = auto()
    """The run has to start again with a larger ring."""
    STIFF = auto()
    """An implicit method has to go on with it, or to start it again."""
    UNDERFLOW = auto()
    """A state has grown back from below the range of numbers. It is the `CULPRIT`."""


@dataclass(frozen=True)
class Sizes:
    """A Sizes says how many doubles a kernel expects behind its pointers, and roughly what it costs."""

    work: int
    checkpoint: int
    memory: int
    history_row: int
    """The length of a row of the delay history. Like `memory`, it counts for each lane."""
    arguments: int
    varied: int
    records: int
    results: int
    lanes: int
    step_cost: int
    """Roughly the instructions of one step, or 0 for a kernel that integrates nothing."""
    batch_cost: int
    """Roughly the instructions of what comes before and after the run."""
    handover: int
    shared_cells: int
    """The cells of the largest grid, if threads can share its loops."""
    tape_entry: int = 0
    sums: int = 0
    sums_row: int = 0
    break_row: int = 0
    """The first part of a row of the history, which belongs to a break."""

    def steps_worth(self, instructions: int) -> int:
        """Returns the `BUDGET` of steps that takes about so many instructions."""
        return max(1, instructions // max(self.step_cost * self.lanes, 1))


@dataclass(frozen=True)
class CompiledKernel:
    """A CompiledKernel is a kernel's object code and tables, as it is cached and saved."""

    object_code: bytes
    sizes: Sizes
    tables: Integers
    pattern: tuple[Integers, ...]
    """If the results are a sparse matrix: its row starts and its columns."""

    def to_bytes(self) -> bytes:
        """Serialises the kernel."""
        members = {"code": self.object_code, "arrays": archive.pack_arrays([self.tables, *self.pattern])}
        return archive.pack(asdict(self.sizes), members)

    @staticmethod
    def from_bytes(packed: bytes) -> CompiledKernel:
        """Rebuilds a kernel from what `to_bytes` has written."""
        sizes, members = archive.unpack(packed)
        tables, *pattern = archive.unpack_arrays(members["arrays"])
        return CompiledKernel(members["code"], Sizes(**sizes), tables, tuple(pattern))
