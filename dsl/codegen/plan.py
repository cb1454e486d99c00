"""From a recipe to the one program that its kernel runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.codegen.recipes import Forward, Recipe, Reverse, Sparse
from dsl.ir.indices import Array, Integers
from dsl.ir.programs import Program, needed_for
from dsl.ir.system import Equations, Sample, State


@dataclass(frozen=True)
class Plan:
    equations: Equations
    recipe: Recipe
    program: Program
    tables: dict[Array, Integers]
    arguments: tuple[Array, ...]
    results: tuple[Array, ...]
    states: tuple[State, ...] = ()
    samples: tuple[Sample, ...] = ()
    pattern: tuple[Integers, ...] = ()

    @property
    def records(self) -> tuple[Array, ...]:
        return self.recipe.records or tuple(sample.source for sample in self.samples)

    @property
    def flat_tables(self) -> Integers:
        return np.concatenate([np.empty(0, np.int64), *self.tables.values()])

    def trimmed(self) -> Plan:
        """Without the statements that nothing needs."""
        wanted = [
            *self.results,
            *self.records,
            *(x for state in self.states for x in (state.initial, state.rate)),
        ]
        return replace(self, program=needed_for(self.program, wanted, set(self.arguments)))


def plan_for(equations: Equations, recipe: Recipe) -> Plan:
    plan = Plan(equations, recipe, equations.program, equations.tables, recipe.arguments, recipe.results)
    if recipe.method:
        plan = replace(plan, states=equations.states, samples=() if recipe.records else equations.samples)
    for level, derivative in enumerate(recipe.derivatives, start=1):
        plan = _differentiated(plan.trimmed(), derivative, level)
    if recipe.with_values:
        plan = replace(plan, results=(*recipe.results, *plan.results))
    return plan.trimmed()


def _differentiated(plan: Plan, derivative: Forward | Reverse | Sparse, level: int) -> Plan:
    # These import sympy, which a kernel without derivatives should not wait for.
    from dsl.symbolic.adjoint import adjoint, adjoint_of
    from dsl.symbolic.jacobian import jacobian
    from dsl.symbolic.tangent import Tangent

    origins = plan.recipe.origins
    if isinstance(derivative, Forward):
        # The tangents of the states are more states, so any integrator solves the sensitivity equations.
        tangent = Tangent(f"d{level}", derivative.directions)
        moving = [
            *origins,
            *(state.value for state in plan.states),
            *(sample.values for sample in plan.samples),
        ]
        return replace(
            plan,
            program=tangent(plan.program, moving),
            arguments=(*plan.arguments, *map(tangent.of, origins)),
            results=tuple(map(tangent.of, plan.results)),
            states=(
                *plan.states,
                *(State(*map(tangent.of, (x.value, x.initial, x.rate))) for x in plan.states),
            ),
            samples=(
                *plan.samples,
                *(Sample(tangent.of(x.source), tangent.of(x.values)) for x in plan.samples),
            ),
        )
    assert not plan.recipe.method, "only the tangent passes through a run"
    if isinstance(derivative, Reverse):
        weights = {result: Array(f"(weight of {result.name})", result.shape) for result in plan.results}
        return replace(
            plan,
            program=adjoint(plan.program, origins, weights),
            arguments=(*plan.arguments, *weights.values()),
            results=tuple(map(adjoint_of, origins)),
        )
    matrix = jacobian(plan.program, plan.tables, plan.results, origins, derivative.limit)
    return replace(
        plan,
        program=matrix.program,
        tables=plan.tables | matrix.tables,
        results=(matrix.values,),
        pattern=(matrix.row_starts, matrix.columns),
    )
