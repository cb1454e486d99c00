"""This module prepares a run for its discrete adjoint, which gives the gradient by any number of independents at once.

An adjoint has no tangents to tell it which stops move, or to keep the steps short enough for the gradient while the
states are at rest. One tangent along a fixed, irregular direction tells both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsl.dynamics.delays import BREAK_TIMES, BREAKS, Signal
from dsl.dynamics.events.event_iteration import EventIteration
from dsl.dynamics.lie_derivative import differentiated, lie_derivative
from dsl.dynamics.program_builder import POINT, ProgramBuilder, Transition
from dsl.dynamics.run_spec import RunSpec
from dsl.dynamics.sensitivity.jump_sensitivities import (
    EventTimeSensitivities,
    each_function,
    run_tangent,
    stops_can_move,
)
from dsl.ir.expressions import ZERO, Expr, Read, apply, chain, index_value, read_row, reads, scalar, substitute
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Program, Statement, Update, sorted_by_dependency
from dsl.ir.system import TIME, State
from dsl.symbolic.tangent import Tangent

SHIFT_PROBE = Array("(shift probe)")
"""The derivative of the present event's time along the probing direction. It is 0 if that time stays, and equal only
for event functions that always move alike.
"""

_SHIFT_TANGENT, _GUIDE = Tangent("shift probe", 1), Tangent("guide", 1)
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class AdjointSetup:
    """An AdjointSetup lists the states, signals and other arrays of a run that get an adjoint."""

    states: tuple[State, ...]
    signals: tuple[Signal, ...]
    widths: tuple[int, ...]
    active: tuple[Array, ...]


def with_shift_probe(program: Program, run: RunSpec, independents: Sequence[Array]) -> tuple[Program, RunSpec]:
    """Extends a run to find which event times depend on the independents, by one tangent in an irregular direction.

    It must come before any other tangent is taken.
    """
    iteration, history = run.event_iteration, run.history
    if iteration is None or not stops_can_move(program, run, independents):
        return program, run
    sources = [*independents, *run.differentiable(with_clocks=False)]
    stand_ins = {_SHIFT_TANGENT.of(array): (array, number) for number, array in enumerate(sources)}

    def seeded(statement: Statement) -> Statement:
        if stand_ins.keys().isdisjoint(statement.sources):
            return statement
        moved = (read for read in reads(statement.value) if read.array in stand_ins)
        made: dict[Expr, Expr] = {
            x: _irregular_direction(x.without_last(stand_ins[x.array][0]), stand_ins[x.array][1]) for x in moved
        }
        return replace(statement, value=substitute(statement.value, made))

    extended = differentiated(program, [iteration.function_values], _SHIFT_TANGENT, [*sources, BREAK_TIMES], run.modes)
    builder = ProgramBuilder(_SHIFT_TANGENT.name, map(seeded, extended))
    writes, shift = EventTimeSensitivities(iteration, _SHIFT_TANGENT, builder).choice()
    writes.append(builder.write(scalar(SHIFT_PROBE), Read(shift.array, (Affine(),))))
    if history:
        column = _SHIFT_TANGENT.of(BREAK_TIMES)
        noted = (
            builder.write(read_row(column, scalar(BREAKS) + 1, Affine()), scalar(SHIFT_PROBE)),
            *history.note_break.writes,
        )
        history = replace(history, note_break=Transition(noted), break_notes=(*history.break_notes, column))
    iteration = replace(iteration, choose=(Transition(tuple(writes)),))
    return sorted_by_dependency(builder.statements), replace(
        run, event_iteration=iteration, history=history, discrete=(*run.discrete, *builder.discrete, SHIFT_PROBE)
    )


def prepare_adjoint(
    program: Program, run: RunSpec, independents: Sequence[Array], is_adaptive: bool
) -> tuple[Program, RunSpec, AdjointSetup]:
    """Adds the tangent that guides an adaptive run's steps, and the formal jumps at stops that move."""
    stops_move = SHIFT_PROBE in run.discrete
    adjoint_setup = AdjointSetup(
        run.states, run.history.signals if run.history else (), run.widths, run.differentiable(stops_move)
    )
    if is_adaptive and len(run.widths) == 1:
        seeds = []
        for number, independent in enumerate(independents):
            box = Domain.box(independent.shape)
            element = box.element(independent)
            seeds.append(
                Statement(
                    box,
                    element.in_array(_GUIDE.of(independent), Affine()),
                    Update.SET,
                    _irregular_direction(element, number),
                )
            )
        program, probed = run_tangent(program, run, independents, _GUIDE)
        program, run = (*seeds, *program), replace(probed, samples=run.samples)
    if run.event_iteration and stops_move:
        builder = ProgramBuilder("adjoint", program)
        run = replace(run, event_iteration=_with_formal_jumps(run.event_iteration, adjoint_setup.states, builder))
        program = sorted_by_dependency(builder.statements)
    return program, run, adjoint_setup


def _irregular_direction(read: Read, number: int) -> Expr:
    """Builds an element's entry of the probing direction: its own size, times a factor that differs for each
    element.
    """
    phase = (index_value(read.offset) + math.sqrt(2 + number)) * _GOLDEN
    return (apply("abs", read) + apply("equal", read, 0)) * (0.5 + phase - apply("floor", phase))


def _with_formal_jumps(iteration: EventIteration, states: Sequence[State], builder: ProgramBuilder) -> EventIteration:
    """Adds transitions that are never made, whose adjoints are the jumps of `jump_sensitivities`.

    The first moves the states and the time along the solution by δ = -g/ġ, which is 0 at the root and has the root's
    derivative. The second moves them back: in it, the time stands for its offset from the stop.
    """
    functions, is_chosen = each_function(iteration)
    value, now = functions.element(iteration.function_values), scalar(TIME)
    shift = builder.reduce(
        Update.ADD, [(functions, chain(is_chosen, chain(value, apply("stop_gradient", -1 / lie_derivative(value)))))]
    )

    def shift_by(by: Expr, clock: Statement) -> Transition:
        writes = [clock]
        for state in states:
            box = Domain.box(state.value.shape)
            change = chain(apply("stop_gradient", box.element(state.rate)), by)
            writes.append(builder.write(box.element(state.value), change, box, Update.ADD))
        return Transition(tuple(writes), is_formal=True)

    there, back = shift_by(shift, Statement(POINT, now, Update.ADD, shift)), shift_by(-now, builder.write(now, ZERO))
    return replace(iteration, shift_in=(there, *iteration.shift_in), shift_out=(*iteration.shift_out, back))
