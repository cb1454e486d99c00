"""Picks the parts of the time loop that a plan needs. A smooth model pays for none of the others."""

from dataclasses import dataclass
from functools import partial

from dsl.codegen.emit.routines import Routine, Routines
from dsl.codegen.integrators.collocation import Collocator
from dsl.codegen.integrators.newton_matrix import NewtonMatrix
from dsl.codegen.integrators.runge_kutta import RungeKutta
from dsl.codegen.integrators.step_control import FixedSteps, PredictedSteps, SeriesSteps, StepControl
from dsl.codegen.integrators.stepper import ExplicitStepper, Stepper
from dsl.codegen.integrators.stiffness_detection import StiffnessWatch
from dsl.codegen.integrators.taylor import Taylor
from dsl.codegen.integrators.tolerance import Tolerance
from dsl.codegen.time_loop.delay_history import Logbook
from dsl.codegen.time_loop.equilibration import Settler
from dsl.codegen.time_loop.event_handler import Stopper
from dsl.codegen.time_loop.root_finder import Locator
from dsl.codegen.time_loop.step_guard import StepGuard
from dsl.codegen.time_loop.tape import Tape
from dsl.dynamics.program_builder import SETTLING, Modes
from dsl.ir.methods import Series, Tableau


@dataclass(frozen=True)
class Parts:
    routines: Routines
    method: Stepper
    control: StepControl
    tolerance: Tolerance
    record: Routine
    guard: StepGuard | None
    watch: StiffnessWatch | None
    stopper: Stopper | None
    locator: Locator | None
    logbook: Logbook | None
    settler: Settler | None
    tape: Tape | None

    @property
    def has_stops(self) -> bool:
        return bool(self.stopper or self.settler)

    @property
    def step_cost(self) -> int:
        return sum(part.cost for part in (self.method, self.guard, self.locator, self.logbook) if part)


def choose_parts(routines: Routines, tape: Tape | None) -> Parts:
    frame, plan, run = routines.frame, routines.plan, routines.plan.run
    assert run is not None
    stops, past, rates = run.stops, run.past, [state.rate for state in run.states]
    smooth, guard = routines.smooth("rates", rates), None
    control: StepControl
    tolerance: Tolerance
    if plan.method.is_adaptive:
        guard = StepGuard(routines, smooth, partial(_stepper, routines))
        method, tolerance = guard.method, guard.tolerance
        is_forced = routines.can_surprise([*rates, *([stops.crossings] if stops else [])])
        if isinstance(method, Taylor):
            control = SeriesSteps(frame, method, tolerance, is_forced)
        else:
            control = PredictedSteps(frame, method, tolerance, is_forced)
    else:
        tolerance = Tolerance(routines)
        method = _stepper(routines, smooth, tolerance)
        control = FixedSteps(frame, method, tolerance)
    watch, stopper, locator, logbook = None, None, None, None
    if isinstance(method, ExplicitStepper) and plan.method.is_adaptive:
        watch = StiffnessWatch(frame, method, tolerance)
    if past:
        logbook = Logbook(routines, past, method, control, tolerance, tape)
    if stops:
        stopper = Stopper(routines, stops, method.state, method.size, logbook, tape)
    if stops and stops.crossings.size:
        crossings = routines.vector("crossings", [stops.crossings], Modes.HELD, inline=False)
        are_straight = stops.has_affine_crossings and plan.method.degree == 1
        have_kinks = routines.has_kinks([switch.argument.array for switch in stops.switches if not switch.is_timed])
        locator = Locator(frame, method, crossings, stops.rebounds, are_straight, have_kinks)
    settler = Settler(routines, method, tolerance) if SETTLING in run.held else None
    record = routines.vector("record", plan.records, Modes.LIVE)
    return Parts(routines, method, control, tolerance, record, guard, watch, stopper, locator, logbook, settler, tape)


def _stepper(routines: Routines, rates: Routine, tolerance: Tolerance) -> Stepper:
    frame, plan = routines.frame, routines.plan
    if isinstance(plan.method, Tableau):
        return RungeKutta(frame, plan.method, rates)
    if isinstance(plan.method, Series):
        return Taylor(routines, plan.method, rates)
    assert plan.run is not None
    return Collocator(frame, plan.method, rates, tolerance, partial(NewtonMatrix, routines, plan.run.widths))
