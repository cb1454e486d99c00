"""This module picks the parts of the time loop that a plan needs. A smooth model pays for none of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.scheme import Integrator
from dsl.codegen.integrators.schemes import scheme_of
from dsl.codegen.integrators.tolerance import StateTolerance, Tolerance
from dsl.codegen.time_loop.advance import Advance, StepSizeUpdate
from dsl.codegen.time_loop.delay_history import HistoryWriter
from dsl.codegen.time_loop.equilibration import Equilibration
from dsl.codegen.time_loop.event_handler import EventHandler
from dsl.codegen.time_loop.handover import Handover
from dsl.codegen.time_loop.hooks import LoopPart, RunProgress
from dsl.codegen.time_loop.outputs import OutputRecorder
from dsl.codegen.time_loop.step_guard import StepGuard
from dsl.codegen.time_loop.tape import Tape
from dsl.codegen.time_loop.underflow import UnderflowGuard
from dsl.dynamics.error_control.safeguards import Trait


@dataclass(frozen=True)
class Assembly:
    """An Assembly is everything that one time loop is made of."""

    progress: RunProgress
    integrator: Integrator
    parts: Sequence[LoopPart]
    phases: Sequence[LoopPart]
    """What a run goes through before its time span. These have only the hooks `start`, `limit` and `commit`."""
    has_stops: bool
    handover_size: int

    @property
    def step_cost(self) -> int:
        """Estimates the instructions of one step."""
        return sum(part.cost for part in self.parts)


def assemble(batch: Batch, routines: Routines, tape: Tape | None) -> Assembly:
    """Builds the integrator and the parts for a plan, in the order in which they review a step."""
    plan, run, progress = routines.plan, routines.run, RunProgress(routines.frame)
    integrator, guard = _integrator(routines, progress)
    stepper = integrator.stepper
    history = HistoryWriter(routines, progress, run.history, integrator, tape) if run.history else None
    events = (
        EventHandler(routines, progress, run.event_iteration, stepper, history, tape) if run.event_iteration else None
    )
    optional = (
        guard,  # may cut overshoots off the new states, so it comes before all that read them
        Advance(routines, progress, integrator),
        history,
        events,  # may shorten the step, once it is known to be accepted
        StepSizeUpdate(progress, integrator),
        OutputRecorder(batch, routines, progress, integrator, guard, tape),  # its verdict `DONE` goes before all others
    )
    parts: list[LoopPart] = [part for part in optional if part]
    phases = []
    if plan.equations.starts_at_equilibrium:
        phases.append(Equilibration(routines, progress, integrator, guard.underflow if guard else None))
    has_stops = bool(events or phases)
    if has_stops or tape or not plan.method.is_adaptive:
        return Assembly(progress, integrator, parts, phases, has_stops, 0)
    handover = Handover(batch, progress, [x for part in parts for x in part.handover], integrator.stiffness is not None)
    return Assembly(progress, integrator, [*parts, handover], phases, has_stops, handover.size)


def _integrator(routines: Routines, progress: RunProgress) -> tuple[Integrator, StepGuard | None]:
    """Builds the plan's method. An adaptive one gets a tolerance for each state, and a guard."""
    scheme, safeguards = scheme_of(routines), routines.plan.safeguards
    rates = routines.with_fallbacks("rates", [state.rate for state in routines.run.states])
    if safeguards is None:
        return scheme.integrator(rates, Tolerance(routines)), None
    tolerance = StateTolerance(routines)
    underflow = UnderflowGuard(routines, tolerance) if safeguards.has(Trait.REGROWS) else None
    integrator = scheme.integrator(underflow.feeding(rates) if underflow else rates, tolerance)
    return integrator, StepGuard(routines, progress, integrator.stepper, tolerance, rates, underflow)
