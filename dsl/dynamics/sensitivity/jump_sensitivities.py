"""This module builds the forward sensitivities of a run. They are more states, so any integrator can carry them.

The time τ of an event may depend on the independents p. For the event function g, dτ/dp = -(∂g/∂p) / (dg/dt). The
sensitivities s then jump: s⁺ = ∂a·(s⁻ + f⁻·dτ/dp) - f⁺·dτ/dp, where a is the action and f the rates before and after.

That is done in three transitions. `shift_in` adds f⁻·dτ/dp and gives the time itself that tangent, the actions are
differentiated as they stand, and `shift_out` subtracts f⁺·dτ/dp. So the result can be differentiated again.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import replace

from dsl.dynamics.delays import Signal
from dsl.dynamics.events.event_iteration import EventIteration
from dsl.dynamics.lie_derivative import lie_derivative
from dsl.dynamics.program_builder import ProgramBuilder, Transition
from dsl.dynamics.run_spec import RunSpec
from dsl.ir.expressions import ZERO, Expr, Read, apply, chain, index_value, scalar, select
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Loop, Program, Statement, Update, backward_slice, dependents, sorted_by_dependency
from dsl.ir.system import TIME, Sample, State
from dsl.symbolic.tangent import Tangent

_CHOSEN = Array("(chosen function)")
_FUNCTION = "(function)"
_SAME_SHIFT = 1e-6  # relative: event functions that move this much alike are one


def run_tangent(
    program: Program, run: RunSpec, independents: Sequence[Array], tangent: Tangent
) -> tuple[Program, RunSpec]:
    """Extends a program and its run with the sensitivities of the states, and with their jumps at stops."""
    iteration, history, stops_move = run.event_iteration, run.history, stops_can_move(program, run, independents)
    carried = set(run.differentiable(with_clocks=stops_move))
    program = tangent(program, [*independents, *carried, *(sample.values for sample in run.samples)])

    def both(transition: Transition) -> Transition:
        return _with_tangent(transition, carried, tangent)

    def moved(arrays: Sequence[Array]) -> tuple[Array, ...]:
        return (*arrays, *(tangent.of(array) for array in arrays if array in carried))

    result = replace(
        run,
        states=(*run.states, *(State(*map(tangent.of, (x.value, x.initial, x.rate))) for x in run.states)),
        samples=(*run.samples, *(Sample(tangent.of(x.source), tangent.of(x.values), x.first) for x in run.samples)),
        active_discrete=moved(run.active_discrete),
        clocks=moved(run.clocks),
        widths=(*run.widths, *(width * tangent.directions for width in run.widths)),
    )
    if history:
        history = replace(
            history,
            signals=(
                *history.signals,
                *(Signal(tangent.of(x.values), tangent.of(x.polynomials)) for x in history.signals),
            ),
            begin=both(history.begin),
            note_break=both(history.note_break),
            break_times=moved(history.break_times),
        )
    if iteration:
        iteration = replace(
            iteration,
            firings=tuple(replace(firing, actions=both(firing.actions)) for firing in iteration.firings),
            poll=both(iteration.poll),
            shift_in=tuple(map(both, iteration.shift_in)),
            shift_out=tuple(map(both, iteration.shift_out)),
        )
    if iteration and stops_move:
        builder = ProgramBuilder(tangent.name, program)
        iteration = _with_jumps(iteration, run.states, EventTimeSensitivities(iteration, tangent, builder))
        program, result = (
            sorted_by_dependency(builder.statements),
            replace(result, discrete=(*result.discrete, *builder.discrete)),
        )
    return program, replace(result, event_iteration=iteration, history=history)


def stops_can_move(program: Program, run: RunSpec, independents: Sequence[Array]) -> bool:
    """Tells whether the root of any event function can depend on the independents."""
    if run.event_iteration is None:
        return False
    behind = backward_slice(program, [run.event_iteration.function_values], run.modes)
    return run.event_iteration.function_values in dependents(
        behind, [*independents, *run.differentiable(with_clocks=False)]
    )


def each_function(iteration: EventIteration) -> tuple[Domain, Expr]:
    """Returns a loop over the event functions, and whether the current one is that of the present turn."""
    return Domain((Loop.over(_FUNCTION, iteration.function_values.size),)), apply(
        "equal", scalar(_CHOSEN), index_value(Affine.of(_FUNCTION))
    )


class EventTimeSensitivities:
    """An EventTimeSensitivities builds dτ/dp: how far each event function's root moves, along each direction."""

    def __init__(self, iteration: EventIteration, tangent: Tangent, builder: ProgramBuilder) -> None:
        self.tangent, self.builder, self._iteration = tangent, builder, iteration
        self.directions = Domain((tangent.loop,))
        self._functions, self.is_chosen = each_function(iteration)
        self._pairs, value = self._functions.with_loop(tangent.loop), self._functions.element(iteration.function_values)
        self._all = builder.store(
            chain(tangent.of_element(value), -1 / lie_derivative(value)), self._pairs, role="root shift"
        )

    def of(self, is_wanted: Expr) -> Read:
        """Returns the sum of dτ/dp over the event functions that meet a condition."""
        shift = self.directions.element(self.builder.array("shift", self.directions.shape))
        self.builder.statements.append(Statement(self._pairs, shift, Update.ADD, chain(is_wanted, self._all)))
        return shift

    def choice(self) -> tuple[list[Statement], Read]:
        """Builds the choice of the event functions for one turn: the first that is due, and those that move with it.

        Roots that coincide may move apart, and then need jumps of their own. Returns the writes, and the first one's
        dτ/dp.
        """
        builder, functions, number = self.builder, self._functions, index_value(Affine.of(_FUNCTION))
        is_due = functions.element(self._iteration.due)
        first = builder.reduce(Update.MIN, [(functions, select(is_due, number, math.inf))])
        shift, excess = (
            self.of(apply("equal", first, number)),
            functions.element(builder.array("excess", functions.shape)),
        )
        term = apply("abs", self._all - shift) - _SAME_SHIFT * apply("abs", shift)
        builder.statements.append(Statement(self._pairs, excess, Update.ADD, term))
        builder.discrete.append(_CHOSEN)
        waits = apply("and", is_due, apply("less", 0, excess))
        return [
            builder.write(scalar(_CHOSEN), first),
            builder.write(functions.element(self._iteration.waiting), waits, functions),
        ], shift


