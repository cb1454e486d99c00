"""This module emits the model as the time loop sees it: subroutines of a time and the states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dsl.codegen.abi import Option
from dsl.codegen.emit.frame import Frame, Storage, views
from dsl.codegen.emit.loop_nests import Pinned
from dsl.codegen.emit.loops import UNROLLED_ITEMS
from dsl.codegen.emit.norms import all_finite
from dsl.codegen.emit.statements import emit_program, emit_writes, running_cost
from dsl.codegen.plan.kernel_plan import Plan
from dsl.codegen.plan.unguarded_chain_rule import unguarded_chain_rule
from dsl.dynamics.program_builder import Modes, Transition
from dsl.dynamics.run_spec import RunSpec
from dsl.dynamics.sensitivity.adjoint_setup import SHIFT_PROBE
from dsl.ir.expressions import Apply, Expr, postorder, scalar
from dsl.ir.indices import Array, Layout
from dsl.ir.operations import KINKS
from dsl.ir.programs import Program, Statement, backward_slice, concatenate
from dsl.ir.system import TIME
from dsl.native.values import MASK, REAL, Buffer, Value

# Inlined, a small model keeps its states in registers between stages. A larger one only compiles slower.
_INLINED_COST = 250
_HASTY_COST = 2000


@dataclass(frozen=True)
class Routine:
    """A Routine is a generated function from a time and the states to a vector. Calling it emits a call."""

    frame: Frame
    name: str
    size: int
    """The number of items in its result."""
    cost: int
    reads: range = range(0)
    """The states that it may read."""

    def __call__(self, time: Value, states: Buffer, result: Buffer) -> None:
        clock = self.frame.builder.variable(time.spread(self.frame.lanes))
        self.frame.builder.call(self.name, [*self.frame.shared, clock.pointer, states.address(), result.address()])


class Routines:
    """A Routines defines the subroutines of one kernel, each from a slice of the program.

    `storage` holds all that does not change in time, and all that the run keeps besides its states.
    """

    def __init__(self, frame: Frame, plan: Plan, program: Program, storage: Storage, memory: Buffer) -> None:
        self.frame = frame
        self.plan = plan
        self.storage = storage
        self.memory, self.memory_size = memory, Layout(plan.memory).size
        self.transition_cost = 0
        self._program = program
        self._states = [state.value for state in plan.states]
        self._switches = plan.run.event_iteration.switches if plan.run and plan.run.event_iteration else ()

    @property
    def run(self) -> RunSpec:
        """Returns the system that the kernel integrates."""
        assert self.plan.run is not None
        return self.plan.run

    def clear_memory(self) -> None:
        """Emits the zeroing of the run's discrete variables."""
        self.frame.fill(self.memory, self.memory_size, 0)

    def note_quadratures(self, states: Buffer, lanes: Value) -> None:
        """Emits the saving of each quadrature at an output, from which the next incidence counts."""
        for quadrature in self.plan.run.quadratures if self.plan.run else ():
            values = views(self._states, states)[quadrature.state.value]
            self.frame.copy(values, self.storage[quadrature.previous], quadrature.previous.size, where=lanes)

    def stop_can_move(self) -> Value:
        """Emits whether the time of the event that is being handled may depend on the independents."""
        if SHIFT_PROBE in self.storage:
            return self.storage[SHIFT_PROBE].value.differs(0)
        return self.frame.builder.constant(1, MASK)

    @property
    def is_forced(self) -> bool:
        """Tells whether the rates or the event functions read the time or have a kink, and so may change while the
        states rest.
        """
        results = [
            *(state.rate for state in self.run.states),
            *([self.run.event_iteration.crossings] if self.run.event_iteration else []),
        ]
        return any(x is scalar(TIME) or _is_kink(x) for x in self._nodes_behind(results))

    def has_kinks(self, results: Sequence[Array]) -> bool:
        """Tells whether some results depend on an `abs`, `min` or `max` that has no mode."""
        return any(map(_is_kink, self._nodes_behind(results)))

    def _nodes_behind(self, results: Sequence[Array]) -> Iterator[Expr]:
        return postorder(statement.value for statement in self._slice(self._program, results, Modes.LOCKED)[0])

    def model_clock(self, clock: Buffer) -> Buffer:
        """Returns the time as the model sees it, which is just before the start while its clock is stopped."""
        if (flag := self.run.stops_clock) is None:
            return clock
        before = self.frame.option(Option.START) - 4 * self.frame.option(Option.RESOLUTION)
        return self.frame.builder.variable((self.storage[flag].value > 0).where(before, clock.value))

    def vector(self, role: str, results: Sequence[Array], modes: Modes, inline: bool = True) -> Routine:
        """Defines the routine that computes some arrays, end to end."""
        return self._vector(role, self._program, results, modes, inline)

    def of_program(self, role: str, program: Program, results: Sequence[Array], modes: Modes) -> Routine:
        """Defines a routine from a program other than the plan's own."""
        return self._vector(role, program, results, modes, inline=False)

    def out_of_line(self, routine: Routine) -> Routine:
        """Wraps a routine for a rare path, so that its code is not repeated there."""

        def body(clock: Buffer, states: Buffer, result: Buffer) -> None:
            routine(clock.value, states, result)

        return self._define("rare", body, routine.size, routine.cost, inline=False)

    @cached_property
    def jacobian(self) -> Routine:
        """Returns the routine for the entries of the rates' Jacobian."""
        assert self.plan.newton is not None
        return self._vector("jacobian", self.plan.newton.program, [self.plan.newton.entries], Modes.LOCKED, inline=True)

    def inlined(
        self, role: str, program: Program, given: Sequence[Array], result: Array, pinned: Pinned | None = None
    ) -> Routine:
        """Defines a routine that is called in a single place, and inlined there.

        It takes the `given` arrays in place of the states.
        """
        program = backward_slice(program, [result], self.storage)

        def body(clock: Buffer, arrays: Buffer, found: Buffer) -> None:
            inside = self.storage | {TIME: clock, result: found} | views(given, arrays)
            emit_program(self.frame, program, inside, (), [x.pointer for x in (clock, arrays, found)], pinned, [result])

        return self._define(role, body, result.size, running_cost(program), inline=True)

    def with_fallbacks(self, role: str, results: Sequence[Array], inline: bool = True) -> Routine:
        """Defines the routine for some results under locked modes, with fallbacks for when they are not finite.

        A branch may have no value past its switch, as `sqrt(x)` has none past 0, and the live modes then serve. A small
        routine first tries the unguarded chain rule. A large one would take too long to compile twice.
        """
        held, ways = self._slice(self._program, results, Modes.LOCKED)[0], [(self._program, Modes.LOCKED)]
        if running_cost(held) <= _HASTY_COST and (quicker := unguarded_chain_rule(held)) != held:
            ways.insert(0, (quicker, Modes.LOCKED))
        if self._switches:
            ways.append((self._program, Modes.LIVE))
        (program, modes), *others = ways
        first = self._vector(role, program, results, modes, inline)
        spares = [self._vector(role, program, results, modes, inline=False) for program, modes in others]
        return self._first_finite(role, first, spares, inline) if spares else first

    def _first_finite(self, role: str, first: Routine, spares: Sequence[Routine], inline: bool) -> Routine:
        """Defines a routine in which each lane takes the first finite results of some others, or else the last."""
        frame, reads = self.frame, spares[-1].reads
        second = self._first_finite(role, spares[0], spares[1:], inline=False) if spares[1:] else spares[0]
        spare_states, spare = (frame.allocate(size, frame.lanes) for size in (Layout(self._states).size, first.size))

        def body(clock: Buffer, states: Buffer, result: Buffer) -> None:
            first(clock.value, states, result)
            has_no_value = ~all_finite(frame, result, first.size)
            with frame.builder.when(has_no_value.any()):
                frame.copy(states, spare_states, reads.stop)
                second(clock.value, spare_states, spare)
                frame.copy(spare, result, first.size, where=has_no_value)

        routine = self._define(role, body, first.size, first.cost, inline and self._is_small(first.cost))
        return replace(routine, reads=reads)

    def transition(
        self, role: str, transition: Transition, pinned: Pinned | None = None
    ) -> Callable[[Value, Buffer, Value], None]:
        """Defines a transition, and returns a function of the time, the states and the lanes that emits its call.

        `pinned` holds some loops at one index.
        """
        program, storage = self.slice_for(transition)

        def body(clock: Buffer, states: Buffer, mask: Buffer) -> None:
            inside = storage | {TIME: clock} | views(self._states, states)
            pointers = [buffer.pointer for buffer in (clock, states, mask)]
            emit_program(
                self.frame, program, inside, set(transition.sources), pointers, without_cells(pinned, transition)
            )
            emit_writes(self.frame, transition.writes, inside, mask.value.differs(0), pinned)

        routine = self._define(role, body, 0, 0, inline=False)
        self.transition_cost += running_cost([*program, *transition.writes])

        def call(time: Value, states: Buffer, lanes: Value) -> None:
            routine(time, states, self.frame.builder.variable(lanes.to_real().spread(self.frame.lanes)))

        return call

    def slice_for(self, transition: Transition) -> tuple[Program, Storage]:
        """Returns the statements that compute a transition's values, and where they find the rest."""
        return self._slice(self._program, transition.sources, transition.modes)

    def gathered(
        self, role: str, results: Sequence[Array], modes: Modes, whole: Program | None = None
    ) -> tuple[Program, Sequence[Array], Storage]:
        """Returns the statements for some results, those results, and where the rest is found.

        Results that have memory already are copied into a new array.
        """
        whole = self._program if whole is None else whole
        if not {*self.storage, *self._states, TIME}.isdisjoint(results):
            gathered, gather = concatenate(f"({role})", results)
            whole, results = (*whole, *gather), [gathered]
        program, storage = self._slice(whole, results, modes)
        return program, results, storage

    def _vector(self, role: str, whole: Program, wanted: Sequence[Array], modes: Modes, inline: bool) -> Routine:
        frame, size = self.frame, Layout(wanted).size
        program, results, storage = self.gathered(role, wanted, modes, whole)

        def body(clock: Buffer, states: Buffer, result: Buffer) -> None:
            inside = storage | {TIME: clock} | views(self._states, states) | views(results, result)
            emit_program(
                frame, program, inside, (), [buffer.pointer for buffer in (clock, states, result)], blank=results
            )

        cost = running_cost(program)
        routine = self._define(role, body, size, cost + size, inline and self._is_small(cost))
        layout, read = Layout(self._states), {source for statement in program for source in statement.sources}
        parts = [layout.slice(state) for state in self._states if state in read]
        return replace(routine, reads=range(parts[0].start, parts[-1].stop)) if parts else routine

    def _slice(self, program: Program, wanted: Sequence[Array], modes: Modes) -> tuple[Program, Storage]:
        storage = self.storage
        if modes is Modes.LOCKED:
            storage = storage | {switch.mode.array: storage[switch.locked.array] for switch in self._switches}
        elif modes is Modes.LIVE and self._switches:
            live = {switch.mode.array: switch.live for switch in self._switches}

            def as_written(statement: Statement) -> Statement:
                array = statement.target.array
                return replace(statement, value=live[array]) if array in live else statement

            program = tuple(map(as_written, program))
        return backward_slice(program, wanted, storage), storage

    def _is_small(self, cost: int) -> bool:
        return Layout(self._states).size <= UNROLLED_ITEMS and cost <= _INLINED_COST

    def _define(
        self, role: str, body: Callable[[Buffer, Buffer, Buffer], None], size: int, cost: int, inline: bool
    ) -> Routine:
        frame, name = self.frame, self.frame.unique(role)
        pointers = [frame.builder.parameter(pointer) for pointer in ("clock", "states", "result")]
        with frame.builder.function(
            name, [*frame.shared, *pointers], attributes="alwaysinline" if inline else "noinline"
        ):
            clock, states, result = (Buffer(pointer, REAL, frame.lanes) for pointer in pointers)
            body(self.model_clock(clock), states, result)
        return Routine(frame, name, size, cost)


def _is_kink(node: Expr) -> bool:
    return isinstance(node, Apply) and node.operation in KINKS


def without_cells(pinned: Pinned | None, transition: Transition) -> Pinned:
    """Drops the pinned indices that run over cells.

    An event in one cell may read a field or an integral, whose loops have the same indices as its own.
    """
    cells = {loop.index for write in transition.writes for loop in write.domain.loops if loop.is_spatial}
    return {index: pin for index, pin in (pinned or {}).items() if index not in cells}
