"""This module finds where the rates can have a narrow feature, such as a bump, that a long step could pass unseen.

An error estimate sees only the stages of a step, and rates such as `exp(-((age - 45) / w)^2)` are flat at all of them.
But the function's argument is not flat. So each such place gets a *coordinate*: a smooth value that is within a few
units of 0 where the rate changes shape, and large elsewhere. `codegen/time_loop/feature_check.py` follows them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, pairwise, starmap

from dsl.dynamics.program_builder import ProgramBuilder
from dsl.dynamics.run_spec import RunSpec, tolerance_of
from dsl.ir.expressions import ZERO, Apply, Const, Expr, Read, apply, free_indices, postorder, reads, select
from dsl.ir.indices import Array
from dsl.ir.operations import Trait, has_trait
from dsl.ir.programs import Domain, Program, backward_slice
from dsl.ir.rate_structure import HIGHEST_POWER
from dsl.ir.system import TIME
from dsl.symbolic.classify import array_degrees, node_degrees
from dsl.symbolic.error_bounds import ErrorBounds

_STEEP_POWER = 3  # up to this, a power's tail is heavy enough for the error estimate
_TAIL = 1e-3  # of its peak: down to here, the estimate sees `1 / (1 + x^2)` and its like


class _Form(IntEnum):
    """A _Form classifies how a value depends on the states and the time, from not at all to through a function."""

    STILL = 0
    SUM = 1
    """A sum of products of states, which is 0 only where a state is."""
    DIFFERENCE = 2
    FUNCTION = 3


_SHIFTED = {_Form.STILL, _Form.DIFFERENCE}


@dataclass(frozen=True)
class Features:
    """A Features holds the program that computes the coordinate of each possible narrow feature."""

    program: Program
    coordinates: Array
    poles: range
    """The coordinates that are divisors, in tolerances."""
    kinks: range
    """The coordinates that are distances to the kink of an `abs`, `min` or `max`, in tolerances."""
    cell_kinks: range
    """The coordinates of kinks in the cells of a grid. They come last."""


def find_features(program: Program, run: RunSpec, wanted: Sequence[Array]) -> Features | None:
    """Finds the possible narrow features of all that the wanted arrays are computed from, if there are any."""
    behind, states = backward_slice(program, wanted, run.modes), [state.value for state in run.states]
    arrays = dict.fromkeys([*states, *run.history_polynomials], _Form.SUM) | {TIME: _Form.DIFFERENCE}
    smooth, divisors, gaps = (dict[tuple[Domain, Expr], None]() for _ in range(3))
    has_cells = any(statement.domain.is_spatial for statement in behind)
    degrees = array_degrees(behind, dict.fromkeys(arrays, 1.0)) if has_cells else {}
    for statement in behind:
        forms = _forms(statement.value, arrays)
        in_cells = node_degrees(statement.value, degrees) if statement.domain.is_spatial else None
        arrays[statement.target.array] = max(forms[statement.value], arrays.get(statement.target.array, _Form.STILL))
        for node in (node for node, form in forms.items() if form and isinstance(node, Apply)):
            # In a cell, only a gap that turns back within a step counts, and a linear one follows its states.
            can_turn = in_cells is None or any(in_cells[x] > 1 for x in node.operands)
            own_gaps = _gaps(node) if can_turn else ()
            kinds = (smooth, _coordinates(node, forms)), (divisors, _divisors(node, forms)), (gaps, own_gaps)
            for found, values in kinds:
                found.update(dict.fromkeys((statement.domain.projected_on(free_indices(x)), x) for x in values))

    builder, bounds = ProgramBuilder("features", behind), ErrorBounds("blur", {x: tolerance_of(x) for x in states})
    for statement in backward_slice(behind, (read.array for read in reads(*(x for _, x in (*divisors, *gaps))))):
        builder.statements += bounds.statement(statement)
    poles, kinks = (
        [(domain, x / bound) for domain, x in found if (bound := bounds.of(x)) is not ZERO]
        for found in (divisors, gaps)
    )
    if not (smooth or poles or kinks):
        return None
    groups = (smooth, poles, [x for x in kinks if not x[0].is_spatial], [x for x in kinks if x[0].is_spatial])
    coordinates = builder.join("coordinates", [term for group in groups for term in group])
    program = backward_slice(builder.statements, [coordinates])
    return Features(program, coordinates, *starmap(range, pairwise(accumulate(map(_count, groups)))))


def _count(terms: Iterable[tuple[Domain, Expr]]) -> int:
    return sum(math.prod(domain.shape) for domain, _ in terms)


def _forms(root: Expr, arrays: dict[Array, _Form]) -> dict[Expr, _Form]:
    forms: dict[Expr, _Form] = {}
    for node in postorder([root]):
        most = max((forms[x] for x in node.operands), default=_Form.STILL)
        match node:
            case Read(array):
                forms[node] = arrays.get(array, _Form.STILL)
            case Apply("add" | "multiply" | "divide" | "select" | "chain"):
                forms[node] = most
            case Apply("subtract" | "negate"):
                forms[node] = most and max(most, _Form.DIFFERENCE)
            case _:
                forms[node] = most and _Form.FUNCTION
    return forms


def _coordinates(node: Apply, forms: dict[Expr, _Form]) -> Iterator[Expr]:
    match node:
        case Apply(operation, (x,)) if has_trait(operation, Trait.SATURATES):
            yield x
        case Apply("pow", (base, power)) if forms[power]:
            yield power * apply("log", base)
        case Apply("pow", (base, power)) if _may_be_steep(power):
            yield _if_steep(power, power * (base * base - 1) / 2)
        case Apply("add", (a, b)) if not (forms[a] and forms[b]):
            yield from _shoulder(*((b, a) if forms[a] else (a, b)))


def _divisors(node: Apply, forms: dict[Expr, _Form]) -> Iterator[Expr]:
    """Yields a divisor that may come near 0.

    A saturation such as `x / (K + x)` has its pole just behind its bend. Positivity keeps a mere state from it.
    """
    match node:
        case Apply("divide", (_, Apply("add", (a, b)) as divisor)) if {forms[a], forms[b]} == _SHIFTED:
            yield divisor


def _shoulder(constant: Expr, x: Expr) -> Iterator[Expr]:
    """Yields the coordinate that locates the bend of `constant + x`, where `x` is a steep or an even power.

    A power beside a constant, as in a Hill function, matters only where the two are alike.
    """
    match x:
        case Apply("pow", (base, power)) if _may_be_steep(power):
            yield _if_steep(power, power * apply("log", apply("abs", base)) - apply("log", apply("abs", constant)))
        case Apply("pow", (_, Const(power))) if power > 0 and power % 2 == 0:
            yield x / constant * _TAIL


def _may_be_steep(power: Expr) -> bool:
    return not isinstance(power, Const) or abs(power.value) > HIGHEST_POWER


def _if_steep(power: Expr, coordinate: Expr) -> Expr:
    return select(apply("less", _STEEP_POWER, apply("abs", power)), coordinate, 0)


def _gaps(node: Apply) -> Iterator[Expr]:
    match node:
        case Apply("abs", (x,)):
            yield x
        case Apply("min" | "max", (a, b)):
            yield a - b
