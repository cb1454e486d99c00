"""This module defines what the time loop and its parts exchange: the state of a run, a step, and the hooks.

All of this runs while a kernel is generated. A hook emits code at its place in the loop, and a `Value` holds one
number or truth for each lane, which is one member of an ensemble.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.codegen.abi import Report, RunStatus
from dsl.codegen.emit.frame import Frame
from dsl.native.values import Buffer, Value


class RunProgress:
    """A RunProgress holds the variables that say how far each lane's run has come. They outlast a pause."""

    def __init__(self, frame: Frame) -> None:
        self.report = [frame.variable() for _ in range(Report.LOWEST)]
        """The variables for the first fields of a `Report`."""
        self.status, self.time, self.last_step, self.steps, self.recorded, self.culprit, self.was_negative = self.report
        self.next_output = frame.variable()
        """The first output instant that has not been recorded. It is infinite after the last."""
        self.is_at_stop = frame.variable()

    @property
    def is_running(self) -> Value:
        """Returns the lanes whose run has neither finished nor failed."""
        return self.status.value.equals(RunStatus.RUNNING)

    def conclude(self, status: Value | RunStatus, lanes: Value) -> None:
        """Sets the status of some lanes, unless their run has ended already."""
        self.status.set(status, where=lanes & self.is_running)


@dataclass
class StepLimits:
    """A StepLimits holds the bounds on the next step, which the parts tighten before it is attempted."""

    end: Value
    """The end of the present phase."""
    stop: Value
    """The next instant at which the run is known to stop, or infinity."""
    longest: Value
    """The longest adaptive step, or NaN."""


@dataclass
class Attempt:
    """An Attempt is a step that has been computed. The parts review it, and may reject, repeat or shorten it."""

    limits: StepLimits
    lanes: Value
    """The lanes that are running. The others compute the step too, and keep nothing."""
    time: Value
    new_time: Value
    length: Value
    error: Value
    """The error estimate in tolerances, so a step is accepted up to 1. It is NaN for a step that is not finite."""
    is_final: Value
    """The lanes that do not repeat the same step."""
    reached: Value
    """Where the step ends if it is accepted: `new_time`, or an event before that."""
    is_at_stop: Value

    @property
    def accepted(self) -> Value:
        """Returns the lanes that keep the step, as the reviews stand so far."""
        return self.is_final & (self.error <= 1)


class LoopPart:
    """A LoopPart adds one concern to the time loop, by the hooks that it overrides.

    The loop calls each hook on all parts in the order of their list, but `commit` and `after_stop` in reverse. So a
    part sees an attempt as the parts before it have left it, and commits before they do.
    """

    cost = 0
    """Roughly the instructions that it adds to a step."""
    handover: Sequence[tuple[Buffer, int]] = ()
    """What another kernel needs of it to go on with the run, each with its number of items."""

    def start(self) -> None:
        """Emits the start of a run, after the states have their initial values."""

    def before_stop(self, lanes: Value, is_first: Value) -> None:
        """Emits what has to see the states before a stop changes them. The start of a run is a stop too."""

    def handle_stop(self, lanes: Value) -> None:
        """Emits what changes the states or the modes at a stop."""

    def after_stop(self, lanes: Value, is_first: Value) -> None:
        """Emits what has to see the states from which the run goes on."""

    def limit(self, limits: StepLimits) -> None:
        """Emits what comes before an attempt, and tightens its limits."""

    def looks_inside(self, attempt: Attempt) -> Value | None:
        """Returns the lanes in which the part will need the attempt's dense output, if there can be any."""
        return None

    def review(self, attempt: Attempt) -> None:
        """Emits a check of the attempt, and changes its error or its end accordingly."""

    def commit(self, attempt: Attempt) -> None:
        """Emits what follows from the verdict on an attempt, whether that is accepted or not."""

    def can_go_on(self) -> Value | None:
        """Returns whether the kernel may take another step before it pauses, if the part can forbid that."""
        return None

    def pause(self) -> None:
        """Emits what comes each time that the kernel leaves the loop."""

    def finish(self) -> None:
        """Emits what comes once no lane is running."""
