"""This module implements the method `auto`: explicit steps, and `stiff` for each member that turns out to need it.

Such a member moves to a second kernel. So a model that is not stiff never waits for its Jacobian to be compiled,
and the lanes of a batch all do the same kind of work.
"""

from collections.abc import Callable
from dataclasses import replace

from dsl.codegen.abi import Report, RunStatus
from dsl.codegen.retries import can_continue
from dsl.diagnostics import Code, ModelError
from dsl.runtime.kernels.kernel import Call, Kernel, Output, PartialRuns


class StiffnessSwitch(Kernel):
    """A StiffnessSwitch runs an explicit kernel, and moves its stiff members to an implicit one."""

    def __init__(self, explicit: Kernel, load_implicit: Callable[[], Kernel], states: int) -> None:
        self.compiled = explicit.compiled
        self._explicit = explicit
        self._load_implicit = load_implicit
        self._states = states
        self._can_switch = True

    def run(self, call: Call) -> Output:
        first = call.with_schedule(call.schedule.with_patience(self._states)) if self._can_switch else call
        output = self._explicit.run(first)
        if not (len(output.unfinished) and len(stiff := output.members_with(RunStatus.STIFF))):
            return output
        kernel = self._kernel_for_stiff_members()
        has_switched = kernel is not self._explicit
        begun = has_switched and can_continue(kernel.compiled.sizes)
        partial_runs = PartialRuns(output.handover, output.trace) if begun else None
        retried = kernel.run(replace(call, partial_runs=partial_runs, results_only=False).for_members(stiff))
        retried.reports[:, Report.SWITCHED] = has_switched
        if begun:
            retried.reports[:, Report.STEPS] += output.reports[stiff, Report.STEPS]
        return output.amended(stiff, retried)

    def _kernel_for_stiff_members(self) -> Kernel:
        """Returns the implicit kernel, or the explicit one if the Jacobian is too large to factorise."""
        try:
            return self._load_implicit()
        except ModelError as mistake:
            if mistake.diagnostics[0].code is not Code.TOO_LARGE:
                raise
        self._can_switch = False
        return self._explicit
