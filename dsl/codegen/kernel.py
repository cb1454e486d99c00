"""Emits a whole kernel: for each batch of members, prepare, run, and compute the results."""

from collections.abc import Iterable
from dataclasses import dataclass

from dsl.codegen.abi import ENTRY, Compiled, Control, Sizes
from dsl.codegen.batch import Batch
from dsl.codegen.frame import Frame, Storage, views
from dsl.codegen.plan import Plan
from dsl.codegen.routines import define_routine
from dsl.codegen.runge_kutta import RungeKutta
from dsl.codegen.statements import emit_program
from dsl.codegen.step_control import AdaptiveSteps, FixedSteps, StepControl
from dsl.codegen.time_loop import TimeLoop
from dsl.ir.indices import Array, Layout
from dsl.ir.methods import METHODS
from dsl.ir.programs import Program, concatenate, dependents, needed_for
from dsl.ir.system import TIME
from dsl.native.builder import Builder
from dsl.native.jit import compile_object
from dsl.native.target import Target


def compile_kernel(plan: Plan, target: Target) -> Compiled:
    builder = Builder(target)
    sizes = emit_kernel(builder, ENTRY, plan)
    return Compiled(compile_object(builder.module(), target), sizes, plan.flat_tables, plan.pattern)


@dataclass(frozen=True)
class _Stages:
    """A plan's program, cut by when each part runs. What does not change in time is computed once."""

    before: Program
    rates: Program
    record: Program
    after: Program
    initial: Array
    row: Array
    results: Array

    @staticmethod
    def of(plan: Plan) -> "_Stages":
        initial, gather_initial = concatenate("(initial)", [state.initial for state in plan.states])
        row, gather_row = concatenate("(row)", plan.records)
        results, gather_results = concatenate("(results)", plan.results)
        program = (*plan.program, *gather_initial, *gather_row, *gather_results)
        rates = [state.rate for state in plan.states]
        clocked = [TIME, row, *rates, *(state.value for state in plan.states)] if plan.recipe.method else []
        during = dependents(program, clocked)
        after = dependents(program, (sample.values for sample in plan.samples))

        def within(wanted: Iterable[Array], arrays: set[Array]) -> Program:
            return tuple(statement for statement in needed_for(program, wanted) if statement.target.array in arrays)

        later = during | after
        before = tuple(statement for statement in program if statement.target.array not in later)
        stages = (within(rates, during), within([row], during), within([results], after))
        return _Stages(before, *stages, initial, row, results)


def emit_kernel(builder: Builder, name: str, plan: Plan) -> Sizes:
    recipe, stages = plan.recipe, _Stages.of(plan)
    per_member = [*recipe.varied, *(sample.values for sample in plan.samples), stages.results]
    if recipe.method:
        per_member += [TIME, *(state.value for state in plan.states)]
    frame = Frame(builder, name, recipe.lanes, dependents((*stages.before, *plan.program), per_member))
    ports, control = frame.ports, frame.ports["control"]
    varied_size, checkpoint_size, step_cost = Layout(recipe.varied).size, 0, 0

    with builder.function(name, [port.pointer for port in ports.values()], "i64", "export"):
        with builder.loop(control[Control.NEXT_MEMBER], control[Control.STOP_MEMBER], recipe.lanes) as first:
            control[Control.NEXT_MEMBER] = first
            batch, varied = Batch(frame, first), frame.allocate(varied_size, recipe.lanes)
            batch.load(ports["varied"], varied, varied_size)
            storage = {
                **views(plan.tables, ports["tables"]),
                **views(plan.equations.constants, ports["constants"]),
                **views(plan.equations.inputs, ports["inputs"]),
                **views(plan.arguments, ports["arguments"]),
                **views(recipe.varied, varied),
            }
            for gathered in (stages.initial, stages.results):
                storage[gathered] = frame.allocate(gathered.size, recipe.lanes)
            later = (*stages.rates, *stages.record, *stages.after)
            emit_program(frame, stages.before, storage, keep={x for statement in later for x in statement.sources})
            if recipe.method:
                checkpoint_size, step_cost = _emit_run(batch, plan, stages, storage)
                _load_samples(batch, plan, storage)
            emit_program(frame, stages.after, storage)
            batch.store(storage[stages.results], ports["results"], stages.results.size)
        builder.leave(builder.integer(0))

    arguments_size = Layout(plan.arguments).size
    return Sizes(
        frame.work_size,
        checkpoint_size,
        arguments_size,
        varied_size,
        stages.row.size,
        stages.results.size,
        recipe.lanes,
        step_cost,
    )


def _emit_run(batch: Batch, plan: Plan, stages: _Stages, storage: Storage) -> tuple[int, int]:
    """Returns the size of a checkpoint, and the cost of a step."""
    frame, tableau = batch.frame, METHODS[plan.recipe.method]
    states = [state.value for state in plan.states]
    rates = define_routine(frame, "rates", stages.rates, storage, states, [state.rate for state in plan.states])
    record = define_routine(frame, "record", stages.record, storage, states, [stages.row])
    method = RungeKutta(frame, tableau, rates)
    control: StepControl
    if tableau.error:
        own_states = sum(state.value.size for state in plan.equations.states)
        control = AdaptiveSteps(frame, method, own_states, is_forced=rates.is_forced)
    else:
        control = FixedSteps(frame, method)
    loop = TimeLoop(batch, method, control, record)
    loop.run(storage[stages.initial])
    return loop.checkpoint_size, method.cost


def _load_samples(batch: Batch, plan: Plan, storage: Storage) -> None:
    """The run has left them in the caller's trace, one row for each instant."""
    frame, row = batch.frame, Layout(plan.records)
    for sample in plan.samples:
        instants, items = sample.values.shape[0], sample.source.size
        values = storage[sample.values] = frame.allocate(sample.values.size, frame.lanes)
        with frame.builder.loop(0, frame.lanes) as lane, frame.builder.loop(0, instants) as instant:
            start = (batch.member(lane) * instants + instant) * row.size + row.offsets[sample.source]
            with frame.each(items) as item:
                values.by_lane()[(instant * items + item) * frame.lanes + lane] = frame.ports["trace"][start + item]
