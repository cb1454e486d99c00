"""This module says why a kernel gave no numbers: at which time, in which statement, and for what likely cause.

Kernels only report that they failed. The program is then evaluated again at that point, node by node.
"""

from dataclasses import replace

import numpy as np

from dsl.codegen.abi import Report, RunStatus
from dsl.codegen.kernel_spec import KernelSpec
from dsl.codegen.plan.kernel_plan import Plan, plan_for
from dsl.dynamics.equilibration import EQUILIBRATING
from dsl.dynamics.program_builder import RESOLUTION
from dsl.ir.evaluator import Evaluator
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.small_states import SMALLEST
from dsl.ir.system import TIME, System, TimeSpan
from dsl.runtime.diagnosis.non_finite import explain_non_finite, largest_term, quote
from dsl.runtime.kernels.kernel import Output


def diagnose(system: System, spec: KernelSpec, inputs: Reals, arguments: Reals, output: Output) -> str:
    """Returns the message for a call with one member whose run failed, or whose results are not all finite."""
    if output.reports[0, Report.SWITCHED]:
        spec = replace(spec, method="stiff")
    plan = plan_for(system.equations, spec)
    known = system.evaluator(inputs).values | Layout(plan.arguments).split(arguments)
    if not output.finished[0]:
        run = _FailedRun(system, plan, known, output)
        if run.is_equilibrating:
            return f"the states did not come to rest before the start; after a time of {run.time:.3g}{run.cause()}"
        return f"the run failed at t = {run.time:.6g}{run.cause()}"
    rows = Layout(plan.records).split(output.trace[0])
    ranks = np.argsort(np.argsort(system.instants, kind="stable"))
    for sample in plan.samples:
        known[sample.values] = rows[sample.source][ranks[sample.first :][: sample.values.shape[0]]].reshape(-1)
    return explain_non_finite(plan, known, plan.results) or "a result is not a finite number"


