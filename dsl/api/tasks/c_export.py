"""This module exports a model to C, with the vectors and functions of `model.kernels` and a whole simulation."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from dsl.api.tasks.precompile import simulation_spec, unless_too_large
from dsl.codegen.export.header import header
from dsl.codegen.export.interface import Interface, NamedVector, Simulation
from dsl.codegen.export.object_file import object_file
from dsl.codegen.kernel_spec import KernelSpec
from dsl.codegen.plan.kernel_plan import plan_for
from dsl.codegen.retries import methods_to_try
from dsl.diagnostics import Code, error
from dsl.ir.gc_pause import gc_paused
from dsl.ir.indices import Reals
from dsl.ir.system import Kind, Symbol, System
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel import NOTHING
from dsl.runtime.kernels.schedule import Schedule
from dsl.runtime.rate_kernels import free_inputs, rate_specs

_LARGEST_EXPORTED_MATRIX = 10**7  # entries; its tables then take hundreds of megabytes


@gc_paused()
def export(instance: Instance, form: str) -> str | bytes:
    """Returns the text of the C header if `form` is `"header"`, and else the bytes of the object file."""
    interface = _interface(instance)
    return header(interface) if form == "header" else object_file(interface)


def _interface(instance: Instance) -> Interface:
    system, equations = instance.system, instance.system.equations
    states = system.of_kind(Kind.STATE)
    if not any(state.array.size for state in states):
        message = "this model has no states, and so no right-hand side and no run to export"
        raise error(Code.WRONG_TASK, message, hint="leave out `--emit` to compile it to a `.mdlc` file")

    specs = {"initial": KernelSpec(tuple(state.initial for state in equations.states))} | rate_specs(equations)
    functions = unless_too_large(specs, partial(plan_for, equations), _LARGEST_EXPORTED_MATRIX)
    left_out = {
        name: "it would be too large" if name in specs else "with a delay, the rates depend on past states too"
        for name in ("residual", "jacobian", "adjoint")
        if name not in functions
    }
    simulation = _simulation(system)
    if not simulation:
        left_out["simulate"] = "the model is too large for its method"

    inputs, param_names, slots = free_inputs(instance)
    state_names = [name for state in states for name in state.element_names]
    return Interface(
        name=system.name,
        target=instance.kernels.target,
        states=_vector(states, state_names, instance.kernels[specs["initial"]](inputs).results[0]),
        params=_vector((symbol for symbol in system.symbols.values() if symbol.input), param_names, inputs[slots]),
        inputs=inputs,
        slots=slots,
        constants=system.constants,
        functions=functions,
        simulation=simulation,
        left_out=left_out,
    )


def _simulation(system: System) -> Simulation | None:
    assert system.time is not None, "a model with states has a span"
    first, *others = methods_to_try(system.equations, system.integration.method)
    specs = {name: replace(simulation_spec(system), method=name, checks_conditions=False) for name in (first, *others)}
    plans = unless_too_large(specs, partial(plan_for, system.equations))
    if first not in plans:
        return None
    options = Schedule.of(system.time.start, system.time.end, NOTHING, system.integration).options
    return Simulation(plans[first], plans.get("stiff") if others else None, options)


def _vector(symbols: Iterable[Symbol], names: list[str], defaults: Reals) -> NamedVector:
    """Returns the layout of the symbols in a vector. `names` lists their elements in order, but may lack some."""
    index_of, places = {name: index for index, name in enumerate(names)}, {}
    for symbol in symbols:
        if indices := [index_of[name] for name in symbol.element_names if name in index_of]:
            places[symbol.name] = range(indices[0], indices[-1] + 1)
    return NamedVector(names, defaults, places)
