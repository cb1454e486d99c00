"""The method `auto`: explicit steps, and `stiff` for each member that turns out to need it.

Such a member moves to a second kernel. So a model that is not stiff never waits for its Jacobian to be compiled,
and the lanes of a batch all do the same kind of work.
"""

from collections.abc import Callable

from dsl.codegen.abi import Report, RunStatus
from dsl.codegen.limits import patience
from dsl.diagnostics import Code, ModelError
from dsl.ir.indices import Reals
from dsl.runtime.kernels.kernel import Call, Kernel, Output
from dsl.runtime.kernels.schedule import Schedule


class StiffnessSwitch(Kernel):
    def __init__(self, explicit: Kernel, implicit: Callable[[], Kernel], states: int) -> None:
        self.compiled = explicit.compiled
        self._explicit = explicit
        self._implicit = implicit
        self._patience = patience(states)
        self._can_switch = True

    def by_shortcut(self, inputs: Reals, arguments: Reals, schedule: Schedule) -> Reals | None:
        return self._explicit.by_shortcut(inputs, arguments, self._watched(schedule))

    def run(self, call: Call) -> Output:
        output = self._explicit.run(call._replace(schedule=self._watched(call.schedule)))
        if not len(stiff := output.ended(RunStatus.STIFF)):
            return output
        kernel = self._second_choice()
        if kernel is not self._explicit and kernel.compiled.sizes.handover:
            call = call._replace(begun=(output.handover, output.trace))
        again = kernel.run(call.only(stiff))
        again.reports[:, Report.SWITCHED] = kernel is not self._explicit
        if call.begun:
            again.reports[:, Report.STEPS] += output.reports[stiff, Report.STEPS]
        return output.amended(stiff, again)

    def _watched(self, schedule: Schedule) -> Schedule:
        return schedule.with_patience(self._patience) if self._can_switch else schedule

    def _second_choice(self) -> Kernel:
        """Where the Jacobian is too large to factor, many small steps are still the better way."""
        try:
            return self._implicit()
        except ModelError as mistake:
            if mistake.diagnostics[0].code is not Code.TOO_LARGE:
                raise
        self._can_switch = False
        return self._explicit
