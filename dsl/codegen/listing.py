"""This module writes a model's kernels as text for people to read."""

from collections.abc import Mapping

from dsl.codegen.kernel import emit_kernel
from dsl.codegen.plan.kernel_plan import Plan
from dsl.codegen.plan.stages import Stages
from dsl.ir.printer import array_text, sections_text, statement_text
from dsl.native.builder import Builder
from dsl.native.jit import compile_assembly
from dsl.native.target import Target


def llvm_ir(plans: Mapping[str, Plan], target: Target) -> str:
    """Returns one module with a function for each plan, as it is before LLVM optimises it."""
    builder = Builder(target)
    for name, plan in plans.items():
        emit_kernel(builder, name, plan)
    return builder.module() + "\n"


def assembly(plans: Mapping[str, Plan], target: Target) -> str:
    """Returns the optimised assembly code of a function for each plan."""
    return compile_assembly(llvm_ir(plans, target), target)


def plans_text(plans: Mapping[str, Plan]) -> str:
    """Returns each plan's programs after all transforms, by when they run."""
    return "\n".join(f"kernel {name}\n{_plan_text(plan)}" for name, plan in plans.items())


def _plan_text(plan: Plan) -> str:
    stages, run = Stages.of(plan), plan.run
    iteration = run.event_iteration if run else None
    transitions = iteration.named_transitions if iteration else []
    return sections_text(
        ("arguments", map(array_text, plan.arguments)),
        ("states", (array_text(state.value) for state in plan.states)),
        ("before the run" if run else "program", map(statement_text, stages.before)),
        ("during the run", map(statement_text, stages.during)),
        *((f"at a stop, {name}", map(statement_text, transition.writes)) for name, transition in transitions),
        ("after the run", map(statement_text, stages.after)),
    )
