"""This module lists the kernels that a model's common tasks need, which `save` stores and `--emit` shows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

from dsl.api.tasks.solve import problem_of
from dsl.api.tasks.solved_model import constant_lets
from dsl.codegen.kernel_spec import KernelSpec, Sparse
from dsl.codegen.plan.kernel_plan import Plan, plan_for
from dsl.diagnostics import Code, ModelError
from dsl.ir.gc_pause import gc_paused
from dsl.ir.system import Kind, System
from dsl.runtime.instance import Instance
from dsl.runtime.rate_kernels import rate_specs
from dsl.runtime.simulation import lanes_for

Made = TypeVar("Made")

_LARGEST_SAVED_MATRIX = 10**6  # entries; a larger one is compiled if it is ever asked for


def simulation_spec(system: System) -> KernelSpec:
    """Returns the specification of the kernel that simulates a model and records its states."""
    states = tuple(state.value for state in system.equations.states)
    return KernelSpec(method=system.integration.method, records=states, checks_conditions=True)


def common_specs(instance: Instance) -> dict[str, KernelSpec]:
    """Returns the specifications of the kernels that simulating, fitting and solving need by default, by name."""
    system, specs = instance.system, {}
    equations = system.equations
    if equations.states:
        specs = {"simulate": simulation_spec(system), **rate_specs(equations)}
    try:
        problem = problem_of(instance, system.integration)
    except ModelError:  # then there is no problem to compile
        return specs
    specs |= problem.usual_specs()
    if lets := constant_lets(system):
        through_run = any(let.after_run for let in system.of_kind(Kind.LET))
        specs["lets"] = KernelSpec(lets, equations.unknowns, method=system.integration.method if through_run else None)
    return specs


def listed_plans(instance: Instance) -> dict[str, Plan]:
    """Returns the plans that `--emit` shows: the common kernels, and an ensemble that varies every scalar input."""
    specs = common_specs(instance)
    if "simulate" in specs:
        scalars = (x for x in instance.system.of_kind(Kind.PARAM, Kind.VAR) if not x.axes and not x.structural)
        varied = tuple(symbol.input for symbol in scalars if symbol.input)
        specs["ensemble"] = replace(specs["simulate"], varied=varied, lanes=lanes_for(instance))
    return unless_too_large(specs, partial(plan_for, instance.system.equations))


@gc_paused()
def precompile(instance: Instance) -> None:
    """Compiles the common kernels of a model, except those with very large matrices."""
    unless_too_large(common_specs(instance), instance.kernels.__getitem__)


def unless_too_large(
    specs: Mapping[str, KernelSpec], make: Callable[[KernelSpec], Made], largest_matrix: int = _LARGEST_SAVED_MATRIX
) -> dict[str, Made]:
    """Returns what `make` gives for each kernel, and leaves out those that exceed a size limit."""
    made = {}
    for name, spec in specs.items():
        steps = (Sparse(largest_matrix) if isinstance(x, Sparse) else x for x in spec.derivatives)
        try:
            made[name] = make(replace(spec, derivatives=tuple(steps)))
        except ModelError as raised:
            if raised.diagnostics[0].code is not Code.TOO_LARGE:
                raise
    return made
