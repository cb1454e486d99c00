"""How fast a value changes as a run goes on: its tangent along the flow."""

from collections.abc import Container, Iterable, Sequence

from dsl.ir.expressions import ONE, Read, scalar
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Program, Statement, Update, needed_for, ordered
from dsl.ir.system import TIME, State
from dsl.symbolic.tangent import Tangent

_ALONG_THE_FLOW = Tangent("dt", 1)


def paces_of(array: Array) -> Array:
    return _ALONG_THE_FLOW.of(array)


def pace_of(read: Read) -> Read:
    return read.within(paces_of(read.array), Affine())


def with_paces(statements: Iterable[Statement], wanted: Iterable[Array], states: Sequence[State]) -> Program:
    """Define `pace_of` for the wanted arrays, and for all that they are computed from."""
    seeds = [Statement(Domain(), pace_of(scalar(TIME)), Update.SET, ONE)]
    for state in states:
        box = Domain.box(state.value.shape)
        seeds.append(Statement(box, pace_of(box.element(state.value)), Update.SET, box.element(state.rate)))
    origins = [TIME, *(state.value for state in states)]
    return ordered((*seeds, *differentiated(ordered(statements), wanted, _ALONG_THE_FLOW, origins)))


def differentiated(
    program: Program, wanted: Iterable[Array], tangent: Tangent, origins: Iterable[Array], given: Container[Array] = ()
) -> list[Statement]:
    """The program's statements, in no order, with the tangent of those behind the wanted arrays."""
    behind = needed_for(program, wanted, given)
    replaced = {statement.target.array for statement in behind}
    return [*(statement for statement in program if statement.target.array not in replaced), *tangent(behind, origins)]
