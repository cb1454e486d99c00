"""This module decides which members of an ensemble share a batch of lanes.

A batch waits for its slowest lane, so members with similar inputs go together.
"""

import functools
from collections.abc import Callable

import numpy as np

from dsl.codegen.parallel.member_order import LAST_AXIS_FINER, MOST_AXES, ORDER, ordering_module
from dsl.ir.indices import Integers, Reals
from dsl.native.pointers import INT64, address
from dsl.native.target import host
from dsl.runtime.support_kernels import load_support_kernel

_FEWEST_BATCHES = 16  # with fewer, sorting costs more than it saves
_MOST_BOXES = 2000


def member_order(varied: Reals, lanes: int) -> Integers:
    """Returns an order in which neighbours have similar inputs. `varied` is members x inputs, and contiguous."""
    members = len(varied)
    if lanes == 1 or members < _FEWEST_BATCHES * lanes:
        return np.arange(members, dtype=np.int64)
    parts, most_cells = _cuts(min(members // lanes, _MOST_BOXES))
    shape, room = np.array((*varied.shape, *parts), np.int64), np.empty(members + most_cells, np.int64)
    order = np.empty(members, np.int64)
    _sort()(address(shape, INT64), address(varied), address(order, INT64), address(room, INT64))
    return order


@functools.lru_cache(maxsize=8)
def _cuts(boxes: int) -> tuple[list[int], int]:
    """Returns into how many parts to cut 1, 2, … axes to get about so many boxes, and the most cells that result."""
    parts = {axes: max(2, round(boxes ** (1 / axes))) for axes in range(1, MOST_AXES + 1)}
    return [*parts.values()], LAST_AXIS_FINER * max(count**axes for axes, count in parts.items())


@functools.cache
def _sort() -> Callable[..., int]:
    return load_support_kernel(ordering_module, host()).function(ORDER, 4)
