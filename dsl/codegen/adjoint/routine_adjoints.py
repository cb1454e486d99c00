"""This module emits the adjoints of the model's subroutines.

Each adds to the adjoints of all that the original reads.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from dsl.codegen.emit.frame import Frame, Storage, views
from dsl.codegen.emit.loop_nests import Pinned
from dsl.codegen.emit.routines import Routines, without_cells
from dsl.codegen.emit.statements import emit_program, emit_writes
from dsl.codegen.plan.unguarded_chain_rule import unguarded_chain_rule
from dsl.dynamics.program_builder import Modes, Transition
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup
from dsl.ir.expressions import ZERO, Read
from dsl.ir.indices import Array
from dsl.ir.programs import Program, Statement, Update, backward_slice
from dsl.ir.system import TIME
from dsl.native.values import REAL, Buffer, Value
from dsl.symbolic.adjoint import adjoint_element, adjoint_of, reverse_sweep

_POINTERS = ("clock", "states", "weights", "adjoint")

Body = Callable[[Storage, Buffer, Sequence[Value]], None]


@dataclass(frozen=True)
class RoutineAdjoint:
    """A RoutineAdjoint is a generated function that computes a subroutine's vector-Jacobian product."""

    frame: Frame
    name: str

    def __call__(self, time: Value, states: Buffer, weights: Buffer, adjoint: Buffer) -> None:
        """Adds the derivative of `weights · results` by the states to `adjoint`. It may overwrite the weights."""
        clock, addresses = self.frame.builder.variable(time), (x.address() for x in (states, weights, adjoint))
        self.frame.builder.call(self.name, [*self.frame.shared, clock.pointer, *addresses])


class RoutineAdjoints:
    """A RoutineAdjoints defines the adjoints of a kernel's subroutines, by the adjoint transform."""

    def __init__(
        self, routines: Routines, adjoint_setup: AdjointSetup, sums: Storage, active: Collection[Array]
    ) -> None:
        """`sums` has the adjoints that outlast a call: of the run's memory, and of `active`, which precedes it."""
        self._routines, self._frame, self._sums = routines, routines.frame, sums
        self._states = [state.value for state in adjoint_setup.states]
        self._active_carried = adjoint_setup.active
        self._active = active

    def vector(self, role: str, results: Sequence[Array], modes: Modes) -> RoutineAdjoint:
        """Defines the adjoint of the subroutine that computes some results from the time and the states."""
        program, results, storage = self._routines.gathered(role, results, modes)
        primal, reverse = self._reverse_sweep(program, storage, [x for x in self._active_carried if x != TIME])
        if self._routines.plan.spec.is_unguarded:
            reverse = unguarded_chain_rule(reverse)

        def body(inside: Storage, weights: Buffer, pointers: Sequence[Value]) -> None:
            inside |= views(map(adjoint_of, results), weights)
            emit_program(self._frame, (*primal, *reverse), inside, pointers=pointers)

        return self._define(role, storage, body)

    def transition(self, transition: Transition, pinned: Pinned) -> RoutineAdjoint:
        """Defines the adjoint of a transition: its writes in reverse, and then that of their values."""
        program, storage = self._routines.slice_for(transition)
        undone: list[Statement] = []
        for write in (write for write in reversed(transition.writes) if write.target.array in self._active_carried):
            target = adjoint_element(write.target)
            if isinstance(write.value, Read):
                undone.append(replace(write, target=adjoint_element(write.value), update=Update.ADD, value=target))
            if write.update is Update.SET:
                undone.append(replace(write, target=target, value=ZERO))
        rows = [x.array for write in transition.writes for x in write.target.operands if isinstance(x, Read)]
        primal, reverse = self._reverse_sweep(program, storage, self._active_carried, rows)
        sets = without_cells(pinned, transition)

        def body(inside: Storage, _: Buffer, pointers: Sequence[Value]) -> None:
            emit_program(self._frame, primal, inside, {x.target.array for x in primal}, pointers, sets)
            emit_writes(self._frame, undone, inside, None, pinned)
            emit_program(self._frame, reverse, inside, (), pointers, sets)

        return self._define("transition", storage, body)

    def _reverse_sweep(
        self, program: Program, storage: Storage, active: Sequence[Array], also: Sequence[Array] = ()
    ) -> tuple[Program, Program]:
        """Returns the statements that the reverse sweep needs of a program, and the sweep."""
        independents = [*self._active, *active]
        primal, reverse = reverse_sweep(program, independents)
        reverse = backward_slice(reverse, map(adjoint_of, independents))
        return backward_slice(
            primal, [*also, *(x for statement in reverse for x in statement.sources)], storage
        ), reverse

    def _define(self, role: str, storage: Storage, body: Body) -> RoutineAdjoint:
        frame, name = self._frame, self._frame.unique(f"adjoint.{role}")
        pointers = [frame.builder.parameter(pointer) for pointer in _POINTERS]
        clock, states, weights, adjoint = (Buffer(pointer, REAL) for pointer in pointers)
        with frame.builder.function(name, [*frame.shared, *pointers], attributes="noinline"):
            clock = self._routines.model_clock(clock)
            own = {TIME: clock} | views(self._states, states) | views(map(adjoint_of, self._states), adjoint)
            body(storage | self._sums | own, weights, [clock.pointer, *pointers[1:]])
        return RoutineAdjoint(frame, name)
