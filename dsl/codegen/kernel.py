"""This module emits a whole kernel: for each batch of members, prepare, run, and compute the results."""

from dataclasses import replace

from dsl.codegen.abi import ENTRY, CompiledKernel, Control, Option, Sizes, Task
from dsl.codegen.adjoint.gradient import RunAdjoint
from dsl.codegen.emit.batch import Batch
from dsl.codegen.emit.frame import Frame, Storage, views
from dsl.codegen.emit.loops import SHARED_ITEMS
from dsl.codegen.emit.routines import Routines
from dsl.codegen.emit.statements import emit_program, running_cost
from dsl.codegen.plan.kernel_plan import Plan
from dsl.codegen.plan.stages import Stages
from dsl.codegen.time_loop.loop import TimeLoop
from dsl.codegen.time_loop.parts import assemble
from dsl.dynamics.program_builder import RESOLUTION
from dsl.ir.indices import Array, Layout
from dsl.ir.programs import dependents
from dsl.native.builder import Builder
from dsl.native.jit import compile_object
from dsl.native.target import Target
from dsl.native.values import INTEGER, Buffer

_SMALL_TABLE = 64  # it stands in the code, so that an unrolled loop needs no look-ups


def compile_kernel(plan: Plan, target: Target) -> CompiledKernel:
    """Compiles a plan to object code for a processor."""
    builder = Builder(target)
    sizes = emit_kernel(builder, ENTRY, plan)
    return CompiledKernel(compile_object(builder.module(), target), sizes, plan.flat_tables, plan.pattern)


def emit_kernel(builder: Builder, name: str, plan: Plan) -> Sizes:
    """Emits a plan's kernel as a function of a module, and returns the sizes that its caller has to know."""
    spec, stages = plan.spec, Stages.of(plan)
    per_member = [*spec.varied, *(sample.values for sample in plan.samples), stages.results]
    per_member += plan.run.carried if plan.run else ()
    per_member += (*plan.recurrence.given, *plan.recurrence.kept) if plan.recurrence else ()
    varying = dependents((*stages.before, *plan.program, *plan.method_program), per_member)
    frame = Frame(builder, name, spec.lanes, varying)
    # Threads are lent only for a whole run, and only a large grid has rates that they can share.
    cells = max((statement.domain.cells for statement in stages.during), default=0)
    frame.shared_cells = cells if spec.lanes == 1 and cells >= SHARED_ITEMS else 0
    memory = frame.allocate(Layout(plan.memory).size, spec.lanes)  # first, where a diagnosis can find it
    varied = frame.allocate(Layout(spec.varied).size, spec.lanes)
    storage, control = _given(frame, plan, memory, varied), frame.ports["control"]
    for gathered in (stages.initial, stages.results):
        storage[gathered] = frame.allocate(gathered.size, spec.lanes)
    routines, step_cost, handover = Routines(frame, plan, stages.during, storage, memory), 0, 0
    gradient = RunAdjoint(routines, stages, plan.adjoint_setup) if plan.adjoint_setup else None

    with builder.function(name, [port.pointer for port in frame.ports.values()], "i64", "export"):
        with builder.loop(control[Control.NEXT_MEMBER], control[Control.STOP_MEMBER], spec.lanes) as first:
            control[Control.NEXT_MEMBER] = first
            batch, is_running = Batch(frame, first), control[Control.TASK].equals(Task.RUN)
            with builder.when(is_running & control[Control.RESUMING].equals(0)):
                batch.load(frame.ports["varied"], varied, Layout(spec.varied).size)
                emit_program(frame, stages.before, storage, _kept(plan, stages))
            if plan.run:
                with builder.when(is_running):
                    assembly = assemble(batch, routines, gradient.tape if gradient else None)
                    TimeLoop(batch, routines, assembly).run(storage[stages.initial])
                    step_cost, handover = assembly.step_cost + routines.transition_cost, assembly.handover_size
            if gradient:
                gradient.emit_tasks(batch)
            else:
                batch.load_samples(plan, storage)
                emit_program(frame, stages.after, storage)
                batch.store(storage[stages.results], frame.ports["results"], stages.results.size)
        builder.leave(builder.integer(0))

    sizes = Sizes(
        work=frame.work_size,
        checkpoint=frame.checkpoint_size,
        memory=Layout(plan.memory).size,
        history_row=Layout(plan.ring).size,
        arguments=Layout(plan.arguments).size,
        varied=Layout(spec.varied).size,
        records=Layout(plan.records).size,
        results=stages.results.size,
        lanes=spec.lanes,
        step_cost=step_cost,
        batch_cost=running_cost((*stages.before, *stages.after)),
        handover=handover,
        shared_cells=frame.shared_cells,
    )
    return replace(sizes, **gradient.sizes) if gradient else sizes


def _given(frame: Frame, plan: Plan, memory: Buffer, varied: Buffer) -> Storage:
    ports, capacity = frame.ports, Control.TAPED_CAPACITY if plan.adjoint_setup else Control.CAPACITY
    return {
        **views(plan.tables, ports["tables"]),
        **{name: frame.builder.table(x.tolist(), INTEGER) for name, x in plan.tables.items() if x.size <= _SMALL_TABLE},
        **views(plan.equations.constants, ports["constants"]),
        **views(plan.equations.inputs, ports["inputs"]),
        **views(plan.arguments, ports["arguments"]),
        **views(plan.spec.varied, varied),
        **views(plan.memory, memory),
        **frame.ring(plan.ring, Buffer(ports["history"].pointer, lanes=frame.lanes), capacity),
        RESOLUTION: ports["options"].after(Option.RESOLUTION),
    }


def _kept(plan: Plan, stages: Stages) -> set[Array]:
    """Returns the arrays that must outlast the statements before the run. The adjoint of those needs all of it."""
    later = (*stages.during, *stages.after, *plan.method_program)
    kept = {source for statement in later for source in statement.sources}
    kept.update(plan.records, plan.run.needs() if plan.run else ())
    return kept.union(statement.target.array for statement in stages.before) if plan.adjoint_setup else kept
