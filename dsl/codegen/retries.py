"""This module holds the policy by which a caller repeats a run that a kernel could not finish.

There are two reasons for a retry. A run whose delays outgrow their ring buffer starts again with a larger one, and a
stiff run under `auto` moves to the implicit kernel. The Python runtime and the exported C function both follow this
module, so that they give the same numbers.
"""

from collections.abc import Callable
from typing import TypeVar

from dsl.codegen.abi import Sizes
from dsl.codegen.limits import ring_capacity
from dsl.ir.system import Equations
from dsl.native.values import Value

Number = TypeVar("Number", float, Value)

_FIRST_CAPACITY = 128  # rows
_LARGE_RING = 2**21  # numbers; beyond this, the spare rows of a doubled ring would be most of a run's memory
_LARGEST_RING = 5 * 10**8  # numbers, for each thread


def ring_capacities(sizes: Sizes) -> list[int]:
    """Returns the increasing numbers of rows with which a run is tried, until its delays fit into the ring buffer."""
    capacities, row = [_FIRST_CAPACITY], sizes.history_row
    while row:
        rows = capacities[-1]
        rows = ring_capacity(rows + rows // 8 if rows * row >= _LARGE_RING else 2 * rows, row)
        if rows * row * sizes.lanes > _LARGEST_RING:
            break
        capacities.append(rows)
    return capacities


def methods_to_try(equations: Equations, method: str) -> tuple[str, ...]:
    """Returns the method that starts a run and, under `auto`, the implicit method that takes over if it is stiff."""
    return (equations.explicit_method, "stiff") if method == "auto" else (method,)


def patience(states: int, max_steps: Number, minimum: Callable[[Number, float], Number]) -> Number:
    """Returns how many more explicit steps a stiff run may need before it moves to the implicit method.

    That is about the cost of a whole implicit run, whose factorisations grow with the states. `minimum` is `min`, or
    its counterpart in generated code.
    """
    return minimum(max_steps / 2, 1500 + 10 * states)


def can_continue(implicit: Sizes) -> bool:
    """Returns whether the implicit kernel continues a stiff run from where it stopped, and does not start again."""
    return implicit.handover > 0
