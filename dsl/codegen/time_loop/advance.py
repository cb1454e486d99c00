"""These two parts connect an integrator to the time loop: one moves the run on, and one sizes the next step."""

from dsl.codegen.abi import Option, RunStatus
from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.scheme import Integrator
from dsl.codegen.time_loop.hooks import Attempt, LoopPart, RunProgress
from dsl.native.values import Value


class Advance(LoopPart):
    """An Advance restarts the method after each stop, and makes an accepted step's end the present.

    Parts after it in the list commit while the stepper still holds the step's polynomial, and those before it see the
    new states.
    """

    def __init__(self, routines: Routines, progress: RunProgress, integrator: Integrator) -> None:
        self._frame, self._progress, self._integrator = routines.frame, progress, integrator
        self._stepper = stepper = integrator.stepper
        self.cost = stepper.cost
        scalars = ((progress.time, 1), (integrator.tolerance.atol, 1))
        self.handover = (*scalars, (stepper.state, stepper.size), (routines.memory, routines.memory_size))

    def start(self) -> None:
        self._integrator.tolerance.atol.set(self._frame.option(Option.ATOL))

    def after_stop(self, lanes: Value, is_first: Value) -> None:
        self._stepper.restart(self._progress.time.value, lanes, is_first)
        with self._frame.builder.when(is_first):
            self._integrator.tolerance.start(self._stepper)
            self._integrator.control.start()

    def commit(self, attempt: Attempt) -> None:
        progress, accepted = self._progress, attempt.accepted
        self._stepper.commit(attempt.reached, attempt.length, accepted)
        progress.time.set(attempt.reached, where=accepted)
        progress.last_step.set(attempt.length, where=attempt.lanes)
        progress.steps.set(progress.steps.value + 1, where=attempt.lanes)
        progress.is_at_stop.set(attempt.is_at_stop.to_real())


class StepSizeUpdate(LoopPart):
    """A StepSizeUpdate has the controller choose the next step, and ends a run that is stuck, too long or stiff."""

    def __init__(self, progress: RunProgress, integrator: Integrator) -> None:
        self._progress, self._control, self._stiffness = progress, integrator.control, integrator.stiffness

    def start(self) -> None:
        if self._stiffness:
            self._stiffness.start()

    def commit(self, attempt: Attempt) -> None:
        progress, time, length, steps = self._progress, attempt.time, attempt.length, self._progress.steps.value
        status = self._control.judge(time, length, attempt.reached, attempt.error, steps, attempt.is_final)
        progress.conclude(status, attempt.is_final)
        if self._stiffness:
            remaining = attempt.limits.end - time
            gives_up = self._stiffness.gives_up(attempt.new_time, remaining, length, steps, attempt.accepted)
            progress.conclude(RunStatus.STIFF, gives_up)
