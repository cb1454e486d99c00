"""This module builds Lie derivatives: the total time derivative of a value along the solution."""

from collections.abc import Container, Iterable, Sequence

from dsl.ir.expressions import ONE, Read, scalar
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Program, Statement, Update, backward_slice, sorted_by_dependency
from dsl.ir.system import TIME, State
from dsl.symbolic.tangent import Tangent

_ALONG_THE_FLOW = Tangent("dt", 1)


def lie_derivative_array(array: Array) -> Array:
    """Names the array that holds the time derivative of another."""
    return _ALONG_THE_FLOW.of(array)


def lie_derivative(read: Read) -> Read:
    """Returns the element that holds the time derivative of another."""
    return read.in_array(lie_derivative_array(read.array), Affine())


def with_lie_derivatives(statements: Iterable[Statement], wanted: Iterable[Array], states: Sequence[State]) -> Program:
    """Extends a program with `lie_derivative` of the wanted arrays, and of all that they are computed from."""
    seeds = [Statement(Domain(), lie_derivative(scalar(TIME)), Update.SET, ONE)]
    for state in states:
        box = Domain.box(state.value.shape)
        seeds.append(Statement(box, lie_derivative(box.element(state.value)), Update.SET, box.element(state.rate)))
    independents = [TIME, *(state.value for state in states)]
    return sorted_by_dependency(
        (*seeds, *differentiated(sorted_by_dependency(statements), wanted, _ALONG_THE_FLOW, independents))
    )


def differentiated(
    program: Program,
    wanted: Iterable[Array],
    tangent: Tangent,
    independents: Iterable[Array],
    given: Container[Array] = (),
) -> list[Statement]:
    """Returns a program's statements, in no order, with the tangent of those behind the wanted arrays."""
    behind = backward_slice(program, wanted, given)
    replaced = {statement.target.array for statement in behind}
    return [
        *(statement for statement in program if statement.target.array not in replaced),
        *tangent(behind, independents),
    ]
