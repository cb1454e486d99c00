"""This module derives from a kernel spec the one program that its kernel runs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.codegen.kernel_spec import Forward, KernelSpec, Reverse, Sparse
from dsl.dynamics.equilibration import with_equilibration
from dsl.dynamics.error_control.safeguards import Safeguards, with_safeguards
from dsl.dynamics.hoisting import hoisted
from dsl.dynamics.run_spec import RunSpec, lower_run
from dsl.dynamics.sensitivity.adjoint_setup import AdjointSetup, prepare_adjoint, with_shift_probe
from dsl.dynamics.sensitivity.jump_sensitivities import run_tangent
from dsl.dynamics.taylor import Recurrence, recurrence
from dsl.ir.expressions import apply
from dsl.ir.indices import Array, Integers
from dsl.ir.methods import METHODS, Method
from dsl.ir.nan_conditions import UNDECIDED, NanConditions
from dsl.ir.programs import Program, Statement, backward_slice
from dsl.ir.system import Equations, Sample, State
from dsl.symbolic.adjoint import adjoint, adjoint_of
from dsl.symbolic.elimination import Elimination, eliminate
from dsl.symbolic.jacobian import jacobian
from dsl.symbolic.tangent import Tangent

_WIDEST_SUM = 200
_LARGEST_NEWTON_MATRIX = 3 * 10**7  # products in the Jacobian; its factors would take minutes


@dataclass(frozen=True)
class NewtonJacobian:
    """A NewtonJacobian is the Jacobian of the model's own rates by its states, which an implicit method needs."""

    program: Program
    entries: Array
    elimination: Elimination


@dataclass(frozen=True)
class Plan:
    """A Plan holds the programs and tables of one kernel, after all transforms and before any code is emitted."""

    equations: Equations
    spec: KernelSpec
    program: Program
    tables: dict[Array, Integers]
    arguments: tuple[Array, ...]
    results: tuple[Array, ...]
    run: RunSpec | None = None
    newton: NewtonJacobian | None = None
    recurrence: Recurrence | None = None
    safeguards: Safeguards | None = None
    pattern: tuple[Integers, ...] = ()
    adjoint_setup: AdjointSetup | None = None
    weights: dict[Array, Array] = field(default_factory=dict)
    """For the adjoint of a run: the arguments that weigh the arrays whose gradient follows the results."""

    @property
    def method(self) -> Method:
        """Returns the kernel's integration method."""
        return self.spec.integrator

    @property
    def states(self) -> tuple[State, ...]:
        """Returns the states that the kernel integrates, with their sensitivities."""
        return self.run.states if self.run else ()

    @property
    def samples(self) -> tuple[Sample, ...]:
        """Returns the samples of the run that the results read."""
        return self.run.samples if self.run else ()

    @property
    def memory(self) -> tuple[Array, ...]:
        """Returns what the run keeps besides its states and its history."""
        return self.run.memory if self.run else ()

    @property
    def ring(self) -> tuple[Array, ...]:
        """Returns the columns of the ring buffer that holds the run's history."""
        return self.run.history.columns if self.run and self.run.history else ()

    @property
    def method_program(self) -> Program:
        """Returns the statements that the method computes besides the rates."""
        guards = self.safeguards
        sources = (self.newton, self.recurrence, guards, guards and guards.features)
        return tuple(statement for source in sources if source for statement in source.program)

    @property
    def records(self) -> tuple[Array, ...]:
        """Returns the arrays that the run writes to its trace at each output."""
        return self.spec.records or tuple(dict.fromkeys(sample.source for sample in self.samples))

    @property
    def flat_tables(self) -> Integers:
        """Returns all index tables end to end, for the port `tables`."""
        return np.concatenate([np.empty(0, np.int64), *self.tables.values()])

    def trimmed(self) -> Plan:
        """Returns the plan without the statements and samples that nothing needs."""
        plan, results = self, [*self.results, *self.weights]
        if self.run:
            read = _read_by(backward_slice(self.program, results, set(self.arguments)), results)
            plan = replace(self, run=replace(self.run, samples=tuple(x for x in self.samples if x.values in read)))
        wanted = [*results, *plan.records, *(plan.run.needs() if plan.run else ())]
        return replace(plan, program=backward_slice(self.program, wanted, set(self.arguments)))


def _read_by(program: Program, results: Iterable[Array]) -> set[Array]:
    return {*results, *(source for statement in program for source in statement.sources)}


def plan_for(equations: Equations, spec: KernelSpec) -> Plan:
    """Builds a kernel's plan: it lowers the run if there is one, and then takes each derivative in turn."""
    plan = Plan(equations, spec, equations.program, equations.tables, spec.arguments, spec.results)
    if spec.checks_conditions and (checks := conditions_of(equations, spec).checks):
        plan = replace(plan, program=(*plan.program, *checks))
        if spec.records:
            plan = replace(plan, spec=replace(spec, records=(*spec.records, UNDECIDED)))
        else:
            plan = replace(plan, results=(*plan.results, UNDECIDED))
    if spec.method:
        plan = _with_run(plan, _needed_run(plan), spec.method)
    for level, derivative in enumerate(spec.derivatives, start=1):
        plan = _differentiated(plan.trimmed(), derivative, level)
    if spec.with_values:
        plan = replace(plan, results=(*spec.results, *plan.results))
    plan = plan.trimmed()
    if plan.run and plan.method.uses_series:
        return replace(plan, recurrence=recurrence(plan.program, plan.states, plan.method.order))
    return plan