class _FailedRun:
    """A _FailedRun holds the states and the memory of a run at the instant at which it failed."""

    def __init__(self, system: System, plan: Plan, known: dict[Array, Reals], output: Output) -> None:
        assert output.failure_state is not None and plan.run is not None
        self._system, self._plan, self._run, self._report = system, plan, plan.run, output.reports[0]
        self.time, self._step = self._report[Report.TIME], self._report[Report.STEP_SIZE]
        self._layout = Layout(state.value for state in plan.states)
        self._states = output.failure_state.checkpoint[: self._layout.size]
        self._known = {
            **known,
            **Layout(plan.memory).split(output.failure_state.memory),
            **{
                column: rows.reshape(-1)
                for column, rows in Layout(plan.ring).split(output.failure_state.history).items()
            },
            RESOLUTION: np.array([TimeSpan(self.time, self.time + self._step).resolution]),
        }

    @property
    def is_equilibrating(self) -> bool:
        """Returns whether the run failed while it sought the steady state from which the model starts."""
        return EQUILIBRATING in self._known and bool(self._known[EQUILIBRATING][0])

    def cause(self) -> str:
        """Returns the part of the message that follows the time."""
        status, culprit = RunStatus(int(self._report[Report.STATUS])), int(self._report[Report.CULPRIT])
        if reason := explain_non_finite(self._plan, self._known, [state.initial for state in self._plan.states]):
            return f": {reason}"
        if status is RunStatus.PILED_UP:
            return self._pile_up(culprit)
        if status is RunStatus.NOT_FINITE and culprit >= 0:
            return self._bad_event(culprit)
        if status is RunStatus.LOOKS_AHEAD:
            return self._look_ahead()
        if status is RunStatus.UNDERFLOW:
            return (
                f": {self._element(culprit)[0]} has fallen below {SMALLEST:g}, where numbers end, and grows again. "
                "Write the model in its logarithm, or give it a small inflow"
            )
        if status is RunStatus.HISTORY_LOST:
            return ": its delays span more steps than fit in memory. Use a larger `rtol` or `dt`"
        return self._bad_step(status)

    def _at(self, instant: float, states: Reals) -> dict[Array, Reals]:
        if self.is_equilibrating and self._system.time:
            instant = self._system.time.start - self._system.time.resolution
        return self._known | {TIME: np.array([instant])} | self._layout.split(states)

    def _evaluator(self, ahead: float = 0.0) -> Evaluator:
        return Evaluator(self._plan.tables, self._at(self.time + ahead, self._states), self._plan.program)

    def _element(self, place: int) -> tuple[str, Array, int]:
        """Returns the name of the state at a place, the array of its rate, and its index in that array."""
        state = next(state for state in self._plan.states if place < self._layout.slice(state.value).stop)
        element, symbol = place - self._layout.offsets[state.value], self._system.symbols.get(state.value.name)
        return f"`{symbol.element_name(element)}`" if symbol else "a derivative by the unknowns", state.rate, element

    def _pile_up(self, culprit: int) -> str:
        iteration = self._run.event_iteration
        assert iteration is not None
        span = iteration.span_of(culprit)
        if any(span == firing.span and firing.is_timed for firing in iteration.firings):
            return f": these events do not move on in time{quote(span)}. The step between them must be above 0"
        if span is None or any(span == firing.span for firing in iteration.firings):
            limited = (x for x in iteration.firings if x.slots and span in (None, x.span))
            limit = next(
                (f". Or the event at {x.span} is under way more than {x.slots} times at once" for x in limited), ""
            )
            return (
                f": events follow each other ever faster, so that time cannot pass{quote(span)}. Let them end, "
                f"as a ball that lies still below some speed, or keep the thresholds of opposite events apart{limit}"
            )
        return (
            f": a condition switches back and forth without end, as each side drives the state to the other"
            f"{quote(span)}. Smooth the switch, as in `logistic((x - 5) / 0.01)`, or limit a rate with `min`"
        )

    def _bad_event(self, culprit: int) -> str:
        assert self._run.event_iteration is not None
        place = int(np.isfinite(self._states).argmin())
        value = str(self._states[place]).replace("nan", "not a number")
        return (
            f": after an event, {self._element(place)[0]} is {value}{quote(self._run.event_iteration.span_of(culprit))}"
        )

    def _look_ahead(self) -> str:
        assert self._run.history is not None
        evaluator = self._evaluator(self._step)
        latest = max(self._run.history.instants, key=lambda x: evaluator.array(x.target.array).max())
        return f": a delay is negative, and so would read the future{quote(latest.span)}"

    def _bad_step(self, status: RunStatus) -> str:
        plan, states, step, evaluator = self._plan, self._states, self._step, self._evaluator()
        rates = [state.rate for state in plan.states]
        slopes = np.concatenate([[], *(evaluator.array(rate) for rate in rates)])
        if not len(slopes):
            return f" after {self._report[Report.STEPS]:,.0f} steps; raise `max_steps`"
        with np.errstate(all="ignore"):
            # The trouble may lie a little ahead, in a stage of the step that failed.
            for ahead in (0, step, 4 * step) if status is RunStatus.NOT_FINITE else ():
                there = self._at(self.time + ahead, states + ahead * slopes if ahead else states)
                if reason := explain_non_finite(plan, there, rates):
                    return f": {reason}"
            relative_rates = np.nan_to_num(abs(slopes) / np.maximum(abs(states), 1e-9 * abs(states).max() + 1e-300))

        fastest = int(relative_rates.argmax())
        name, rate, element = self._element(fastest)
        where = quote(largest_term(evaluator, rate, element))
        if status is RunStatus.TOO_MANY_STEPS and self.is_equilibrating:
            return f", {name} still changes{where}. It may grow or oscillate for ever"
        if status is RunStatus.TOO_MANY_STEPS:
            return (
                f" after {self._report[Report.STEPS]:,.0f} steps, the last of length {step:.2g}; {name} changes "
                f"fastest{where}. {self._advice_on_steps()}"
            )
        if status is RunStatus.NOT_FINITE:
            return f": {name} is {states[fastest]:.3g}, and is not finite after one more step{where}"
        if status is RunStatus.UNSOLVED:
            return (
                f": the equations of a step of {step:.3g} could not be solved; {name} changes fastest{where}. "
                "Use a smaller `dt`, or the method `auto`"
            )
        return (
            f": no step is short enough to follow {name}, which is {states[fastest]:.3g} and changes at "
            f"{slopes[fastest]:.3g}{where}. The solution may blow up there"
        )

    def _advice_on_steps(self) -> str:
        method = self._plan.spec.method
        if not self._plan.method.is_adaptive:
            return "Switches or events have split too many of them; `auto` takes a larger `max_steps`"
        stiffness = "" if self._plan.method.is_implicit else "The model may be stiff, which `auto` copes with. "
        return f"{stiffness}If the run is only long, raise `max_steps`, as in `integrate with {method}(max_steps=1e8)`"
