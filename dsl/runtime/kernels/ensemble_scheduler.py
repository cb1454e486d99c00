"""This module distributes the members of an ensemble among threads.

Lanes never mix, so no result depends on which thread computes it.

The threads work in rounds, in `dsl.codegen.parallel.dispatch`. Between two rounds none of them touches any memory,
so Ctrl-C or an error in a caller's function simply ends the loop.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from dsl.codegen.abi import Control, Sizes
from dsl.codegen.parallel.dispatch import ROUND, RoundField, dispatch_module
from dsl.ir.indices import Integers
from dsl.native.pointers import INT64, address
from dsl.native.target import host
from dsl.runtime.kernels.workspace import Workspace
from dsl.runtime.support_kernels import load_support_kernel
from dsl.runtime.threads.teams import SINGLE_THREAD, acquire_team

_CALLS_PER_ROUND = 64  # at the end of a round, threads wait for each other's calls
_PARTS_PER_THREAD = 8  # members differ in cost, and the dear ones are neighbours
_COST_OF_A_MEMBER = 50  # instructions, to load and store it


def run_members(
    kernel: int,
    sizes: Sizes,
    workspaces: Sequence[Workspace],
    ports: Sequence[int],
    members: int,
    round_cost: int,
    on_done: Callable[[Integers], None] | None,
) -> None:
    """Runs all members of a kernel, on one thread for each workspace.

    `ports` are the addresses of `abi.MEMBER_PORTS`. After each round, `on_done` gets the places in the members' order
    that it has finished.
    """
    job = _job(kernel, sizes, len(workspaces), members, round_cost)
    common = np.array((SINGLE_THREAD.address, *ports), np.int64)
    claimed, unfinished = 0, np.arange(0)
    with acquire_team(len(workspaces)) as team:
        while True:
            own = np.array([workspace.addresses for workspace in workspaces], np.int64)
            _round()(team.address, address(job, INT64), address(common, INT64), address(own, INT64))
            paused = [workspace for workspace in workspaces if workspace.control[Control.RESUMING]]
            before, claimed = claimed, min(job.item(RoundField.CLAIMED), members)
            if on_done:
                begun, unfinished = np.concatenate([unfinished, np.arange(before, claimed)]), _unfinished(paused)
                on_done(np.setdiff1d(begun, unfinished, assume_unique=True))
            if claimed == members:
                if not paused:
                    return
                workspaces, job[RoundField.THREADS] = paused, len(paused)
                team.resize(len(paused))


def _job(kernel: int, sizes: Sizes, threads: int, members: int, round_cost: int) -> Integers:
    batch_cost, step_cost = sizes.lanes * (sizes.batch_cost + _COST_OF_A_MEMBER), sizes.lanes * sizes.step_cost
    call_cost, parts = (round_cost // _CALLS_PER_ROUND, threads * _PARTS_PER_THREAD) if threads > 1 else (round_cost, 1)
    fields = {  # in their order
        RoundField.CLAIMED: 0,
        RoundField.IS_OVER: False,
        RoundField.THREADS: threads,
        RoundField.KERNEL: kernel,
        RoundField.MEMBERS: members,
        RoundField.LANES: sizes.lanes,
        RoundField.PARTS: parts,
        RoundField.MOST_BATCHES: call_cost // batch_cost,
        RoundField.MOST_STEPS: sizes.steps_worth(call_cost),
        RoundField.BATCH_COST: batch_cost,
        RoundField.STEP_COST: step_cost,
        RoundField.ROUND_COST: round_cost,
    }
    return np.array([*fields.values()], np.int64)


def _unfinished(paused: Sequence[Workspace]) -> Integers:
    claims = (np.arange(x.control[Control.NEXT_MEMBER], x.control[Control.STOP_MEMBER]) for x in paused)
    return np.concatenate([np.arange(0), *claims])


@functools.cache
def _round() -> Callable[..., int]:
    return load_support_kernel(dispatch_module, host()).function(ROUND, 4)
