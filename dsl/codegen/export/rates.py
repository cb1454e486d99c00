"""This module emits the C functions of one point: the initial states, the right-hand side, and its derivatives."""

from collections.abc import Callable

from dsl.codegen.export.embedded import EmbeddedKernel, EmbeddedModel
from dsl.codegen.export.interface import Status
from dsl.native.values import REAL, Buffer, Value


def define_rates(model: EmbeddedModel) -> None:
    """Emits a kernel and a wrapper for each of the interface's `functions`."""
    for name, plan in model.interface.functions.items():
        _WRAPPERS[name](model, EmbeddedKernel(model, plan, name), name)


def _define_initial(model: EmbeddedModel, kernel: EmbeddedKernel, name: str) -> None:
    builder = model.builder
    p, out = map(builder.parameter, ("p", "out"))
    with (
        builder.entry_point(name, [p, out]) as status,
        model.scratch(p) as (inputs,),
        kernel.called({"inputs": inputs, "results": Buffer(out)}),
    ):
        status.set(Status.OK)


def _define_at_point(model: EmbeddedModel, kernel: EmbeddedKernel, name: str) -> None:
    builder = model.builder
    t, (y, p, out) = builder.parameter("t", REAL), map(builder.parameter, ("y", "p", "out"))
    with (
        builder.entry_point(name, [t, y, p, out]) as status,
        model.scratch(p, kernel.sizes.arguments) as (inputs, arguments),
    ):
        _pack(model, arguments, t, y)
        with kernel.called({"inputs": inputs, "arguments": arguments, "results": Buffer(out)}):
            status.set(Status.OK)


def _define_adjoint(model: EmbeddedModel, kernel: EmbeddedKernel, name: str) -> None:
    """Emits the C function `adjoint`, which picks the states and the params out of the kernel's gradient by
    all inputs.
    """
    builder, states = model.builder, len(model.interface.states.names)
    t, (y, p, w, by_y, by_p) = builder.parameter("t", REAL), map(builder.parameter, ("y", "p", "w", "by_y", "by_p"))
    with (
        builder.entry_point(name, [t, y, p, w, by_y, by_p]) as status,
        model.scratch(p, kernel.sizes.arguments, kernel.sizes.results) as (inputs, arguments, gradient),
    ):
        _pack(model, arguments, t, y, w)
        with kernel.called({"inputs": inputs, "arguments": arguments, "results": gradient}):
            with builder.when(builder.is_given(by_y)):
                builder.copy(gradient, Buffer(by_y), states)
            with builder.when(builder.is_given(by_p)), builder.loop(0, len(model.interface.slots)) as number:
                Buffer(by_p)[number] = gradient.after(states)[model.slots[number]]
            status.set(Status.OK)


def _pack(model: EmbeddedModel, arguments: Buffer, t: Value, *vectors: Value) -> None:
    """Emits the copy of the time, and then of vectors with a number for each state, into a kernel's arguments."""
    states = len(model.interface.states.names)
    arguments[0] = t
    for number, vector in enumerate(vectors):
        model.builder.copy(Buffer(vector), arguments.after(1 + number * states), states)


_WRAPPERS: dict[str, Callable[[EmbeddedModel, EmbeddedKernel, str], None]] = {
    "initial": _define_initial,
    "residual": _define_at_point,
    "jacobian": _define_at_point,
    "adjoint": _define_adjoint,
}
