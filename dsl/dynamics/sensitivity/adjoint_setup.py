"""Prepares a run for being swept backwards, which gives the gradient by any number of origins at once.

An adjoint has no tangents to tell it which stops move, or to keep the steps short enough for the gradient while the
states are at rest. One tangent along a direction without any pattern tells both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsl.dynamics.delays import BREAK_TIMES, BREAKS, Signal
from dsl.dynamics.events.event_iteration import Stops
from dsl.dynamics.hybrid_system import Run
from dsl.dynamics.lie_derivative import differentiated, pace_of
from dsl.dynamics.program_builder import POINT, Draft, Transition
from dsl.dynamics.sensitivity.jump_sensitivities import Shifts, each_cause, run_tangent, stops_can_move
from dsl.ir.expressions import ZERO, Expr, Read, apply, chain, pick, reads, scalar, substitute, whole
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Program, Statement, Update, ordered
from dsl.ir.system import TIME, State
from dsl.symbolic.tangent import Tangent

SIGNATURE = Array("(signature)")
"""How the present turn's causes move along that direction: 0 if they stay, and alike only if they always are."""

_SIGNATURE, _PROBE = Tangent("signature", 1), Tangent("probe", 1)
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Reversal:
    """The part of a run that is swept."""

    states: tuple[State, ...]
    signals: tuple[Signal, ...]
    widths: tuple[int, ...]
    moving: tuple[Array, ...]


def with_signatures(program: Program, run: Run, origins: Sequence[Array]) -> tuple[Program, Run]:
    """Before any tangent is taken."""
    stops, past = run.stops, run.past
    if stops is None or not stops_can_move(program, run, origins):
        return program, run
    sources = [*origins, *run.differentiable(with_clocks=False)]
    stand_ins = {_SIGNATURE.of(array): (array, number) for number, array in enumerate(sources)}

    def seeded(statement: Statement) -> Statement:
        if stand_ins.keys().isdisjoint(statement.sources):
            return statement
        moved = (read for read in reads(statement.value) if read.array in stand_ins)
        made: dict[Expr, Expr] = {
            x: _patternless(x.without_last(stand_ins[x.array][0]), stand_ins[x.array][1]) for x in moved
        }
        return replace(statement, value=substitute(statement.value, made))

    extended = differentiated(program, [stops.gaps], _SIGNATURE, [*sources, BREAK_TIMES], run.modes)
    draft = Draft(_SIGNATURE.name, map(seeded, extended))
    writes, shift = Shifts(stops, _SIGNATURE, draft).choice()
    writes.append(draft.write(scalar(SIGNATURE), Read(shift.array, (Affine(),))))
    if past:
        column = _SIGNATURE.of(BREAK_TIMES)
        noted = (draft.write(pick(column, scalar(BREAKS) + 1, Affine()), scalar(SIGNATURE)), *past.note_break.writes)
        past = replace(past, note_break=Transition(noted), break_notes=(*past.break_notes, column))
    stops = replace(stops, choose=(Transition(tuple(writes)),))
    return ordered(draft.statements), replace(run, stops=stops, past=past, held=(*run.held, *draft.held, SIGNATURE))


def reversed_run(
    program: Program, run: Run, origins: Sequence[Array], is_adaptive: bool
) -> tuple[Program, Run, Reversal]:
    is_sliding = SIGNATURE in run.held
    reversal = Reversal(run.states, run.past.signals if run.past else (), run.widths, run.differentiable(is_sliding))
    if is_adaptive and len(run.widths) == 1:
        seeds = []
        for number, origin in enumerate(origins):
            box = Domain.box(origin.shape)
            element = box.element(origin)
            seeds.append(
                Statement(box, element.within(_PROBE.of(origin), Affine()), Update.SET, _patternless(element, number))
            )
        program, probed = run_tangent(program, run, origins, _PROBE)
        program, run = (*seeds, *program), replace(probed, samples=run.samples)
    if run.stops and is_sliding:
        draft = Draft("adjoint", program)
        run = replace(run, stops=_with_formal_slides(run.stops, reversal.states, draft))
        program = ordered(draft.statements)
    return program, run, reversal


def _patternless(read: Read, number: int) -> Expr:
    """A change of about the element's own size, which is another share of it for each element."""
    phase = (whole(read.offset) + math.sqrt(2 + number)) * _GOLDEN
    return (apply("abs", read) + apply("equal", read, 0)) * (0.5 + phase - apply("floor", phase))


def _with_formal_slides(stops: Stops, states: Sequence[State], draft: Draft) -> Stops:
    """Moves whose derivatives are the slides of `sliding`."""
    causes, is_chosen = each_cause(stops)
    gap, now = causes.element(stops.gaps), scalar(TIME)
    shift = draft.reduce(Update.ADD, [(causes, chain(is_chosen, chain(gap, apply("frozen", -1 / pace_of(gap)))))])

    def slide(by: Expr, clock: Statement) -> Transition:
        writes = [clock]
        for state in states:
            box = Domain.box(state.value.shape)
            change = chain(apply("frozen", box.element(state.rate)), by)
            writes.append(draft.write(box.element(state.value), change, box, Update.ADD))
        return Transition(tuple(writes), is_formal=True)

    there, back = slide(shift, Statement(POINT, now, Update.ADD, shift)), slide(-now, draft.write(now, ZERO))
    return replace(stops, slide_in=(there, *stops.slide_in), slide_out=(*stops.slide_out, back))
