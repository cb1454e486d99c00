"""This module writes a model's kernels as text for people to read."""

from collections.abc import Mapping

from dsl.codegen.kernel import emit_kernel
from dsl.codegen.plan.kernel_plan import Plan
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