def _with_tangent(transition: Transition, active: Container[Array], tangent: Tangent) -> Transition:
    moved = (
        replace(
            write,
            domain=write.domain.with_loop(tangent.loop),
            target=tangent.of_element(write.target),
            value=tangent.of_element(write.value) if isinstance(write.value, Read) else ZERO,
        )
        for write in transition.writes
        if write.target.array in active
    )
    return replace(transition, writes=(*transition.writes, *moved))


def _with_jumps(iteration: EventIteration, states: Sequence[State], shifts: EventTimeSensitivities) -> EventIteration:
    tangent, builder = shifts.tangent, shifts.builder

    def shift_by(to: Expr) -> Transition:
        now = tangent.of_element(scalar(TIME))
        writes = [builder.write(now, to, shifts.directions)]
        for state in states:
            box = Domain.box(state.value.shape)
            change = chain(box.element(state.rate), to - now)
            writes.append(
                builder.write(
                    tangent.of_element(box.element(state.value)), change, box.with_loop(tangent.loop), Update.ADD
                )
            )
        return Transition(tuple(writes))

    return replace(
        iteration,
        choose=iteration.choose or (Transition(tuple(shifts.choice()[0])),),
        shift_in=(shift_by(shifts.of(shifts.is_chosen)), *iteration.shift_in),
        shift_out=(*iteration.shift_out, shift_by(ZERO)),
    )
