"""The model as an integrator sees it: subroutines from a time and the states to a vector."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.codegen.frame import UNROLLED_ITEMS, Frame, Storage, views
from dsl.codegen.statements import emit_program, running_cost
from dsl.ir.expressions import Apply, Read, postorder
from dsl.ir.indices import Array, Layout
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Program, Update
from dsl.ir.system import TIME
from dsl.native.values import REAL, Buffer, Value

# Inlined, a small model keeps its states in registers between stages. A larger one only compiles slower.
_INLINED_COST = 250


@dataclass(frozen=True)
class Routine:
    frame: Frame
    name: str
    size: int
    """Of its result."""
    cost: int
    is_forced: bool
    """Whether it reads the time or can jump, so that a quiet spell says nothing of what comes next."""

    def __call__(self, time: Value, states: Buffer, result: Buffer) -> None:
        clock = self.frame.builder.variable(time.spread(self.frame.lanes))
        self.frame.builder.call(self.name, [*self.frame.shared, clock.pointer, states.address(), result.address()])


def define_routine(
    frame: Frame,
    role: str,
    program: Program,
    storage: Storage,
    states: Sequence[Array],
    results: Sequence[Array],
) -> Routine:
    """`storage` holds whatever the program reads that does not change in time."""
    builder, name, size = frame.builder, frame.function_name(role), Layout(results).size
    pointers = [builder.parameter(pointer) for pointer in ("clock", "states", "result")]
    clock, state_buffer, result = (Buffer(pointer, REAL, frame.lanes) for pointer in pointers)
    is_small = Layout(states).size <= UNROLLED_ITEMS and running_cost(program) <= _INLINED_COST
    with builder.function(name, [*frame.shared, *pointers], attributes="alwaysinline" if is_small else "noinline"):
        frame.fill(result, size, Update.ADD.identity)
        inside = storage | {TIME: clock} | views(states, state_buffer) | views(results, result)
        emit_program(frame, program, inside, pointers=pointers)
    nodes = postorder(statement.value for statement in program)
    is_forced = any(OPERATIONS[x.operation].jumps if isinstance(x, Apply) else x is Read(TIME, ()) for x in nodes)
    return Routine(frame, name, size, running_cost(program) + size, is_forced)
