"""The tangent of a run. The tangents of its states are more states, so any integrator can carry them.

A stop may move with the origins. Before it, the tangents slide along the flow to where it has moved; after it,
they slide back along the new flow. In between, time itself has a tangent, and the actions are differentiated as
they stand. The slides are transitions like any other, so the result can be differentiated again.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import replace

from dsl.dynamics.delays import Signal
from dsl.dynamics.events.event_iteration import Stops
from dsl.dynamics.hybrid_system import Run
from dsl.dynamics.lie_derivative import pace_of
from dsl.dynamics.program_builder import Draft, Transition
from dsl.ir.expressions import ZERO, Expr, Read, apply, chain, scalar, select, whole
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Loop, Program, Statement, Update, dependents, needed_for, ordered
from dsl.ir.system import TIME, Sample, State
from dsl.symbolic.tangent import Tangent

_CHOSEN = Array("(chosen cause)")
_CAUSE = "(cause)"
_SAME_SHIFT = 1e-6  # relative: causes that move this much alike are one


def run_tangent(program: Program, run: Run, origins: Sequence[Array], tangent: Tangent) -> tuple[Program, Run]:
    stops, past, is_sliding = run.stops, run.past, stops_can_move(program, run, origins)
    carried = set(run.differentiable(with_clocks=is_sliding))
    program = tangent(program, [*origins, *carried, *(sample.values for sample in run.samples)])

    def both(transition: Transition) -> Transition:
        return _with_tangent(transition, carried, tangent)

    def moved(arrays: Sequence[Array]) -> tuple[Array, ...]:
        return (*arrays, *(tangent.of(array) for array in arrays if array in carried))

    result = replace(
        run,
        states=(*run.states, *(State(*map(tangent.of, (x.value, x.initial, x.rate))) for x in run.states)),
        samples=(*run.samples, *(Sample(tangent.of(x.source), tangent.of(x.values), x.first) for x in run.samples)),
        notes=moved(run.notes),
        clocks=moved(run.clocks),
        widths=(*run.widths, *(width * tangent.directions for width in run.widths)),
    )
    if past:
        past = replace(
            past,
            signals=(*past.signals, *(Signal(tangent.of(x.values), tangent.of(x.log)) for x in past.signals)),
            begin=both(past.begin),
            note_break=both(past.note_break),
            break_times=moved(past.break_times),
        )
    if stops:
        stops = replace(
            stops,
            firings=tuple(replace(firing, actions=both(firing.actions)) for firing in stops.firings),
            poll=both(stops.poll),
            slide_in=tuple(map(both, stops.slide_in)),
            slide_out=tuple(map(both, stops.slide_out)),
        )
    if stops and is_sliding:
        draft = Draft(tangent.name, program)
        stops = _with_slides(stops, run.states, Shifts(stops, tangent, draft))
        program, result = ordered(draft.statements), replace(result, held=(*result.held, *draft.held))
    return program, replace(result, stops=stops, past=past)


def stops_can_move(program: Program, run: Run, origins: Sequence[Array]) -> bool:
    if run.stops is None:
        return False
    behind = needed_for(program, [run.stops.gaps], run.modes)
    return run.stops.gaps in dependents(behind, [*origins, *run.differentiable(with_clocks=False)])


def each_cause(stops: Stops) -> tuple[Domain, Expr]:
    """A loop over the causes, and whether the current one is that of the present turn."""
    return Domain((Loop.over(_CAUSE, stops.gaps.size),)), apply("equal", scalar(_CHOSEN), whole(Affine.of(_CAUSE)))


class Shifts:
    """How far each cause moves in time, along each direction of a tangent."""

    def __init__(self, stops: Stops, tangent: Tangent, draft: Draft) -> None:
        self.tangent, self.draft, self._stops = tangent, draft, stops
        self.directions = Domain((tangent.loop,))
        self._causes, self.is_chosen = each_cause(stops)
        self._pairs, gap = self._causes.inside(tangent.loop), self._causes.element(stops.gaps)
        self._all = draft.store(chain(tangent.moved(gap), -1 / pace_of(gap)), self._pairs)

    def of(self, is_wanted: Expr) -> Read:
        shift = self.directions.element(self.draft.array("shift", self.directions.shape))
        self.draft.statements.append(Statement(self._pairs, shift, Update.ADD, chain(is_wanted, self._all)))
        return shift

    def choice(self) -> tuple[list[Statement], Read]:
        """Causes that are due together may move apart, so a turn takes only those that move with the first.

        Returns the writes that say so, and that one's shift.
        """
        draft, causes, number = self.draft, self._causes, whole(Affine.of(_CAUSE))
        is_due = causes.element(self._stops.due)
        first = draft.reduce(Update.MIN, [(causes, select(is_due, number, math.inf))])
        shift, excess = self.of(apply("equal", first, number)), causes.element(draft.array("excess", causes.shape))
        term = apply("abs", self._all - shift) - _SAME_SHIFT * apply("abs", shift)
        draft.statements.append(Statement(self._pairs, excess, Update.ADD, term))
        draft.held.append(_CHOSEN)
        waits = apply("and", is_due, apply("less", 0, excess))
        return [
            draft.write(scalar(_CHOSEN), first),
            draft.write(causes.element(self._stops.waiting), waits, causes),
        ], shift


def _with_tangent(transition: Transition, moving: Container[Array], tangent: Tangent) -> Transition:
    moved = (
        replace(
            write,
            domain=write.domain.inside(tangent.loop),
            target=tangent.moved(write.target),
            value=tangent.moved(write.value) if isinstance(write.value, Read) else ZERO,
        )
        for write in transition.writes
        if write.target.array in moving
    )
    return replace(transition, writes=(*transition.writes, *moved))


def _with_slides(stops: Stops, states: Sequence[State], shifts: Shifts) -> Stops:
    tangent, draft = shifts.tangent, shifts.draft

    def slide(to: Expr) -> Transition:
        now = tangent.moved(scalar(TIME))
        writes = [draft.write(now, to, shifts.directions)]
        for state in states:
            box = Domain.box(state.value.shape)
            change = chain(box.element(state.rate), to - now)
            writes.append(
                draft.write(tangent.moved(box.element(state.value)), change, box.inside(tangent.loop), Update.ADD)
            )
        return Transition(tuple(writes))

    return replace(
        stops,
        choose=stops.choose or (Transition(tuple(shifts.choice()[0])),),
        slide_in=(slide(shifts.of(shifts.is_chosen)), *stops.slide_in),
        slide_out=(*stops.slide_out, slide(ZERO)),
    )