def conditions_of(equations: Equations, spec: KernelSpec) -> NanConditions:
    """Finds the conditions that a NaN may decide: behind the results, or behind the records and the run itself."""
    wanted = [*spec.results, *spec.records]
    if spec.records:
        read = _read_by(backward_slice(equations.program, wanted), wanted)
        quadratures = (quadrature.state for quadrature in equations.quadratures if quadrature.state.value in read)
        wanted += RunSpec((*equations.states, *quadratures), (), equations.events).needs()
    program = backward_slice(equations.program, wanted, set(spec.arguments))
    return NanConditions.of((*program, *(equations.event_tests if spec.records else ())))


def _needed_run(plan: Plan) -> RunSpec:
    """Returns the run with only the quadratures that are read.

    If those need no state, as a budget does not, the states are left out.
    """
    equations, records = plan.equations, plan.spec.records
    sampling = replace(plan, run=RunSpec((), () if records else equations.samples)).trimmed()
    read = _read_by(sampling.program, sampling.records)
    quadratures = tuple(quadrature for quadrature in equations.quadratures if quadrature.state.value in read)
    run = RunSpec(tuple(quadrature.state for quadrature in quadratures), sampling.samples, quadratures=quadratures)
    read = _read_by(replace(plan, run=run).trimmed().program, sampling.records)
    if quadratures and read.isdisjoint(state.value for state in equations.states):
        return run
    return replace(run, states=(*equations.states, *run.states), events=equations.events)


def _with_run(plan: Plan, run: RunSpec, method: str) -> Plan:
    spec = plan.spec
    program = replace(plan, run=run).trimmed().program
    if METHODS[method].uses_series:
        plan.equations.check_series()
    if plan.equations.starts_at_equilibrium:
        program, run = with_equilibration(program, run, method)
    program, run = lower_run(program, run, plan.method, len(spec.derivatives) > 1)
    program = hoisted(program, run.carried)
    if plan.method.is_adaptive:
        program, run, guards = with_safeguards(plan.equations, program, run)
        plan = replace(plan, safeguards=guards, tables=plan.tables | {guards.traits: guards.table})
    if Reverse() in spec.derivatives:
        program, run = with_shift_probe(program, run, spec.with_respect_to)
    plan = replace(plan, program=program, run=run)
    if not plan.method.is_implicit:
        return plan
    rates, values = [state.rate for state in run.states], [state.value for state in run.states]
    behind = backward_slice(program, rates, run.modes)
    sparse = tuple(x if x.target.array in rates else _unless_too_wide(x) for x in behind)
    matrix = jacobian(sparse, plan.tables, rates, values, _LARGEST_NEWTON_MATRIX)
    newton = NewtonJacobian(matrix.program, matrix.values, eliminate(matrix.row_starts, matrix.columns))
    return replace(plan, newton=newton, tables=plan.tables | matrix.tables | newton.elimination.tables)


def _unless_too_wide(statement: Statement) -> Statement:
    """Leaves a sum over many cells out of the Jacobian.

    It would make the matrix dense, and Newton's method needs no exact one.
    """
    if math.prod(statement.domain.shape) < _WIDEST_SUM * statement.target.array.size or not statement.domain.is_spatial:
        return statement
    return replace(statement, value=apply("stop_gradient", statement.value))


def _differentiated(plan: Plan, derivative: Forward | Reverse | Sparse, level: int) -> Plan:
    independents = plan.spec.with_respect_to
    if isinstance(derivative, Forward):
        tangent = Tangent(f"d{level}", derivative.directions)
        if plan.run:
            program, run = run_tangent(plan.program, plan.run, independents, tangent)
        else:
            program, run = tangent(plan.program, independents), None
        arguments = (*plan.arguments, *map(tangent.of, independents))
        return replace(
            plan, program=program, run=run, arguments=arguments, results=tuple(map(tangent.of, plan.results))
        )
    if isinstance(derivative, Reverse):
        weights = {result: Array(f"(weight of {result.name})", result.shape) for result in plan.results}
        if plan.run:
            # Its statements depend on how the program is cut into subroutines, so they are made when those are.
            program, run, adjoint_setup = prepare_adjoint(plan.program, plan.run, independents, plan.method.is_adaptive)
            arguments = (*plan.arguments, *weights.values())
            return replace(
                plan,
                program=program,
                run=run,
                adjoint_setup=adjoint_setup,
                arguments=arguments,
                weights=weights,
                results=(),
            )
        return replace(
            plan,
            program=adjoint(plan.program, independents, weights),
            arguments=(*plan.arguments, *weights.values()),
            results=tuple(map(adjoint_of, independents)),
        )
    assert not plan.run, "a run has no sparse Jacobian"
    matrix = jacobian(plan.program, plan.tables, plan.results, independents, derivative.limit)
    return replace(
        plan,
        program=matrix.program,
        tables=plan.tables | matrix.tables,
        results=(matrix.values,),
        pattern=(matrix.row_starts, matrix.columns),
    )
