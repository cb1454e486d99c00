"""This module cuts a plan's program by when each part runs. What does not change in time is computed once."""

from __future__ import annotations

from dataclasses import dataclass

from dsl.codegen.plan.kernel_plan import Plan
from dsl.ir.indices import Array
from dsl.ir.programs import Program, backward_slice, concatenate, dependents


@dataclass(frozen=True)
class Stages:
    """A Stages holds the statements that run before, during and after the time loop."""

    before: Program
    during: Program
    after: Program
    initial: Array
    results: Array
    """The vector that gathers the plan's results, as `initial` gathers the states' initial values."""

    @staticmethod
    def of(plan: Plan) -> Stages:
        """Sorts a plan's statements by whether they depend on the running states, on samples, or on neither."""
        initial, gather_initial = concatenate("(initial)", [state.initial for state in plan.states])
        results, gather_results = concatenate("(results)", plan.results)
        program = (*plan.program, *gather_initial, *gather_results)
        running = dependents(program, [*(state.rate for state in plan.states), *plan.run.carried] if plan.run else [])
        sampled = dependents(program, (sample.values for sample in plan.samples))
        before = tuple(x for x in program if x.target.array not in running and x.target.array not in sampled)
        during = tuple(x for x in program if x.target.array in running)
        wanted = [results, *plan.weights]
        after = tuple(x for x in backward_slice(program, wanted) if x.target.array in sampled)
        return Stages(before, during, after, initial, results)
