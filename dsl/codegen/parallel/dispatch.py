"""This module emits the guided self-scheduling by which a team of threads takes the members of any kernel, for one
round.

Each thread claims a few batches at a time, calls the kernel for them, and counts what that has cost. The first that
has spent a round's worth ends the round for all. A claim that is then unfinished stays in its thread's `control`.
"""

from enum import IntEnum, auto

from dsl.codegen.abi import OWN_PORTS, PORTS, Control
from dsl.native.builder import Builder
from dsl.native.target import Target
from dsl.native.team import shared_loop
from dsl.native.values import INTEGER, Buffer, Value

ROUND = "round"
"""A function of a team, a job, the ports that all threads have in common, and a row of `OWN_PORTS` for each."""


class RoundField(IntEnum):
    """A RoundField names an integer of the record that all threads of a round share."""

    CLAIMED = 0
    """How many members have been claimed, in their order. It may end up beyond the last."""
    IS_OVER = auto()
    THREADS = auto()
    KERNEL = auto()
    MEMBERS = auto()
    LANES = auto()
    PARTS = auto()
    """A thread claims `1 / PARTS` of the members that are left. So claims get ever smaller, and the threads finish
    together.
    """
    MOST_BATCHES = auto()
    MOST_STEPS = auto()
    """This and `MOST_BATCHES` bound one call of the kernel."""
    BATCH_COST = auto()
    STEP_COST = auto()
    ROUND_COST = auto()


def dispatch_module(target: Target) -> str:
    """Returns the IR of the function `ROUND`."""
    builder = Builder(target)
    team, job, common, own = (Buffer(builder.parameter(name), INTEGER) for name in ("team", "job", "common", "own"))
    with builder.function(ROUND, [x.pointer for x in (team, job, common, own)], "i64", "export", may_overlap=True):
        job[RoundField.IS_OVER] = False
        with shared_loop(builder, team.pointer, job[RoundField.THREADS]) as bounds, builder.loop(*bounds) as thread:
            words = [own[thread * len(OWN_PORTS) + port] for port in range(len(OWN_PORTS))]
            words += [common[port] for port in range(len(PORTS) - len(OWN_PORTS))]
            _work(builder, job, [word.to_pointer() for word in words])
        builder.leave(builder.integer(0))
    return builder.module()


def _work(builder: Builder, job: Buffer, ports: list[Value]) -> None:
    control, spent = Buffer(ports[PORTS.index("control")], INTEGER), builder.variable(builder.integer(0))
    with builder.repeat() as go_on_while:
        go_on_while(job.latest(RoundField.IS_OVER).equals(False))
        with builder.when(control[Control.RESUMING].equals(False)):
            spent.set(spent.value + _claim(job, control) * job[RoundField.BATCH_COST])
        go_on_while(control[Control.NEXT_MEMBER] < control[Control.STOP_MEMBER])
        control[Control.BUDGET] = steps = job[RoundField.MOST_STEPS]
        builder.call_kernel(job[RoundField.KERNEL].to_pointer(), ports)
        spent.set(spent.value + (steps - control[Control.BUDGET]) * job[RoundField.STEP_COST])
        with builder.when(spent.value >= job[RoundField.ROUND_COST]):
            job.atomically("xchg", RoundField.IS_OVER, True)


def _claim(job: Buffer, control: Buffer) -> Value:
    """Emits a thread's claim of its next members, and returns the number of batches.

    If none was left, `control` gets an empty range.
    """
    members, lanes = job[RoundField.MEMBERS], job[RoundField.LANES]
    left = (members - job.latest(RoundField.CLAIMED) + lanes - 1) / lanes
    batches = (left / job[RoundField.PARTS]).at_most(job[RoundField.MOST_BATCHES]).at_least(1)
    control[Control.NEXT_MEMBER] = first = job.atomically("add", RoundField.CLAIMED, batches * lanes)
    control[Control.STOP_MEMBER] = (first + batches * lanes).at_most(members)
    return batches
